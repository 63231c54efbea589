"""Smeared tops: a plateau that lossy coding, resampling or a filter has turned into a bump.

Held notes and limiters leave a bump in the histogram too. So it counts only if it is narrow, the crests
that reach it are flat and the flatter the wider, and its level is not just that of one note.
"""

from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Indices
from spade_cli.detect.lookalikes import is_squashed, is_stairs, lower_crests_share
from spade_cli.detect.side import Doubt, Plateau, Side, Sign, quantile, runs_of

_BINS = 200
_HALF_WIDTHS = np.array([1, 2, 3, 4, 6, 8, 11, 15, 20, 26])[:, None]  # of a bump, in bins
_CERTAIN, _SUSPECT = 6.5, 3.0  # standard deviations by which a bump exceeds the band beneath it
_WIDEST_SPREAD = 0.11  # of the height
_FEWEST_CRESTS = 15
_ROUNDING = 1e-12  # of the top: a constant can stand this far above its computed mean
# The flatness that wide crests need, by the spread, since noise roughens them. A sinusoid has 0.5 to 0.6.
_SPREADS, _FLAT = (0.025, 0.06), (0.77, 0.66)
_PAUSE_S = 0.1  # between two visits to the level


class _Bump(NamedTuple):
    level: float
    significance: float


class _Crests(NamedTuple):
    """Flatness is a crest's width near the level, as a share of its width four times as deep.

    `drift` is the correlation between the heights of one wide crest and the next: near 1 along a swelling
    or fading note, and near 0 where noise scatters them around a fixed level.
    """

    number: int
    usual_width: int
    wide_flatness: float
    narrow_flatness: float
    wide_middle: float
    width_spread: float
    visits: int
    drift: float


def find_smeared(side: Side, top: float) -> Plateau | Doubt | None:
    """Look for a bump in the histogram under `top`. Anything higher is taken for a click."""
    height = top - side.centre
    if height < max(50 * side.step, _ROUNDING * abs(top)):
        return None
    bottom = side.centre + height / 4
    values = np.sort(side.samples.compress((side.samples > bottom) & (side.samples <= top)))
    if len(values) < 100 or is_stairs(values, height):
        return None
    bump = _find_bump(values, bottom, top)
    found = _judge_bump(side, bump, values) if bump and abs(bump.level) >= 0.05 * height else None
    if found is None and is_squashed(side, values):
        return Doubt(Sign.SQUASHED, top - 0.35 * height)
    return found


def _judge_bump(side: Side, bump: _Bump, values: Floats) -> Plateau | Doubt | None:
    height = bump.level - side.centre
    above = values[values >= bump.level] - bump.level
    spread, overshoot = quantile(above, 0.68) / height, quantile(above, 0.98) / height
    if spread > _WIDEST_SPREAD:
        return None
    crests = _measure_crests(side, bump.level, height * min(max(1.5 * spread, 0.02), 0.12))
    if crests.number < _FEWEST_CRESTS:
        return None
    floor = bump.level - height * _marking_depth(spread, overshoot)
    certain = bump.significance >= _CERTAIN
    varied = lower_crests_share(side, bump.level) > 0.12
    if crests.wide_flatness < np.interp(spread, _SPREADS, _FLAT):
        limited = certain and varied and crests.width_spread >= 0.3 and crests.visits >= 4
        return Doubt(Sign.LIMITED, floor) if limited else None
    if not varied:
        square = certain and crests.wide_flatness > 0.85 and crests.usual_width >= 6
        return Doubt(Sign.SQUARE, floor) if square else None
    if _is_one_waveform(crests) or _is_one_note(crests, spread):
        return None
    plateau = Plateau(bump.level, floor, bump.level + 1.5 * float(above[-1]), smeared=True)
    if not certain:
        return Doubt(Sign.SHOULDER, floor, plateau if crests.wide_flatness > _FLAT[0] else None)
    # Smearing scatters a top both ways. Under saturation the wide crests are the ones nearest the ceiling.
    if overshoot < 1.9 * spread and crests.wide_middle - bump.level > 0.6 * spread * height:
        return Doubt(Sign.SQUASHED, bump.level - 0.3 * height)
    if above[-1] == 0:  # flat after all, in codes too coarse to show it otherwise
        return Plateau(bump.level, bump.level, bump.level)
    return plateau


