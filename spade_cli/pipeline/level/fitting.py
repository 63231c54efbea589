"""The one gain that makes restored peaks fit the output."""

import math
from typing import NamedTuple


class Room(NamedTuple):
    """The range that samples must keep to, and the quantisation step that they are rounded to."""

    lowest: float
    highest: float
    step: float = 0


def fitting_gain_db(low: float, high: float, room: Room) -> float:
    """Zero if samples from `low` to `high` fit, or else just enough attenuation.

    The result is whole hundredths of a decibel, so that the reported figure is the exact gain.
    """
    rounding = room.step / 2
    if room.lowest - rounding < low and high < room.highest + rounding:
        return 0.0
    excess = max(low / room.lowest, high / room.highest)
    return -math.ceil(100 * 20 * math.log10(excess)) / 100
