"""Shift wrapped samples back by whole ranges."""

import numpy as np

from spade_cli.arrays import Floats, Marks, Samples, sliced, spans_of
from spade_cli.damage.prediction import (
    ORDER,
    chosen,
    errors_of,
    predictor_of,
    smoothest,
    total_cost,
    window_frames,
    windows_around,
)
from spade_cli.damage.step import Undone

_LEAP = 1.0  # in rails: a smaller step is nearer to the truth as it is than shifted
_LEAP_LEFT = 0.8  # in rails: lower has more wrong turns searched again, and slows bright sound
_PLAIN_STEP = 0.45  # in rails: where no step is larger once unwrapped, there is nothing to search
_USUAL_TURNS, _MOST_TURNS = 2, 5  # the search's time grows with their square
_COST_OF_SHIFT, _COST_OF_HEIGHT = 0.1, 0.7  # nats for each sample, which make a wrong turn end soon
_SURE = 1.0  # log-odds against the next best shift; under that, the sample goes to the declipper


def unwrap(samples: Samples, _damage: Marks, *, rail: float, rate_hz: int, blur: Floats | None) -> Undone:
    """`rail` is half the range. `blur` is the low-pass of a codec that came after, as taps."""
    signal = samples[:, 0] / rail
    turns, doubts = np.zeros((2, len(signal)), np.int8)
    _decide(signal, turns, doubts, rate_hz)
    # A leap that is left may be a wrong turn, which a window that is cut elsewhere seldom repeats.
    others, their_doubts = turns.copy(), doubts.copy()
    _decide(signal, others, their_doubts, rate_hz, staggered=True)
    for span in map(sliced, spans_of(turns != others, longest_gap=ORDER)):  # the predictor's reach
        if _is_better(signal, turns, span, others[span], window_frames(rate_hz) // 4):
            turns[span], doubts[span] = others[span], their_doubts[span]
    shifts = blurred(2 * rail * turns.astype(np.float64), blur)
    damage = np.where(turns, np.sign(turns), doubts)
    return Undone(samples + shifts[:, None], doubts[:, None], damage[:, None])


def _decide(signal: Floats, turns: Marks, doubts: Marks, rate_hz: int, *, staggered: bool = False) -> None:
    """Fill in the windows in which the turns so far leave a leap."""
    leaps = np.flatnonzero(abs(np.diff(signal + 2 * turns)) > (_LEAP_LEFT if staggered else _LEAP))
    frames, decides = windows_around(leaps, frames=len(signal), rate_hz=rate_hz, staggered=staggered)
    if len(frames):
        recorded, at = signal[frames], frames[decides]
        mended = unwrapped(recorded)
        turns[at], doubts[at] = np.round((mended - recorded) / 2)[decides], _doubts(recorded, mended)[decides]


def _is_better(signal: Floats, turns: Marks, span: slice, others: Marks, context_frames: int) -> bool:
    around = slice(max(span.start - context_frames, 0), span.stop + context_frames)
    choices = np.tile(turns[around], (2, 1))
    choices[1, span.start - around.start : span.stop - around.start] = others
    rows = signal[around] + 2 * choices
    as_is, changed = total_cost(rows, _cost(rows))
    return bool(changed < as_is)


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
