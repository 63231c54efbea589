"""What a whole region tells about each sample that the marker gave any chance: above all, its ceiling.

The ceiling is the mean height of the tops around. It is taken over short and long times, since it may move,
and from the surest tops and from all, since the marker may be unsure of a sound that it does not know.
Each feature is scaled to about ±1.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Chances, Floats, Indices, quantile, smoothed, widened

Values = NDArray[np.floating[Any]]  # float32 where they are many

FEATURES, OF_REGION = 49, 9  # the last so many are the same for all samples
# The least chance that is looked at, and that of a sample which comes near the highest ones around it.
# Lower ones save a few tops, and take longer.
_LEAST, _LEAST_IF_HIGH, _HIGH = 0.03, 0.003, 0.75
_TOP = 0.15  # from here on, neighbours form a top
_STEP_S = 0.0025
# The power of its chances that a top counts with, and how many steps are taken as one.
_CEILINGS = ((3, 1), (3, 12), (24, 3), (24, 40))
_MEMORY = np.exp(-abs(np.arange(-16, 17)) / 4)
_NEAR_SAMPLES = (1, 4, 14, 48)
_SUREST_STEPS, _HIGHEST_STEPS = (12, 80, 800), (2, 12, 80)  # on either side
_WINDOW_S, _WINDOWS, _TOP_HZ = 0.085, 12, 4000
_FINEST = 0.003  # of the height: smaller differences are noise


class Candidates(NamedTuple):
    places: Indices
    features: Values  # (FEATURES, places)
    densities: Values  # about the share of the samples around each that clipped


class _Traces(NamedTuple):
    """The samples that are looked at."""

    places: Indices
    steps: Indices
    chances: Chances
    values: Values  # as shares of the tops' height


def candidates(chances: Chances, signal: Floats, rate_hz: int) -> Candidates | None:
    """For the upper ceiling, if there is any sign of one."""
    step = max(round(_STEP_S * rate_hz), 1)
    highest = np.maximum.reduceat(signal, np.arange(0, len(signal), step))
    places = np.flatnonzero(chances > _LEAST_IF_HIGH)
    is_high = signal[places] > _HIGH * widened(highest, _HIGHEST_STEPS[1])[places // step]
    places = places[is_high | (chances[places] > _LEAST)]
    own = chances[places]
    if not (in_top := own > _TOP).any():
        return None
    height = quantile(abs(signal[places[own >= min(quantile(own[in_top], 0.7), 0.9)]]), 0.7)
    unit = height or abs(signal).max() or 1
    values, peaks = ((x / unit).clip(-9, 9).astype(np.float32) for x in (signal[places], highest))
    traces = _Traces(places, places // step, own, values)
    densities = _densities(chances, step)[traces.steps]
    rows = chain(
        [3 * densities - 1],
        _of_neighbours(traces, chances),
        _of_ceilings(traces, _Traces(*(x[in_top] for x in traces))),
        _of_surroundings(traces, chances, peaks, step),
        [np.log2(rate_hz / 24000), _noisiness(signal, places, rate_hz)],
    )
    features = np.empty((FEATURES, len(places)), np.float32)
    for row, feature in zip(features, rows, strict=True):
        row[:] = feature
    return Candidates(places, features, densities)


def _of_neighbours(traces: _Traces, chances: Chances) -> Iterator[Values]:
    places, _, own, values = traces
    yield from (_odds(own), values)
    # A hole in a top has likely samples on both sides, and a slope on one.
    sums = np.zeros(len(chances) + 1)
    np.cumsum(np.maximum(chances, 0, out=sums[1:]), out=sums[1:])
    until, including = sums[places], sums[places + 1]
    for far in _NEAR_SAMPLES:
        before, after = (
            until - sums.take(places - far, mode="clip"),
            sums.take(places + 1 + far, mode="clip") - including,
        )
        for side in (np.minimum, np.maximum):
            yield _odds((side(before, after) / far).astype(np.float32))
    starts = _run_starts(places)
    lengths, sizes = np.diff(starts, append=len(places)), np.add.reduceat(own, starts)
    yield _depth(np.repeat(np.add.reduceat(own * values, starts) / sizes, lengths) - values)
    yield np.repeat(_odds(np.maximum.reduceat(own, starts)), lengths)
    yield np.repeat(np.log(sizes) / 3, lengths)
    earlier = until - np.repeat(until[starts], lengths)
    yield np.log(np.minimum(earlier, np.repeat(sizes, lengths) - own - earlier).clip(0.1)) / 2


def _of_ceilings(traces: _Traces, tops: _Traces) -> Iterator[Values]:
    starts, values = _run_starts(tops.places), tops.values.astype(float)
    for power, factor in _CEILINGS:
        weights, steps = tops.chances.astype(float) ** power, traces.steps // factor
        sizes, *sums = (np.add.reduceat(weights * x, starts) for x in (1, values, values * values))
        moments = np.array([sizes, *sums]) / sizes
        ceiling, ripple, support = _ceiling(tops.steps[starts] // factor, moments, sizes, int(steps[-1]) + 1)
        depths = ceiling[steps] - traces.values
        yield from (_depth(depths), _softened(depths / ripple[steps]) / 2)
        yield from (x[steps] for x in (np.log(ripple) / 2 + 2, np.log(support + 1e-3) / 4))


def _ceiling(steps: Indices, moments: Floats, sizes: Floats, span: int) -> Values:
    """Its height at each step, the ripple around it, and the weight of the tops that these rest on."""
    trust = weights = np.minimum(sizes, np.sqrt(sizes))  # a long top errs as a whole
    for _ in range(2):
        weighted = trust * moments
        sums = np.array([smoothed(np.bincount(steps, x, span), _MEMORY) for x in weighted])
        usual = 0.02 * trust.max() * weighted.sum(axis=1, keepdims=True) / trust.sum()  # for where no top is
        ceiling, power = (sums + usual)[1:] / (sums + usual)[0]
        misses = abs(moments[1] - ceiling[steps])
        usual_miss = np.exp(weights @ np.log(misses + _FINEST) / weights.sum())
        trust = weights / (1 + (misses / (2 * usual_miss)) ** 2)
    ripple = np.sqrt(np.maximum(power - ceiling**2, 0) + (_FINEST / 3) ** 2)
    return np.array([ceiling, ripple, sums[0]], np.float32)


def _of_surroundings(traces: _Traces, chances: Chances, peaks: Values, step: int) -> Iterator[Values]:
    """How sure the marker is nearby, of either polarity; how high the sound goes; and the region's counts."""
    starts, own = np.arange(0, len(chances), step), traces.chances
    for surest in (np.maximum.reduceat(chances, starts), -np.minimum.reduceat(chances, starts)):
        yield from (_odds(widened(surest, reach))[traces.steps] for reach in _SUREST_STEPS)
    depths = [widened(peaks, reach)[traces.steps] - traces.values for reach in _HIGHEST_STEPS]
    yield from map(_depth, depths)
    is_flat, sure = depths[-1] < _FINEST / 2, np.count_nonzero(own > 0.9) + 1
    kinds = (own > 0.99, own > 0.5, own > _TOP, own > 0.03, is_flat, chances < -0.9)
    yield from np.log([[(np.count_nonzero(kind) + 1) / sure] for kind in kinds]) / 2
    yield np.log(sure / len(chances)) / 3 + 1


