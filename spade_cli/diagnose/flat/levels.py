"""The levels of flat tops as they are reported."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from spade_cli.diagnose.flat.extents import Extent
from spade_cli.diagnose.flat.polarity import Plateau
from spade_cli.diagnose.flat.survey import Findings
from spade_cli.diagnose.level import Level

_LONGEST_HANDOVER_S = 2.0


def channel_levels(lower: Findings, upper: Findings, rate_hz: int) -> list[Level]:
    extents = [*lower.extents, *upper.extents]
    cuts = sorted({frame for extent in extents for frame in (extent.start, extent.stop)})
    levels: list[Level] = []
    for (start, stop), low, high in zip(
        pairwise(cuts), _ruling(lower, cuts), _ruling(upper, cuts), strict=True
    ):
        if low or high:
            polarities = -low.level if low else None, high.level if high else None
            times_s = start / rate_hz, stop / rate_hz
            _append(levels, Level(lower.channel, *times_s, *polarities, smeared=False, kind="flat"))
    return levels


def _ruling(polarity: Findings, cuts: list[int]) -> list[Plateau | None]:
    """The plateau that describes each span between cuts: the lowest."""
    ruling: list[Plateau | None] = [None] * max(0, len(cuts) - 1)
    for extent in polarity.extents:
        reached = False  # it takes over from another only once the signal has come up to it
        for at in range(*np.searchsorted(cuts, [extent.start, extent.stop])):
            held = ruling[at]
            if held is None or extent.plateau.level < held.level:
                peaks = polarity.envelope.within(Extent(cuts[at], cuts[at + 1], extent.plateau))
                reached = reached or bool((peaks >= extent.plateau.floor).any())
                ruling[at] = extent.plateau if reached or held is None else held
    return ruling


def _append(levels: list[Level], level: Level) -> None:
    if len(levels) >= 2 and _is_handover(levels[-2], levels[-1], level):
        handover = levels.pop()
        if _size(levels[-1]) >= _size(level):  # an extent spreads into a louder neighbour, not a quieter one
            levels[-1] = replace(levels[-1], end_s=handover.end_s)
        else:
            level = replace(level, start_s=handover.start_s)
    last = levels[-1] if levels and levels[-1].end_s == level.start_s else None
    if last and ((last.lower, last.upper) == (level.lower, level.upper) or _is_overhang(level, last)):
        levels[-1] = replace(last, end_s=level.end_s)
    elif last and _is_overhang(last, level):
        levels[-1] = replace(level, start_s=last.start_s)
    else:
        levels.append(level)


def _is_overhang(brief: Level, beside: Level) -> bool:
    """One polarity's extent often starts a little before the other's, or ends a little after."""
    one_side = (brief.lower, brief.upper) in ((beside.lower, None), (None, beside.upper))
    return one_side and brief.end_s - brief.start_s < _LONGEST_HANDOVER_S


def _is_handover(before: Level, between: Level, after: Level) -> bool:
    """One change of gain shows on the two polarities at slightly different times."""
    return (
        before.end_s == between.start_s
        and between.end_s == after.start_s
        and between.end_s - between.start_s < _LONGEST_HANDOVER_S
        and (between.lower, between.upper) in ((before.lower, after.upper), (after.lower, before.upper))
    )


def _size(level: Level) -> float:
    return max(abs(level.lower or 0), abs(level.upper or 0))
