"""Decides which channels of a segment are restored together, and brings them to one level."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Rows
from spade_cli.restore.segments import Segment

Scalar = TypeVar("Scalar", bound=np.generic)

# Unrelated channels would only blur each other, and two that share a note reach 0.2 by chance.
_MIN_CORRELATION = 0.35
_MAX_GROUP_SIZE = 4


@dataclass(frozen=True)
class Group:
    """Channels that are solved as one problem."""

    y: Rows  # divided by `scales`
    marks: NDArray[np.int8]  # shaped as y
    rotation: NDArray[np.float32]  # onto the channels' principal axes
    scales: NDArray[np.float64]
    columns: list[list[int]]  # for each row, the channels of the recording that equal it
    start_frame: int
    wanted: slice

    @cached_property
    def clipped(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The row and the frame of each clipped sample, row by row."""
        return np.divmod(np.flatnonzero(self.marks != 0), self.y.shape[1])

    @cached_property
    def bounds(self) -> NDArray[np.float32]:
        return self.y[self.clipped]

    @cached_property
    def polarities(self) -> NDArray[np.int8]:
        return self.marks[self.clipped]

    def with_clipped(self, values: NDArray[np.floating]) -> Rows:
        """An estimate that has these values at the clipped samples."""
        estimate = self.y.copy()
        estimate[self.clipped] = values
        return estimate

    @cached_property
    def clipped_times(self) -> NDArray[np.intp]:
        """The frame of each clipped sample, in order."""
        return np.sort(self.clipped[1], kind="stable")

    def clipped_within(self, starts: NDArray[np.int64], frames: int) -> NDArray[np.intp]:
        """How many clipped samples each stretch holds."""
        times = self.clipped_times
        return np.searchsorted(times, starts + frames) - np.searchsorted(times, starts)


def padded(rows: NDArray[Scalar], lead: int, trail: int) -> NDArray[Scalar]:
    """With zeros at either end. It is called often, and np.pad takes twice as long."""
    longer = np.empty((len(rows), lead + rows.shape[1] + trail), rows.dtype)
    end = lead + rows.shape[1]
    longer[:, :lead], longer[:, lead:end], longer[:, end:] = 0, rows, 0
    return longer


def sliding(rows: NDArray[Scalar], size: int) -> NDArray[Scalar]:
    """A view of contiguous rows, shaped (rows, starts, size). NumPy's own is slow to make."""
    shape = len(rows), rows.shape[1] - size + 1, size
    return np.ndarray(shape, rows.dtype, rows, strides=(*rows.strides, rows.itemsize))


def damaged_groups(segment: Segment, *, together: bool, exact_scales: bool) -> list[Group]:
    """The groups that have something to restore. Exact scales are powers of two, and so round nothing."""
    rows, marks = np.ascontiguousarray(segment.samples.T), np.ascontiguousarray(segment.marks.T)
    peaks = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    copies = _distinct_channels(rows, marks, peaks)
    # Scaling by the peak first keeps the squares of very loud or faint float samples within float32.
    scales = np.ldexp(1.0, np.frexp(peaks)[1] - 1)
    y = np.divide(rows, scales[:, np.newaxis], out=np.empty(rows.shape, np.float32), casting="same_kind")
    together &= len(copies) > 1
    products = np.einsum("it,jt->ij", y, y).astype(np.float64) if together else np.eye(len(y))
    norms = np.sqrt(np.maximum(np.diag(products), 1))
    correlation = products / np.outer(norms, norms)

    groups = []
    for members in _cluster(list(copies), np.abs(correlation)):
        if marks[members, segment.wanted].any():
            own = y[members]
            levels = np.ones(len(members)) if exact_scales else _rms(own)
            own *= (1 / levels[:, np.newaxis]).astype(np.float32)
            axes = np.linalg.eigh(correlation[members][:, members])[1] if members[1:] else np.ones((1, 1))
            groups.append(
                Group(
                    y=own,
                    marks=marks[members],
                    rotation=np.ascontiguousarray(axes.T, np.float32),
                    scales=scales[members] * levels,
                    columns=[copies[member] for member in members],
                    start_frame=segment.start_frame,
                    wanted=segment.wanted,
                )
            )
    return groups


def _rms(y: Rows) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(np.einsum("it,it->i", y, y) / y.shape[1]), np.float64)


def _distinct_channels(
    rows: NDArray[np.float64], marks: NDArray[np.int8], peaks: NDArray[np.float64]
) -> dict[int, list[int]]:
    """Each channel that is not silent, with its exact copies: dual mono is restored as mono."""
    copies: dict[int, list[int]] = {}
    for channel in np.flatnonzero(peaks).tolist():
        twins = (
            other
            for other in copies
            if peaks[other] == peaks[channel]
            and np.array_equal(rows[other], rows[channel])
            and np.array_equal(marks[other], marks[channel])
        )
        copies.setdefault(next(twins, channel), []).append(channel)
    return copies


def _cluster(channels: list[int], likeness: NDArray[np.float64]) -> list[list[int]]:
    """Join the most alike channels first."""
    cluster_of = {channel: [channel] for channel in channels}
    pairs = [(a, b) for a in channels for b in channels if a < b and likeness[a, b] >= _MIN_CORRELATION]
    for a, b in sorted(pairs, key=lambda pair: -likeness[pair]):
        joined = sorted(cluster_of[a] + cluster_of[b])
        if cluster_of[a] is not cluster_of[b] and len(joined) <= _MAX_GROUP_SIZE:
            cluster_of.update(dict.fromkeys(joined, joined))
    return [members for channel, members in cluster_of.items() if channel == members[0]]
