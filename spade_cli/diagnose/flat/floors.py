"""The value from which samples count as clipped, as a step function of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, Mask, Samples
from spade_cli.diagnose.flat.extents import Extent


class Floors(NamedTuple):
    """`values[i]` holds from frame `starts[i]` to the next start. It is infinite where nothing clipped."""

    starts: Indices
    values: Floats
    highest: Floats  # what lies above is not marked
    widths: Floats  # of the plateaus

    @classmethod
    def constant(cls, value: float) -> "Floors":
        return cls(np.zeros(1, np.int64), np.array([value]), np.array([np.inf]), np.zeros(1))

    @classmethod
    def of(cls, extents: Sequence[Extent]) -> "Floors":
        """Where extents overlap, the lowest floor holds."""
        starts = np.array(
            sorted({0, *(extent.start for extent in extents), *(extent.stop for extent in extents)})
        )
        (values, highest), widths = np.full((2, len(starts)), np.inf), np.zeros(len(starts))
        for extent in sorted(extents, key=lambda extent: -extent.plateau.floor):
            covered = slice(*np.searchsorted(starts, [extent.start, extent.stop]))
            values[covered], highest[covered] = extent.plateau.floor, extent.plateau.highest
            widths[covered] = extent.plateau.ceiling - extent.plateau.floor
        return cls(starts, values, highest, widths)

    def places(self, frames: Indices) -> Indices:
        """Which of the values holds at each of these frames."""
        return np.searchsorted(self.starts, frames, "right") - 1

    def hold(self, frames: Indices, heights: Floats) -> Mask:
        """Whether these samples lie on the plateau of their time."""
        places = self.places(frames)
        return (heights >= self.values[places]) & (heights <= self.highest[places])

    def between(self, start_frame: int, stop_frame: int) -> Floats:
        """The values that hold from one frame to the other."""
        first, last = self.starts.searchsorted((start_frame, stop_frame), "right").tolist()
        return self.values[first - 1 : last]


FloorsBySide = dict[tuple[int, int], Floors]
"""Keyed by channel and sign."""


def mark(floors: FloorsBySide, chunk: Samples, start_frame: int) -> Marks:
    """Compare each channel with its lowest floor, and only what passes with its own."""
    marks = np.zeros(chunk.shape, np.int8, order="F")  # they are read by channel
    for (channel, sign), own in sorted(floors.items()):
        signal, lowest = chunk[:, channel], own.between(start_frame, start_frame + len(chunk)).min()
        passed = (signal >= lowest if sign > 0 else signal <= -lowest).nonzero()[0]
        marks[passed[own.hold(start_frame + passed, sign * signal[passed])], channel] = sign
    return marks
