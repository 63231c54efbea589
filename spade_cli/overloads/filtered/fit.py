"""Find the inverse filter under which the loudest samples stand still."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats
from spade_cli.detect import quantile
from spade_cli.overloads.filtered import response
from spade_cli.overloads.filtered.response import BEND, DOUBLE_SUM, FIRST_SHELF, ONE, SLOPE, SUM, TERMS

Table = NDArray[np.float32]

_STEP_HZ = 16000  # slopes are taken at about this rate, which averages the hiss of higher ones
_EDGES = 32  # an excerpt fades in and out over one such part of it
_TOP = 0.7  # of an excerpt's peak: drift leaves some tops this low
_LOWER_SIDE = 0.6  # of the higher side: under this the other is a waveform's rest between its pulses
_ROUGH = 0.065  # of the usual slope: how still a top is under the nearest of the common filters
_FINE = (0.0025, 0.005, 0.01, 0.02, 0.04, 0.08)  # and under the right one, by the hiss
_WANDERED = 0.94  # of the highest tops; a ceiling, however rounded, has no flat part this far down
_ROUGH_STEPS = 192  # of each excerpt, where it is loudest
_TERM_COST = 0.03  # the share by which a further term must improve the evidence


class Terms(NamedTuple):
    """Each term of the inverse applied to each excerpt, shaped (terms, excerpts, steps)."""

    heights: Table
    slopes: Table
    loudness: Table  # of each step of the recording itself


class Fit(NamedTuple):
    weights: Floats
    evidence: float  # standard deviations by which still samples outnumber those of smooth crests
    sharpness: float  # the same, averaged over all of _FINE, so it grows as the tops get stiller


def terms_of(excerpts: Floats, rate_hz: int) -> Terms:
    frames, lag = excerpts.shape[1], max(1, round(rate_hz / _STEP_HZ))
    edge = frames // _EDGES
    taper, factors = _taper_and_factors(frames, rate_hz)
    rest = np.fft.irfft(np.fft.rfft((excerpts * taper).astype(np.float32)) * factors, frames)
    # Sums reach too far for a transform of so short an excerpt.
    sums = [excerpts, once := response.summed(excerpts, rate_hz), response.summed(once, rate_hz)]
    steps = (frames - 3 * edge) // lag
    kept = slice(2 * edge, 2 * edge + steps * lag)
    applied = np.concatenate([np.array(sums, np.float32)[..., kept], rest[..., kept]])
    heights = np.add.reduce([applied[..., offset::lag] for offset in range(lag)]) / np.float32(lag)
    # What came before an excerpt is unknown, and adds a straight line to it.
    times = np.linspace(-1, 1, steps, dtype=np.float32)
    weights = np.cos(np.pi / 2 * times) ** 2
    for shape in (np.ones(steps, np.float32), times):
        amounts = heights[SUM : DOUBLE_SUM + 1] @ (weights * shape / (weights @ shape**2))
        heights[SUM : DOUBLE_SUM + 1] -= amounts[..., None] * shape
    return Terms((heights[..., 1:] + heights[..., :-1]) / 2, np.diff(heights), abs(heights[ONE, :, 1:]))


@lru_cache(maxsize=4)
def _taper_and_factors(frames: int, rate_hz: int) -> tuple[Floats, NDArray[np.complex64]]:
    from_end = np.minimum(np.arange(frames), np.arange(frames)[::-1])
    taper = np.sin(np.pi / 2 * np.minimum(1, from_end / (frames // _EDGES))) ** 2
    return taper, response.terms(np.fft.rfftfreq(frames, 1 / rate_hz))[SLOPE:, None].astype(np.complex64)


def rough_scores(terms: Terms) -> Floats:
    """For each common filter, by what share the loudest stretches are flatter on top than smooth crests."""
    excerpts, length = terms.loudness.shape
    steps = min(_ROUGH_STEPS, length)
    running = np.cumsum(np.square(np.square(terms.loudness)), axis=1)
    firsts = (running[:, steps - 1 :] - running[:, : length - steps + 1]).argmax(axis=1)
    chosen = ((firsts + length * np.arange(excerpts))[:, None] + np.arange(steps)).ravel()
    filters = response.common_filters().astype(np.float32)
    heights, slopes = (
        (filters @ table.reshape(TERMS, -1).take(chosen, axis=1)).reshape(-1, excerpts, steps)
        for table in terms[:2]
    )
    slopes = np.square(slopes)
    slopes /= 2 * _ROUGH**2 * slopes.mean(axis=2, keepdims=True) + np.float32(1e-30)
    # Slopes that are spread evenly gain as much from the first part as they lose to the second.
    still = np.maximum(1 - slopes, 0) - np.maximum(0.25 - slopes / 64, 0)
    still *= _near_top(heights)
    return np.asarray(still.mean(axis=(1, 2)), float)


def best_fit(terms: Terms, starts: Floats) -> Fit:
    """Refine each start, and then see whether the best does better with other terms."""
    fits = [_refined(terms, start, _support(start)) for start in starts]
    best = max(fits, key=_worth)
    for _ in range(2):
        used = set(np.flatnonzero(best.weights).tolist())
        changes = [{SUM}, {DOUBLE_SUM}, {SLOPE}, {BEND}, {SLOPE, BEND}, {SUM, DOUBLE_SUM}]
        fits = [_refined(terms, best.weights, sorted({ONE} | used ^ change), rounds=4) for change in changes]
        if _worth(better := max(fits, key=_worth)) <= _worth(best):
            break
        best = better
    return max(best, _refined(terms, best.weights, np.flatnonzero(best.weights).tolist()), key=_worth)


def judged(terms: Terms, weights: Floats) -> Fit:
    """The slopes of smooth crests are spread evenly around zero, while those of flat tops pile up there."""
    _, slopes, on_top = _applied(terms, weights)
    evidence = _evidence(slopes[on_top])
    return Fit(weights, float(evidence.max()), float(np.maximum(evidence, 0).mean()))


def evidence_of_wandering(terms: Terms, weights: Floats, signs: list[int]) -> float:
    """The evidence of those tops alone that lie well under the highest of their sign."""
    heights, slopes, on_top = _applied(terms, weights)
    lower = np.zeros(heights.shape, np.bool_)
    for side in (sign * heights for sign in signs):
        if len(still := side[on_top & (side > 0) & (abs(slopes) < _FINE[-2])]):
            lower |= on_top & (side > 0) & (side < _WANDERED * quantile(still.astype(float), 0.9))
    return float(_evidence(slopes[lower]).max())


def evidence_halfway_up(terms: Terms, weights: Floats) -> float:
    """Nothing should stand still there. The stairs of coarse codes do, and so do mixed square waves."""
    heights, slopes, _ = _applied(terms, weights)
    shares = abs(heights) / (abs(heights).max(axis=1, keepdims=True) + 1e-20)
    return float(_evidence(slopes[(shares > 0.15) & (shares < 0.42)]).max())


def _evidence(slopes: Table) -> Floats:
    still, near = np.searchsorted(np.sort(abs(slopes)), np.outer([1, 4], _FINE))
    beside = (near - still) / 3
    return np.asarray((still - 1.5 * beside) / np.sqrt(still + beside + 1))


def still_steps(terms: Terms, weights: Floats) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_]]:
    """The heights of all steps, which of them stand still, and which are near the top."""
    heights, slopes, on_top = _applied(terms, weights)
    return heights.astype(float), abs(slopes) < _FINE[-2], on_top


def _worth(fit: Fit) -> float:
    return fit.sharpness * (1 - _TERM_COST * np.count_nonzero(fit.weights))


def _support(start: Floats) -> list[int]:
    """The terms of a common filter. A shelf's corner may lie between two of the fixed ones."""
    used = np.flatnonzero(start).tolist()
    beside = [term + way for term in used if term >= FIRST_SHELF for way in (-1, 1)]
    return sorted({*used, *(term for term in beside if FIRST_SHELF <= term < TERMS)})


