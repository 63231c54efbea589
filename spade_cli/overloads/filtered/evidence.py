"""A filter is believed when undoing it makes the tops flat, and they were not before."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats
from spade_cli.detect import quantile
from spade_cli.overloads.clues import Clues
from spade_cli.overloads.filtered import fit, response
from spade_cli.overloads.filtered.tops import Tops
from spade_cli.overloads.filtered.undo import MARGIN_S, Filter, unfilter
from spade_cli.overloads.stage import Stage, Suspicion
from spade_cli.overloads.variety import unlike_sounds

_QUICK_EXCERPTS, _EXCERPTS = 3, 14
_PROMISING = 0.02  # of the quick test; one clean recording in fifty passes, and costs a fit
_STARTS = 3  # of the common filters; each costs a refinement
_FLAT_SHARE = 0.015  # of its steps, for an excerpt to count as a witness
# Of a fit's strength. Clean sound reaches about 4 once a filter is fitted to it, and held notes 7.
_VOUCHED, _SUSPECT, _CERTAIN = 3.0, 5.5, 7.5
_BRIEF = 0.2  # of the steps: a synthesiser's one note is flat for longer than a lightly clipped sound
_EXACT = 0.6  # of the evidence: a fit this sharp has left only hiss on the tops
_UNCODED = 0.35  # of the evidence: under this, smeared tops are better marked as such
# How many times as sharp the tops must get. Less finds gentler filters, and begins to claim coded and
# saturated tops, which other repairs mend better.
_SHARPER, _SHARPER_IF_EXACT, _SHARPER_IF_SLOW, _SHARPER_IF_CODED = 1.5, 1.15, 1.1, 1.3
_SHARPER_BY = 2.0  # and by how much, which chance alone does not give
_SLOW_HZ = 12.0  # a high-pass under this makes the tops wander more than it tilts them
_LEAST_BETWEEN = 0.035  # of the steps; clipping of two thirds of the samples still leaves more
_HALFWAY = 0.45  # of the evidence may lie halfway up, since tops that drift in an excerpt reach there
_CHANNEL_EVIDENCE = 3.0  # standard deviations, once the filter is known
_WANDERS = 8.0  # standard deviations; the crests of a rounded ceiling stay under this


def find_filter(clues: Clues) -> Stage | Suspicion | None:
    if clues.is_cut_flat and not _signs_without_level(clues):
        return None
    offset, peak = float(clues.excerpts.mean()), clues.plain.peak
    terms = fit.terms_of((clues.loudest_rows(_QUICK_EXCERPTS) - offset) / peak, clues.rate_hz)
    scores = fit.rough_scores(terms)
    if scores.max() < _PROMISING and not clues.vouched:
        return None
    excerpts = (_chosen(clues.loudest_rows(len(clues.excerpts))) - offset) / peak
    starts = response.common_filters()[np.argsort(-scores, kind="stable")[:_STARTS]]
    terms = fit.terms_of(excerpts, clues.rate_hz)
    best = fit.best_fit(terms, starts)
    strength = max(best.sharpness, best.evidence / 3)
    if strength < (_VOUCHED if clues.vouched else _SUSPECT) or not _explains_more(best, terms, clues):
        return None
    if fit.evidence_halfway_up(terms, best.weights) > _HALFWAY * best.evidence:
        return None
    found = Filter(best.weights * response.gains(best.weights).max(), clues.rate_hz)
    heights, is_still, on_top = fit.still_steps(terms, found.weights)
    flat_shares = np.mean(is_still & on_top, axis=1)
    if not _tops(heights, is_still, on_top, excerpts, found):
        return None
    words = response.describe(found.weights, clues.rate_hz)
    # The rougher the fit, the likelier that it only suits the waveform of a note or two.
    fewest_sounds = 3 if best.sharpness < _UNCODED * best.evidence else 2
    if best.sharpness > _EXACT * best.evidence and flat_shares.max() < _BRIEF:
        fewest_sounds = 1
    is_varied = unlike_sounds(excerpts[flat_shares > _FLAT_SHARE]) >= fewest_sounds
    if not clues.vouched and not (strength > _CERTAIN and is_varied):
        return Suspicion(f"Some peaks look as if they had been clipped, then {words}.")

    tops = {at: own for at in range(clues.plain.channels) if (own := _channel_tops(clues, at, found))}
    if not tops:
        return None
    return Stage(
        cause=f"clipped, then {words}",
        remedy="keeps the filter's tone, and so also changes the samples that follow each peak",
        levels=tuple(clues.throughout(at, own.lower, own.upper, "filtered") for at, own in tops.items()),
        undo=partial(unfilter, found=found, tops=tops),
        redo=partial(found.applied, least=max(clues.step / 2, 1e-5 * peak), channels=list(tops)),
        margin_frames=round(MARGIN_S * clues.rate_hz),
    )


def _signs_without_level(clues: Clues) -> list[int]:
    levels = clues.plain.levels
    return [sign for sign in (-1, 1) if not any(at.upper if sign > 0 else at.lower for at in levels)]


def _chosen(excerpts: Floats) -> Floats:
    """The loudest hold all of light clipping, and the others are more likely to be different sounds."""
    loudest, others = np.split(excerpts, [_EXCERPTS // 2])
    return np.vstack([loudest, others[:: 1 + 2 * len(others) // _EXCERPTS]])


def _channel_tops(clues: Clues, channel: int, found: Filter) -> Tops | None:
    """The tops of one channel, if the filter makes them flat there too."""
    if not (peak := float(clues.peaks[:, channel].max())):
        return None
    excerpts = (_chosen(clues.loudest_of(channel)) - clues.excerpts[:, channel].mean()) / peak
    terms = fit.terms_of(excerpts, clues.rate_hz)
    if fit.judged(terms, found.weights).evidence < _CHANNEL_EVIDENCE:
        return None
    tops = _tops(*fit.still_steps(terms, found.weights), excerpts, found)
    return tops and Tops(
        tops.lower and tops.lower * peak, tops.upper and tops.upper * peak, tops.ripple * peak
    )


def _explains_more(best: fit.Fit, terms: fit.Terms, clues: Clues) -> bool:
    """Some filter always improves coded or saturated tops a little, and other repairs do better on those."""
    unfiltered = fit.judged(terms, response.common_filters()[0])
    factor = _SHARPER_IF_EXACT if best.sharpness > _EXACT * best.evidence else _SHARPER
    if best.sharpness > factor * unfiltered.sharpness + _SHARPER_BY:
        return True
    # A high-pass of a few hertz hardly tilts the tops, but moves them up and down.
    if best.sharpness < _SUSPECT:
        return False
    if fit.evidence_of_wandering(terms, best.weights, _signs_without_level(clues)) > _WANDERS:
        return True
    is_coded = clues.plain.levels and best.sharpness < _UNCODED * best.evidence
    is_slow = 0 < best.weights[response.SUM] < _SLOW_HZ / response.LOW_HZ
    factor = _SHARPER_IF_CODED if is_coded else _SHARPER_IF_SLOW
    return bool(is_slow and best.sharpness > factor * unfiltered.sharpness)


def _tops(
    heights: Floats, is_still: NDArray[np.bool_], on_top: NDArray[np.bool_], excerpts: Floats, found: Filter
) -> Tops | None:
    """None for a synthesiser's square wave, which is seldom halfway up, and then rests there too."""
    still = heights[is_still & on_top]
    if not len(still):
        return None
    sides = -still[still < 0], still[still > 0]
    lower, upper = (quantile(side) if len(side) > 0.04 * len(still) else None for side in sides)
    level = quantile(abs(still))
    shares = np.maximum(heights / (upper or level), -heights / (lower or level))
    between = abs(shares - 0.45) < 0.25
    if between.mean() < _LEAST_BETWEEN or is_still[between].mean() > 0.2:
        return None
    return Tops(lower and -lower, upper, _ripple(np.array([found.undone(row) for row in excerpts]), level))


def _ripple(undone: Floats, level: float) -> float:
    """The size of the hiss and the ringing, from the bends in the midst of the tops."""
    near = abs(undone) > 0.85 * level
    amid = near[:, 2:] & near[:, 1:-1] & near[:, :-2]
    return quantile(abs(np.diff(undone, 2))[amid], 0.4) / 1.3 if amid.any() else 0.0
