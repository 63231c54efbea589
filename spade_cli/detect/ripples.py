"""A smeared top under a flat one.

A decoder or a resampler overshoots, and the overshoot is cut off again by the rails of an integer file.
The flat top that this leaves is only the tip of the damage. Exact clipping has no dips in its tops, while
a smeared top is full of them, and they crowd around its level.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, Indices
from spade_cli.detect.side import Plateau, Side, quantile, runs_of
from spade_cli.detect.smeared import find_smeared

_CELLS = 150  # the highest ones; more would be surer, and slow down every plainly clipped file
_DEEPEST = 0.7  # of the height
_SHALLOWEST = 1e-3  # of the height: shallower dips are hiss or dither
_WIDTHS = 0.008 * 1.5 ** np.arange(9)[:, None]  # of the band that is searched, as shares of the height
_OFFSETS = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6])  # of the band from the top, in widths
# Standard deviations by which the band exceeds the one beneath it. Lower ones find lighter smearing, and
# begin to mark good samples under the exact tops of held notes.
_SUSPECT, _CERTAIN, _CLEAR, _OVERWHELMING = 2.5, 4.5, 6.5, 12.0
_STEADY, _SCATTERED = 0.15, 0.3  # the scatter needed with the other sign's support, and without
_NARROW = 0.07  # of the height: the humps of a natural waveform seldom spread less
_ON_TOP = 0.12  # resampling leaves half of a top on the rail, and a codec up to a third
_DIPS_IN_TOP = 1.4  # a natural crest with two humps has one


class Ripples(NamedTuple):
    """Depths under the top, as shares of the height."""

    significance: float
    level: float
    spread: float  # how far under the level four dips in five stay
    scatter: float  # near 1 for noise, and near 0 for a held note, whose dips come back at the same depth
    on_top: float  # the share of the samples down to there that lie on the very top
    roughness: float  # 1 if the widest tops have as many dips as smearing leaves; exact ones have none


def find_under(side: Side, top: float) -> Plateau | None:
    """The smeared plateau whose overshoot ends at `top`, if there is one."""
    ripples = measure_ripples(side, top)
    if not ripples or ripples.significance < _CERTAIN:
        return None
    height = top - side.centre
    level = top - height * ripples.level
    floor = level - (level - side.centre) * _marking_depth(ripples.spread)
    if _is_proven(side, ripples):
        return Plateau(level, floor, top + 0.01 * height, smeared=True)
    found = find_smeared(side, top)
    if not (isinstance(found, Plateau) and found.smeared):
        return None
    agrees = abs(found.level - level) < (level - floor) / 3
    return found._replace(floor=min(found.floor, floor)) if agrees else found


def _is_proven(side: Side, ripples: Ripples) -> bool:
    """Whether the ripples need no other evidence. The more of them the top cut off, the more it proves."""
    is_clear = ripples.significance > _CLEAR and ripples.spread < _NARROW and ripples.scatter > _SCATTERED
    if is_clear and ripples.on_top > _ON_TOP and ripples.roughness > 0.5:
        return True
    if ripples.roughness < 1 or ripples.scatter < _STEADY:
        return False
    # A codec smears both signs alike, while the humps of a held note are on one side.
    other = Side.of(-side.samples, rate_hz=side.rate_hz, step=side.step)
    mirrored = measure_ripples(other, float(other.peaks.max()))
    if not mirrored:
        return False
    apart = abs(mirrored.level + mirrored.spread - ripples.level - ripples.spread)
    agrees = apart < 0.01 + 0.4 * ripples.spread
    if mirrored.roughness >= 1 and min(mirrored.significance, ripples.significance) > _OVERWHELMING:
        return max(mirrored.on_top, ripples.on_top) > (_ON_TOP / 4 if agrees else _ON_TOP)
    is_sure = ripples.spread < 1.5 * _NARROW or (mirrored.roughness >= 1 and mirrored.significance > _CERTAIN)
    return agrees and is_sure and ripples.on_top > _ON_TOP * 2 / 3


def _marking_depth(spread: float) -> float:
    """How far under the level marks restore best. One dip that is left in pins a whole peak down."""
    return min(1.4 * float(spread ** (2 / 3)), 0.4)


def measure_ripples(side: Side, top: float) -> Ripples | None:
    height = top - side.centre
    whole = len(side.samples) // side.cell
    cells = _highest_cells(side.peaks[:whole], side, top)
    rows = side.samples[: whole * side.cell].reshape(whole, side.cell)[cells].ravel()
    slopes = np.diff(rows)
    at = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & (rows[1:-1] > top - _DEEPEST * height))
    # Rounding and dither dent even the straight top of a fade, and the seams between cells are no dips.
    at = at[(slopes[at + 1] - slopes[at] > 8 * side.step) & ((at + 2) % side.cell > 1)] + 1
    at = at[rows[at] < top - max(_SHALLOWEST * height, 4 * side.step)]
    in_order = (top - rows[at]) / height
    dips = np.sort(in_order)
    starts = _WIDTHS * _OFFSETS
    above, through, under = (np.searchsorted(dips, starts + widths * _WIDTHS) for widths in (0, 1, 2.5))
    inside, beneath = through - above, (under - through) / 1.5
    significance = (inside - 1.2 * beneath) / np.sqrt(inside + beneath + 1)
    significance[(above > inside / 2) | (starts + 2 * _WIDTHS > _DEEPEST + 0.1)] = 0
    best = np.unravel_index(significance.argmax(), significance.shape)
    start, width = float(starts[best]), float(_WIDTHS[best[0], 0])
    if significance[best] < _SUSPECT:
        return None

    depths = ((top - rows) / height).reshape(-1, side.cell)
    is_dip = np.zeros(depths.shape, np.bool_)
    is_dip.flat[at] = True
    in_band = (in_order > start) & (in_order <= start + width)
    # What lies beneath the band says how many dips the sound has of its own.
    end = start + 2 * width
    density = np.diff(np.searchsorted(dips, [start + 1.3 * width, start + 2.8 * width]))[0] / (1.5 * width)
    near = dips[dips < end]
    surplus = np.arange(len(near)) - density * np.maximum(near - max(start - width / 2, 0), 0)
    deep = float(near[np.argmax(surplus >= 0.8 * surplus.max())])
    level = max(quantile(depths[depths <= deep]), 0.0)
    spread = max(deep - level, _SHALLOWEST) / (1 - level)
    scatter = _scatter(in_order[in_band])
    on_top = np.count_nonzero(depths <= _SHALLOWEST) / np.count_nonzero(depths <= deep)
    return Ripples(
        float(significance[best]), level, spread, scatter, on_top, _roughness(depths <= deep, is_dip[:, 1:-1])
    )


def _roughness(in_top: NDArray[np.bool_], is_dip: NDArray[np.bool_]) -> float:
    starts, stops = runs_of(in_top[:, 1:-1].ravel())
    widths = np.sort(stops - starts)
    if not len(widths):
        return 0.0
    wide = stops - starts >= widths[np.searchsorted(np.cumsum(widths), 0.5 * widths.sum())]
    dips = np.add.reduceat((is_dip & in_top[:, 1:-1]).ravel(), starts, dtype=int)
    return float(dips[wide].mean() / min(_DIPS_IN_TOP, np.mean((stops - starts)[wide]) / 12))


def _highest_cells(peaks: Floats, side: Side, top: float) -> Indices:
    """In order of time. Of those that reach the top, an even choice."""
    reaching = np.flatnonzero(peaks >= top - side.step)
    if len(reaching) >= _CELLS:
        return reaching[:: len(reaching) // _CELLS]
    highest = np.sort(np.argsort(-peaks, kind="stable")[:_CELLS])
    return highest[peaks[highest] > side.centre + 0.75 * (top - side.centre)]


def _scatter(dips: Floats) -> float:
    """How much each dip differs from the last few, as a share of how much it differs from a distant one."""
    *near, far = (quantile(abs(dips - np.roll(dips, lag))) for lag in (1, 2, 3, len(dips) // 2))
    return min(near) / far if far else 0.0