def _marking_depth(spread: float, overshoot: float) -> float:
    """How far under the level to mark, as a share of the height: about as far as samples go over it.

    Ringing, which shows as a long tail, also bends the samples beside each top. A tilt does not.
    """
    rings = overshoot >= 2.5 * spread
    return min(1.15 * overshoot + (0.04 if rings else 0.015), 0.2)


def _is_one_waveform(crests: _Crests) -> bool:
    """A flat-topped waveform keeps its shape at every pitch. Clipping widens crests by flattening them."""
    return 1 - crests.narrow_flatness < 1.25 * (1 - crests.wide_flatness) + 0.01


def _is_one_note(crests: _Crests, spread: float) -> bool:
    """A held note lingers at its own level. The fewer the visits, the more else has to speak for clipping."""
    signs = (
        crests.visits >= 3,
        crests.visits >= 6,
        crests.drift < 0.5,
        crests.width_spread >= 0.5,
        spread < 0.05 and crests.wide_flatness > 0.85,
    )
    return sum(signs) < (2 if spread < 0.06 else 3)


def _find_bump(values: Floats, bottom: float, top: float) -> _Bump | None:
    """The band that most exceeds the equally wide one beneath it, with little above it. `values` rise."""
    edges = np.linspace(bottom, top, _BINS + 1)
    # Each value is spread halfway to its neighbours, so that coarse codes do not make a comb.
    lasts = (values[1:] > values[:-1]).nonzero()[0]
    borders = np.concatenate([[bottom], (values[lasts] + values[lasts + 1]) / 2, [top]])
    under = np.interp(edges, borders, np.concatenate([[0], lasts + 1, [len(values)]]))
    middles = np.arange(_BINS + 1)
    high, low, lowest = (under.take(middles + n * _HALF_WIDTHS, mode="clip") for n in (1, -1, -3))
    inside, beneath, above = high - low, low - lowest, len(values) - high
    significance = (inside - beneath) / np.sqrt(inside + beneath + 1)
    significance[(above >= inside / 2) | (middles < 3 * _HALF_WIDTHS)] = 0
    row, middle = np.unravel_index(significance.argmax(), significance.shape)
    if significance[row, middle] < _SUSPECT:
        return None
    level = values[int(low[row, middle] + high[row, middle]) // 2]
    return _Bump(float(level), float(significance[row, middle]))


def _measure_crests(side: Side, level: float, depth: float) -> _Crests:
    starts, stops = runs_of(side.samples > level - 4 * depth)
    reaching = np.maximum.reduceat(side.samples, starts) >= level - depth / 2
    starts, stops = starts[reaching], stops[reaching]
    near_level = np.flatnonzero(side.samples > level - depth)
    firsts = np.searchsorted(near_level, starts)
    tops = np.searchsorted(near_level, stops) - firsts
    bases = stops - starts
    ordered = np.sort(tops)
    narrow, usual, wide = ordered[np.searchsorted(np.cumsum(ordered) / tops.sum(), [0.15, 0.5, 0.85])]
    wider, narrower = tops >= usual, tops <= narrow
    return _Crests(
        number=len(tops),
        usual_width=usual,
        wide_flatness=tops[wider].sum() / bases[wider].sum(),
        narrow_flatness=tops[narrower].sum() / bases[narrower].sum(),
        wide_middle=quantile(side.samples[near_level[firsts[wider] + tops[wider] // 2]]),
        width_spread=(wide - narrow - 1) / usual,  # sampling alone makes widths differ by one
        visits=1 + int(np.sum(starts[wider][1:] - stops[wider][:-1] > _PAUSE_S * side.rate_hz)),
        drift=_drift(side.samples[near_level] / depth, firsts[wider], tops[wider]),
    )


def _drift(values: Floats, firsts: Indices, counts: Indices) -> float:
    sums = np.append(0, np.cumsum(values))
    heights = (sums[firsts + counts] - sums[firsts]) / counts
    heights -= heights.mean()
    return float(np.sum(heights[1:] * heights[:-1]) / (np.sum(heights**2) or 1))