def _noisiness(signal: Floats, places: Indices, rate_hz: int) -> float:
    """The spectral flatness around some of the places. The declipper errs least on pure tones."""
    size = min(1 << round(np.log2(_WINDOW_S * rate_hz)), len(signal))
    starts = (places[:: len(places) // _WINDOWS + 1] - size // 2).clip(0, len(signal) - size)
    spectra = np.fft.rfft(signal[starts[:, None] + np.arange(size)] * np.hanning(size))
    sizes = abs(spectra[:, : size * _TOP_HZ // rate_hz + 1]) + 1e-300
    return float(np.log(np.mean(np.exp(np.log(sizes).mean(axis=1)) / sizes.mean(axis=1)) + 1e-3)) + 1.3


def _densities(chances: Chances, step: int) -> Values:
    shares = np.add.reduceat(abs(chances), np.arange(0, len(chances), step)) / step
    return np.asarray(smoothed(shares, _MEMORY) / _MEMORY.sum(), np.float32)


def _run_starts(places: Indices) -> Indices:
    return np.flatnonzero(np.diff(places, prepend=-2) > 1)


def _odds(chances: Chances) -> Values:
    bounded = chances.clip(1e-4, 1 - 1e-4)
    return np.asarray(np.log(bounded / (1 - bounded)) / 4)


def _depth(under: Values) -> Values:
    return _softened(under / _FINEST) / 3


def _softened(x: Values) -> Values:
    """Linear near zero, and logarithmic beyond."""
    return np.asarray(np.copysign(np.log(1 + abs(x)), x))
