"""Leaps across most of the range, and the test that some reading of them is the true one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats
from spade_cli.overloads.smoothest import surprise, window_frames

_MOST_PIECES = 24
_CLEAR_GAIN = 0.5  # nats for each sample: the prediction error falls by 4 dB
_MOST_OFFSET = 0.45  # of the rail: sound swings about zero, while a square wave put "right" is a constant


class Trial(NamedTuple):
    """What became of the pieces that hold a leap, when they were mended."""

    recorded: Floats
    mended: Floats
    helped: int  # pieces that became far easier to predict, and still look like sound
    changed: int


def leaping_pieces(excerpts: Floats, *, rate_hz: int, least: float, within_frames: int = 1) -> Floats:
    """Short pieces of the excerpts in which they move this far, from few leaps to many."""
    size = min(window_frames(rate_hz), excerpts.shape[1])
    starts = np.linspace(0, excerpts.shape[1] - size, -(-excerpts.shape[1] // size)).astype(int)
    pieces = excerpts[:, starts[:, None] + np.arange(size)].reshape(-1, size)
    leaps = np.count_nonzero(abs(pieces[:, within_frames:] - pieces[:, :-within_frames]) > least, axis=1)
    leaping = np.flatnonzero(leaps)
    leaping = leaping[np.argsort(leaps[leaping], kind="stable")]
    return pieces[leaping[:: 1 + len(leaping) // _MOST_PIECES]]


def stand_out(pieces: Floats, within_frames: int = 1) -> bool:
    """Whether leaps are a class of their own. In noise and heavy clipping, smaller steps outnumber them."""
    steps = abs(pieces[:, within_frames:] - pieces[:, :-within_frames])
    leaps, strides = (np.count_nonzero(which, axis=1) for which in (steps > 1.5, abs(steps - 1.1) < 0.4))
    return bool(len(pieces) and np.mean(leaps > (1 if within_frames == 1 else 0.6) * strides) >= 0.3)


def try_mending(pieces: Floats, mend: Callable[[Floats], Floats]) -> Trial:
    """The pieces have their rails at ±1."""
    mended = mend(pieces)
    gains = surprise(pieces) - surprise(mended)
    swings = (abs(mended.mean(axis=1)) < _MOST_OFFSET) & (mended.min(axis=1) < 0) & (mended.max(axis=1) > 0)
    changed = (mended != pieces).any(axis=1)
    return Trial(pieces, mended, int(np.sum(changed & swings & (gains > _CLEAR_GAIN))), int(changed.sum()))
