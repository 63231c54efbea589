"""The arrays that travel between the packages, and the few operations that all of them need."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
"""Audio shaped (frames, channels), with full scale at ±1."""

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

Marks = NDArray[np.int8]
"""Shaped as its Samples: 0 is reliable, +1 was at least this high, -1 was at least this low."""

Chances = NDArray[np.float32]
"""For each sample, the chance that it lay on a ceiling; negative for the lower one."""

Read = Callable[[], Iterable[Samples]]
"""Starts a fresh pass over a recording."""

Rows = NDArray[np.float32]
"""Audio as the solvers take it, shaped (channels, frames)."""

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""The builtin `map`, or a thread pool's."""


def marked_places(marks: Marks) -> Indices:
    """As np.flatnonzero, which is several times slower on anything but booleans.

    >>> marked_places(np.array([0, -1, 0, 1], np.int8))
    array([1, 3])
    """
    return np.flatnonzero(marks.ravel() != 0)


def runs_of(mask: Mask) -> tuple[Indices, Indices]:
    """Where each run of True starts, and where it stops (exclusive).

    >>> runs_of(np.array([True, True, False, True]))
    (array([0, 3]), array([2, 4]))
    """
    padded = np.zeros(len(mask) + 2, np.bool_)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges[::2], edges[1::2]


def spans_of(mask: Mask, *, longest_gap: int = 0) -> list[range]:
    """The runs of True, with short gaps between them bridged.

    >>> spans_of(np.array([1, 0, 1, 0, 0, 1], bool), longest_gap=1)
    [range(0, 3), range(5, 6)]
    """
    starts, stops = runs_of(mask)
    apart = starts[1:] - stops[:-1] > longest_gap
    return list(map(range, [*starts[:1], *starts[1:][apart]], [*stops[:-1][apart], *stops[-1:]]))


def widened(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """The greatest value within this many places.

    >>> widened(np.array([0, 0, 3, 0, 0]), 1)
    array([0, 3, 3, 3, 0])
    """
    greatest, covered = values.take(np.arange(-reach, len(values) + reach), mode="clip"), 1
    while (more := min(covered, 2 * reach + 1 - covered)) > 0:
        greatest, covered = np.maximum(greatest[more:], greatest[:-more]), covered + more
    return greatest


def smoothed(values: NDArray[Any], kernel: Floats) -> Floats:
    """Convolved with a kernel of odd length, in place of each value, even if the kernel is the longer.

    >>> smoothed(np.array([0, 2]), np.array([0.25, 0.5, 0.25]))
    array([0.5, 1. ])
    """
    return np.asarray(np.convolve(values, kernel)[len(kernel) // 2 :][: len(values)], float)


def excerpts_around(signal: Floats, centres: list[int] | Indices, frames: int) -> tuple[Indices, Floats]:
    """Where each starts, and their rows. They are moved or shortened to stay inside the signal.

    >>> excerpts_around(np.arange(9), [0, 5], 2)[1].tolist()
    [[0, 1], [4, 5]]
    """
    frames = min(frames, len(signal))
    starts = (np.array(centres, np.int64) - frames // 2).clip(0, len(signal) - frames)
    return starts, np.lib.stride_tricks.sliding_window_view(signal, frames)[starts]


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def sliced(span: range, start: int = 0) -> slice:
    """The span as a slice of an array that begins at `start`."""
    return slice(span.start - start, max(span.start, span.stop) - start)


def quantile(values: NDArray[Any] | list[float], share: float = 0.5) -> float:
    """The value that this share of the others lie under. NumPy's own takes 30 ms to import.

    >>> quantile([5.0, 1.0, 3.0])
    3.0
    """
    rank = round(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