def _applied(terms: Terms, weights: Floats) -> tuple[Table, Table, NDArray[np.bool_]]:
    """The heights, the slopes as shares of each excerpt's usual one, and which steps are near the top."""
    heights, slopes = (
        (weights.astype(np.float32) @ table.reshape(TERMS, -1)).reshape(table.shape[1:])
        for table in terms[:2]
    )
    # Quiet moments must not count toward the usual slope.
    loud = terms.loudness
    usual = np.sqrt(np.vecdot(slopes**2, loud) / (loud.sum(axis=1) + 1e-30)) + 1e-9
    return heights, slopes / usual[:, None], _near_top(heights)


def _near_top(heights: Table) -> NDArray[np.bool_]:
    """Along the last axis. One sign may have clipped well under the other's peak."""
    high, low = heights.max(axis=-1, keepdims=True), -heights.min(axis=-1, keepdims=True)
    least = _LOWER_SIDE * np.maximum(high, low)
    above, below = _TOP * np.maximum(high, least), -_TOP * np.maximum(low, least)
    return np.asarray((heights > above) | (heights < below))


def _refined(terms: Terms, start: Floats, support: list[int], rounds: int = 8) -> Fit:
    """Least squares on the slopes of the tops, reweighted so that those that are not still drop out.

    The tops' mean height is held fixed, or the fit would silence them.
    """
    weights = start
    for stillness in np.geomspace(0.15 if rounds > 4 else 0.05, 0.03, rounds):
        heights, slopes, on_top = _applied(terms, weights)
        rows = np.flatnonzero(on_top & (abs(slopes) < 4 * stillness))
        if len(rows) < 4 * len(support):
            break
        trust = 1 / (1 + (slopes.take(rows) / stillness) ** 2) ** 2
        own_heights, own_slopes = (
            table.reshape(TERMS, -1)[support].take(rows, axis=1) for table in terms[:2]
        )
        products = ((own_slopes * trust) @ own_slopes.T).astype(float)
        products += np.diag(1e-6 * np.diag(products) + 1e-30)
        solved = np.linalg.solve(products, own_heights @ (trust * np.sign(heights.take(rows))))
        if not solved[0] > 1e-4 * abs(solved).max():
            return Fit(start, 0.0, 0.0)
        weights = np.zeros(TERMS)
        weights[support] = solved / solved[0]
    return judged(terms, weights) if response.is_plausible(weights) else Fit(weights, 0.0, 0.0)
