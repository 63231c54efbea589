"""Join the plateaus found block by block into extents that span the file."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, quantile
from spade_cli.diagnose.flat.polarity import Plateau

_MOST_CELLS = 1 << 15


class Extent(NamedTuple):
    """The frames over which a plateau holds on one polarity."""

    start: int
    stop: int
    plateau: Plateau

    def shifted(self, frames: int) -> "Extent":
        return Extent(self.start + frames, self.stop + frames, self.plateau)


class PeakEnvelope:
    """The peak of every cell of one polarity. Cells double in length as needed, to bound the memory."""

    def __init__(self, cell: int) -> None:
        self.peaks: Floats = np.empty(0)
        self.frames = 0
        self._first_cell = self._cell = cell

    def append(self, peaks: Floats, frames: int) -> None:
        """Add the peaks of the next `frames` frames, in cells of the first length."""
        cells = (self.frames + self._first_cell * np.arange(len(peaks))) // self._cell
        self.frames += frames
        self.peaks = np.concatenate([self.peaks, np.full(cells[-1] + 1 - len(self.peaks), -np.inf)])
        np.maximum.at(self.peaks, cells, peaks)
        if len(self.peaks) > _MOST_CELLS:
            self.peaks = np.maximum.reduceat(self.peaks, np.arange(0, len(self.peaks), 2))
            self._cell *= 2

    def within(self, extent: Extent) -> Floats:
        """The peaks of the cells wholly inside the extent."""
        first, last = self._inside(extent)
        return self.peaks[first:last]

    def widened(self, extent: Extent) -> Extent:
        """A level holds until the signal goes beyond it."""
        first, last = self._inside(extent)
        higher = np.flatnonzero(self.peaks > extent.plateau.ceiling)
        before, after = higher[higher < first], higher[higher >= last]
        start = int(before[-1] + 1) * self._cell if len(before) else 0
        stop = int(after[0]) * self._cell if len(after) else self.frames
        return Extent(min(start, extent.start), max(stop, extent.stop), extent.plateau)

    def _inside(self, extent: Extent) -> tuple[int, int]:
        last = len(self.peaks) if extent.stop == self.frames else extent.stop // self._cell
        return -(-extent.start // self._cell), last


def joined(extents: Iterable[Extent]) -> list[Extent]:
    """Make one extent of those that touch and agree on the level."""
    groups: list[list[Extent]] = []
    stops: dict[int, int] = {}  # of the groups that a later extent may still touch
    for extent in sorted(extents, key=lambda extent: extent.start):
        stops = {at: stop for at, stop in stops.items() if stop >= extent.start}
        at = next((at for at in stops if _agree(groups[at][0].plateau, extent.plateau)), len(groups))
        if at == len(groups):
            groups.append([])
        groups[at].append(extent)
        stops[at] = max(stops.get(at, 0), extent.stop)
    return [_united(group) for group in groups]


def _agree(one: Plateau, other: Plateau) -> bool:
    return one.floor <= other.ceiling and other.floor <= one.ceiling


def _united(group: list[Extent]) -> Extent:
    plateaus = [extent.plateau for extent in group]
    plateau = Plateau(
        level=quantile([plateau.level for plateau in plateaus]),
        floor=min(plateau.floor for plateau in plateaus),
        ceiling=max(plateau.ceiling for plateau in plateaus),
    )
    return Extent(group[0].start, max(extent.stop for extent in group), plateau)


def borrowed(extent: Extent, envelope: PeakEnvelope, *, step: float) -> Extent | None:
    """Another polarity's extent, if this one stops at the same level. Then one sample there is enough."""
    plateau = extent.plateau
    peaks = envelope.within(extent)
    ceiling = plateau.ceiling + step  # the two rails of an integer format differ by one code
    if (peaks > ceiling).any():
        return None
    reach = envelope.widened(extent._replace(plateau=plateau._replace(ceiling=ceiling)))
    top = float(envelope.within(reach).max(initial=-np.inf))
    if plateau.floor < plateau.ceiling:
        return reach if top >= plateau.floor else None
    return reach._replace(plateau=Plateau(top, top, top)) if top >= plateau.level - step else None
