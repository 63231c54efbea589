"""Choose among each sample's possible values so that the signal is easiest to predict.

Many short windows are searched side by side, each on its own, so a wrong turn ends with its window.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, Indices

ORDER = 12
_WINDOW_S = 0.032  # longer than a bass note's peak, shorter than a syllable
_ROUNDS = 2  # of fitting the predictor and searching again
_GENTLE_TAPS, _GENTLE_SPREAD = (1.6, -0.7), 0.2  # what most loud sound follows, for signals within ±1


class Windows(NamedTuple):
    """The frames of each window, and which of them it decides; the rest are context."""

    frames: Indices
    decides: NDArray[np.bool_]


class Predictor(NamedTuple):
    """For each window: the taps, for the latest sample first, and the size of the error."""

    taps: Floats
    spread: Floats


def window_frames(rate_hz: int) -> int:
    return 8 * int(np.clip(_WINDOW_S * rate_hz / 8, 24, 256))


def windows_around(suspects: Indices, *, frames: int, rate_hz: int, staggered: bool = False) -> Windows:
    """The windows of a fixed grid that hold one of these frames. A staggered grid is half a hop earlier."""
    size = min(window_frames(rate_hz), frames)
    context = size // 8
    hop = size - 2 * context
    cores = np.arange(-(hop // 2) if staggered else 0, frames, hop)
    starts = np.clip(cores - context, 0, frames - size)
    held = np.searchsorted(suspects, starts + size) > np.searchsorted(suspects, starts)
    at = starts[held, None] + np.arange(size)
    return Windows(at, (at - cores[held, None]) // hop == 0)


def predictor_of(signals: Floats) -> Predictor:
    """Linear prediction of each row, by its autocorrelation."""
    size = signals.shape[1]
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    tapered = signals * (taper * np.sqrt(2 / size))
    lags = np.stack([np.vecdot(tapered[:, lag:], tapered[:, : size - lag]) for lag in range(ORDER + 1)], 1)
    lags[:, 0] = 1.0001 * lags[:, 0] + 1e-8  # a little noise, so that a pure tone has a predictor too
    apart = abs(np.arange(ORDER) - np.arange(ORDER)[:, None])
    taps = np.linalg.solve(lags[:, apart], lags[:, 1:, None])[..., 0]
    return Predictor(taps, np.sqrt(lags[:, 0] - np.vecdot(taps, lags[:, 1:])))


def errors_of(signals: Floats, taps: Floats) -> Floats:
    """What the predictor misses. Nothing, for the first samples."""
    errors, size = np.zeros(signals.shape), signals.shape[1]
    errors[:, ORDER:] = signals[:, ORDER:]
    for lag in range(1, ORDER + 1):
        errors[:, ORDER:] -= taps[:, lag - 1, None] * signals[:, ORDER - lag : size - lag]
    return errors


def prediction_error(signals: Floats) -> Floats:
    """How hard each row is to predict, in nats for each sample, up to a constant."""
    errors = errors_of(signals, predictor_of(signals).taps)
    return np.asarray(np.log(np.sqrt(np.mean(errors**2, axis=1)) + 1e-4))


def smoothest(options: Floats, costs: Floats) -> Indices:
    """Choose an option for each sample. Both arrays are shaped (windows, frames, options).

    Option 0 is the sample as recorded, and the costs are in nats. Predictor and path are estimated in
    turn, from two starts: hiss is best seen as it was recorded, and all else by a gentle predictor.
    """
    count = len(options)
    as_recorded = predictor_of(options[..., 0])
    gentle = np.tile(np.pad(_GENTLE_TAPS, (0, ORDER - len(_GENTLE_TAPS))), (count, 1))
    predictor = Predictor(
        np.vstack([as_recorded.taps, gentle]), np.append(as_recorded.spread, np.full(count, _GENTLE_SPREAD))
    )
    paths = np.split(_search(np.tile(options, (2, 1, 1)), np.tile(costs, (2, 1, 1)), predictor), 2)
    best = np.zeros(options.shape[:2], np.int64)
    least = _total(options, costs, best)

    def keep_better(rows: Indices, path: Indices) -> Indices:
        totals = _total(options[rows], costs[rows], path)
        better = totals < least[rows]
        best[rows[better]], least[rows[better]] = path[better], totals[better]
        return rows[better]

    for path in paths:
        keep_better(np.arange(count), path)
    unsettled = np.flatnonzero((paths[0] != paths[1]).any(axis=1) & best.any(axis=1))
    for _ in range(_ROUNDS):
        if len(unsettled):
            predictor = predictor_of(chosen(options[unsettled], best[unsettled]))
            unsettled = keep_better(unsettled, _search(options[unsettled], costs[unsettled], predictor))
    return best


def _total(options: Floats, costs: Floats, choices: Indices) -> Floats:
    return total_cost(chosen(options, choices), chosen(costs, choices))


def total_cost(signals: Floats, costs: Floats) -> Floats:
    """Of each row, in nats: how hard it is to predict, and what its samples cost."""
    return np.asarray(signals.shape[1] * prediction_error(signals) + costs.sum(axis=1))


def chosen(options: Floats, choices: Indices) -> Floats:
    return np.take_along_axis(options, choices[..., None], axis=2)[..., 0]


def _search(options: Floats, costs: Floats, predictor: Predictor) -> Indices:
    """Viterbi's search. A state is the latest choice, and keeps the past of its best path in a ring."""
    count, frames, states = options.shape
    # Laplacian errors, which forgive a drum's attack, cost √2 for each standard deviation.
    scaled = options * (np.sqrt(2) / predictor.spread)[:, None, None]
    values, priors = (np.ascontiguousarray(a.transpose(1, 2, 0), np.float32) for a in (scaled, costs))
    ages = (np.arange(ORDER)[:, None] - 1 - np.arange(ORDER)) % ORDER
    ring_taps = np.ascontiguousarray(predictor.taps[:, ages].transpose(1, 0, 2), np.float32)
    past = np.repeat(values[0][..., None], ORDER, axis=2)
    totals, lanes = np.zeros((states, count), np.float32), np.arange(count)
    parents = np.empty((frames, states, count), np.int8)
    for frame in range(frames):
        expected = np.einsum("swo,wo->sw", past, ring_taps[frame % ORDER])
        steps = abs(values[frame][..., None] - expected.T) + totals.T
        parents[frame] = parent = steps.argmin(axis=2)
        totals = steps.take(parent + np.arange(0, steps.size, states).reshape(parent.shape)) + priors[frame]
        past = past.reshape(-1, ORDER).take(parent * count + lanes, axis=0)
        past[..., frame % ORDER] = values[frame]
    choices, state = np.empty((frames, count), np.int64), totals.argmin(axis=0)
    for frame in reversed(range(frames)):
        choices[frame], state = state, parents[frame][state, lanes]
    return choices.T
