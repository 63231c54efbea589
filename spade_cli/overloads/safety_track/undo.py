"""Take the clipped peaks from the quieter copy."""

from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Indices, Samples
from spade_cli.detect import Detection
from spade_cli.overloads.stage import Undone


class Copy(NamedTuple):
    """`channel` is the sum of `source` at these lags, weighted by these taps, plus an offset."""

    channel: int
    source: int
    lags: Indices
    taps: Floats
    offset: float

    @property
    def lag(self) -> int:
        return int(self.lags[abs(self.taps).argmax()])


def borrow_peaks(samples: Samples, start_frame: int, *, copies: list[Copy], plain: Detection) -> Undone:
    """Where the copy clipped too, it still gives the declipper a higher bound."""
    found = plain.marks(samples, start_frame)
    damage = found * np.isin(np.arange(samples.shape[1]), [copy.channel for copy in copies])
    marks, mended = damage.copy(), samples.copy()
    for copy in copies:
        at = np.flatnonzero(damage[:, copy.channel])
        source, sides = samples[:, copy.source], damage[at, copy.channel]
        peaks = copy.offset + sum(
            tap * source.take(at + lag, mode="clip") for lag, tap in zip(copy.lags, copy.taps, strict=True)
        )
        mended[at, copy.channel] += sides * np.maximum(sides * (peaks - samples[at, copy.channel]), 0)
        has_copy = (at + copy.lag >= 0) & (at + copy.lag < len(samples))
        mended[at[~has_copy], copy.channel] = samples[at[~has_copy], copy.channel]
        marks[at[has_copy & (found[:, copy.source].take(at + copy.lag, mode="clip") == 0)], copy.channel] = 0
    return Undone(mended, marks, damage)
