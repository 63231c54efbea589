"""Shift wrapped samples back by whole ranges."""

import numpy as np

from spade_cli.arrays import Floats, Marks, Samples
from spade_cli.damage.prediction import chosen, errors_of, predictor_of, smoothest, windows_around
from spade_cli.damage.step import Undone

_LEAP = 1.0  # in rails: a smaller step is nearer to the truth as it is than shifted
_PLAIN_STEP = 0.45  # in rails: where no step is larger once unwrapped, there is nothing to search
_USUAL_TURNS, _MOST_TURNS = 2, 5  # the search's time grows with their square
_COST_OF_SHIFT, _COST_OF_HEIGHT = 0.1, 0.7  # nats for each sample, which make a wrong turn end soon
_SURE = 1.0  # log-odds against the next best shift; under that, the sample goes to the declipper


def unwrap(samples: Samples, _damage: Marks, *, rail: float, rate_hz: int, blur: Floats | None) -> Undone:
    """`rail` is half the range. `blur` is the low-pass of a codec that came after, as taps."""
    undone = Undone(samples.copy(), np.zeros(samples.shape, np.int8), np.zeros(samples.shape, np.int8))
    signal = samples[:, 0] / rail
    leaps = np.flatnonzero(abs(np.diff(signal)) > _LEAP)
    frames, decides = windows_around(leaps, frames=len(signal), rate_hz=rate_hz)
    if len(frames):
        recorded = signal[frames]
        mended = unwrapped(recorded)
        turns, at = np.round((mended - recorded) / 2)[decides], frames[decides]
        doubts = _doubts(recorded, mended)[decides]
        shifts = np.zeros(len(signal))
        shifts[at] = 2 * rail * turns
        undone.samples[:, 0] += blurred(shifts, blur)
        undone.marks[at, 0] = doubts
        undone.damage[at, 0] = np.where(turns, np.sign(turns), doubts)
    return undone


def blurred(shifts: Floats, blur: Floats | None) -> Floats:
    return shifts if blur is None else np.convolve(shifts, blur)[len(blur) // 2 :][: len(shifts)]


def unwrapped(windows: Floats) -> Floats:
    """Each row with its samples shifted by multiples of 2."""
    turns = -np.cumsum(np.round(np.diff(windows, prepend=windows[:, :1]) / 2), axis=1)
    turns -= np.round((windows / 2 + turns).mean(axis=1, keepdims=True))
    mended = windows + 2 * turns
    is_plain = abs(np.diff(mended)).max(axis=1) < _PLAIN_STEP
    is_plain &= (abs(mended).max(axis=1) < 4 * _MOST_TURNS) & (abs(mended).min(axis=1) < _PLAIN_STEP)
    pending = np.flatnonzero(~is_plain)
    # Few peaks wrap twice, so more turns are tried only where the last ones were used up.
    for most in (_USUAL_TURNS, _MOST_TURNS):
        if len(pending):
            shifts = 2.0 * np.array(sorted(range(-most, most + 1), key=abs))
            options = windows[pending, :, None] + shifts
            mended[pending] = chosen(options, smoothest(options, _cost(options)))
            pending = pending[abs(mended[pending]).max(axis=1) > 2 * most]
    # Prediction hardly minds a whole window that is one range off, but sound swings about zero.
    return np.asarray(mended - 2 * np.round(mended.mean(axis=1, keepdims=True) / 2))


def _cost(values: Floats) -> Floats:
    beyond = np.maximum(abs(values) - 1, 0)
    return np.asarray(_COST_OF_SHIFT * (beyond > 0) + _COST_OF_HEIGHT * beyond)


def _doubts(recorded: Floats, mended: Floats) -> Marks:
    """Where another shift fits the neighbours almost as well, the direction of that one."""
    taps, spread = predictor_of(mended)
    pull = -errors_of(errors_of(mended, taps)[:, ::-1], taps)[:, ::-1] / spread[:, None] ** 2
    stiffness = (1 + np.vecdot(taps, taps)) / spread**2
    other = mended + 2 * np.sign(pull)
    shifted = np.mean(mended != recorded, axis=1, keepdims=True)
    odds = (
        2 * stiffness[:, None]
        - 2 * abs(pull)
        + (other**2 - mended**2) / (2 * mended.var(axis=1)[:, None] + 1e-9)
    )
    return np.asarray(np.sign(pull) * ((odds < _SURE) & (shifted > 0)), np.int8)
