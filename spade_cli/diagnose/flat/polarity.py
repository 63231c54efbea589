"""One channel seen from one sign, and what can be found on it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Indices

CELL_S = 0.01


def cell_frames(rate_hz: int) -> int:
    return max(16, round(CELL_S * rate_hz))


class Polarity(NamedTuple):
    """Part of a channel, negated for the lower polarity, so that clipping is always at the top.

    It is divided into cells of about 10 ms, whose peaks answer most questions without the samples.
    Heights are measured from `centre`, the mean, so a DC offset changes nothing.
    """

    samples: Floats
    peaks: Floats
    sums: Floats
    centre: float
    rate_hz: int
    step: float

    @classmethod
    def of(cls, samples: Floats, *, rate_hz: int, step: float) -> "Polarity":
        cuts = np.arange(0, len(samples), cell_frames(rate_hz))
        peaks, sums = np.maximum.reduceat(samples, cuts), np.add.reduceat(samples, cuts)
        return cls(samples, peaks, sums, float(sums.sum()) / len(samples), rate_hz, step)

    @property
    def cell(self) -> int:
        return cell_frames(self.rate_hz)

    def cells(self, start: int, stop: int) -> "Polarity":
        samples, sums = self.samples[start * self.cell : stop * self.cell], self.sums[start:stop]
        centre = float(sums.sum()) / len(samples)
        return Polarity(samples, self.peaks[start:stop], sums, centre, self.rate_hz, self.step)

    def flipped(self) -> "Polarity":
        samples = -self.samples
        peaks = np.maximum.reduceat(samples, np.arange(0, len(samples), self.cell))
        return Polarity(samples, peaks, -self.sums, -self.centre, self.rate_hz, self.step)

    def at(self, frames: Indices) -> Floats:
        """The samples at these frames; the first and last stand in for those beyond the ends."""
        return self.samples.take(frames, mode="clip")


class Plateau(NamedTuple):
    """Clipping at `level`. Its samples lie from `floor` to `ceiling`."""

    level: float
    floor: float
    ceiling: float

    @property
    def highest(self) -> float:
        """Above this a sample is a click or another sound, even allowing for the rare high values of hiss."""
        return self.ceiling + 2 * (self.ceiling - self.floor)


class Hint(Enum):
    """What hints at clipping without proving it, in words for the user."""

    HANDFUL = "a handful of peaks are exactly as high as one another, which can be chance"
    LIMITED = "many peaks stop at one level but are not cut flat, as after a limiter in mastering"
    SOFT = "the peaks are gently squashed rather than cut off, which may be meant"
    SQUARE = "the peaks are flat, but it looks like a square wave, such as a beep or a synthesiser"


class Doubt(NamedTuple):
    """`floor` is the threshold to try."""

    hint: Hint
    floor: float
