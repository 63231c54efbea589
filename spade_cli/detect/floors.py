"""The value from which samples count as clipped, as a step function of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Indices
from spade_cli.detect.zones import Zone


class Floors(NamedTuple):
    """`values[i]` holds from frame `starts[i]` to the next start. It is infinite where nothing clipped."""

    starts: Indices
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Floors":
        return cls(np.zeros(1, np.int64), np.array([value]))

    @classmethod
    def of(cls, zones: Sequence[Zone]) -> "Floors":
        """Where zones overlap, the lowest floor holds."""
        starts = np.array(sorted({0, *(zone.start for zone in zones), *(zone.stop for zone in zones)}))
        values = np.full(len(starts), np.inf)
        for zone in zones:
            covered = values[slice(*np.searchsorted(starts, [zone.start, zone.stop]))]
            np.minimum(covered, zone.plateau.floor, out=covered)
        return cls(starts, values)

    @classmethod
    def chained(cls, parts: Sequence["Floors"]) -> "Floors":
        """Put floors that follow one another in time together."""
        parts = [cls.constant(np.inf), *parts]
        starts = np.concatenate([part.starts for part in parts])
        return cls(starts, np.concatenate([part.values for part in parts]))

    def at(self, frames: Indices) -> Floats:
        return self.values[np.searchsorted(self.starts, frames, "right") - 1]

    def lowest(self, other: "Floors") -> "Floors":
        starts = np.sort(np.concatenate([self.starts, other.starts]))
        return Floors(starts, np.minimum(self.at(starts), other.at(starts))).compacted()

    def compacted(self) -> "Floors":
        changes = np.append(True, self.values[1:] != self.values[:-1])
        return Floors(self.starts[changes], self.values[changes])

    def between(self, start_frame: int, stop_frame: int) -> Floats:
        """The values that hold from one frame to the other."""
        first, last = self.starts.searchsorted((start_frame, stop_frame), "right").tolist()
        return self.values[first - 1 : last]
