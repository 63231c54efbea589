"""Reads from the tops what no inverse gives back: the slow offset that a low-cut took.

Clipping a lopsided wave shifts its mean, and the declipper goes by that shift to tell how much is missing.
Without it the peaks come out too low. But it shows in the tops, which then wander instead of lying level.
"""

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, Samples, quantile, runs_of, smoothed

_STEP_S = 0.005
_SMOOTHING_STEPS = 3  # the offset's: fewer follow a higher low-cut, and the ripple too
_DENSITY_STEPS = 8
_FEWEST_FRAMES, _FEWEST_TOPS = 3, 6
_PULL_TO_ZERO = 0.02  # in tops of the usual weight; it ends the offset where the clipping ends


def with_offset(samples: Samples, marks: Marks, *, rate_hz: int) -> Samples:
    step = max(round(_STEP_S * rate_hz), 1)
    return samples - np.stack([_wander(*pair, step) for pair in zip(samples.T, marks.T, strict=True)], axis=1)


def _wander(signal: Floats, marks: Marks, step: int) -> Floats:
    """Of the tops, from the height that they have where clipping is light, and the offset therefore small."""
    starts, stops = np.concatenate([runs_of(marks == sign) for sign in (-1, 1)], axis=1)
    starts, stops = (ends[stops - starts >= _FEWEST_FRAMES] for ends in (starts, stops))
    if len(starts) < _FEWEST_TOPS:
        return np.zeros(len(signal))
    lengths, sums, steps = stops - starts, np.append(0, np.cumsum(signal)), (starts + stops) // (2 * step)
    corners, weights, span = (lengths + 1) // 4, np.sqrt(lengths), len(signal) // step + 1
    heights = (sums[stops - corners] - sums[starts + corners]) / (lengths - 2 * corners)
    densities = _smoothed(steps, lengths, _DENSITY_STEPS, span)[steps]
    lightness, shifts = weights / (densities + 0.02 * densities.mean()) ** 2, heights.copy()
    for own in (marks[starts] == sign for sign in (-1, 1)):
        if own.any():
            shifts[own] -= _weighted_median(heights[own], lightness[own])
    trust, least_miss = weights, 1e-3 * abs(heights).mean() + 1e-300
    for _ in range(3):
        total, count = (_smoothed(steps, x, _SMOOTHING_STEPS, span) for x in (trust * shifts, trust))
        wander = total / (count + _PULL_TO_ZERO * weights.mean())
        misses = abs(shifts - wander[steps])
        trust = weights / (1 + (misses / (3 * quantile(misses) + least_miss)) ** 2)
    return np.asarray(np.interp(np.arange(len(signal)) / step - 0.5, np.arange(span), wander))


def _smoothed(steps: Indices, values: Floats | Indices, width: int, span: int) -> Floats:
    reach = 4 * width
    bell = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return smoothed(np.bincount(steps, values, span), bell)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
