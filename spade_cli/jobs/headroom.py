"""The one gain that makes restored peaks fit the output."""

import math
from collections.abc import Iterable

from spade_cli.arrays import Samples
from spade_cli.audio import SampleFormat


def extremes(chunks: Iterable[Samples]) -> tuple[float, float]:
    """The lowest and the highest sample, or zero if none lies on that side of it."""
    low = high = 0.0
    for chunk in chunks:
        low, high = float(chunk.min(initial=low)), float(chunk.max(initial=high))
    return low, high


def fitting_gain_db(low: float, high: float, sample_format: SampleFormat) -> float:
    """Zero if samples from `low` to `high` fit the format, or else just enough attenuation.

    The result is whole hundredths of a decibel, so that the reported figure is the exact gain.
    """
    rounding = sample_format.step / 2
    if sample_format.lowest - rounding < low and high < sample_format.highest + rounding:
        return 0.0
    excess = max(low / sample_format.lowest, high / sample_format.highest)
    return -math.ceil(100 * 20 * math.log10(excess)) / 100
