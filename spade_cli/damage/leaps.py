"""Leaps across most of the range, and the test of whether undoing them makes the sound more predictable."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, sliced, spans_of
from spade_cli.damage.passage import Passage, best_run
from spade_cli.damage.prediction import prediction_error, window_frames
from spade_cli.damage.step import Finding, Step

ROUNDED_FRAMES = 3  # a converter's filter spreads a leap over this many steps at most
LEAP = 1.4  # times the peak; natural sound that steps this far is close to noise
_LEAST_LEAP = 1.1  # beside such leaps, these are taken for leaps too
_RINGING = 0.88  # after a codec, the rail is about this share of the peak
_LONGEST_PAUSE_S = 2.0  # between the leaps of one take
_MOST_PIECES = 24
_CLEAR_GAIN = 0.5  # nats for each sample: the prediction error falls by 4 dB
_MOST_OFFSET = 0.45  # of the rail: sound swings about zero, while a square wave put "right" is a constant


class Trial(NamedTuple):
    """What became of the pieces that hold a leap, when they were mended."""

    recorded: Floats
    mended: Floats
    helped: int  # pieces that became far easier to predict, and still look like sound
    changed: int


def longest_leaps(rows: Floats) -> Floats:
    """The farthest that each row moves at once, or within the few frames of a rounded leap."""
    steps = (
        abs(rows[..., apart:] - rows[..., :-apart]).max(axis=-1, initial=0) for apart in (1, ROUNDED_FRAMES)
    )
    return np.asarray(np.maximum(*steps))


def have_leaps(excerpts: Floats) -> list[bool]:
    """A quick test of each row. Hiss and bright vowels leap too, but take smaller steps far more often."""
    size, peaks = excerpts.shape[1] // 8, abs(excerpts).max(axis=1) + 1e-300
    pieces = excerpts[:, : 8 * size].reshape(len(excerpts), 8, size)
    are_leaping = longest_leaps(pieces) > LEAP * peaks[:, None]
    found = [False] * len(excerpts)
    for row in np.flatnonzero(are_leaping.any(axis=1)):
        own = pieces[row, are_leaping[row]] / peaks[row]
        found[row] = stand_out(own / _RINGING) or stand_out(own, ROUNDED_FRAMES)
    return found


def leaping_parts(passage: Passage) -> Iterator[Passage]:
    """The parts of one channel that leap from one extreme to the other."""
    if not passage.may_leap:
        return
    leaps = longest_leaps(passage.rows[:, 0])
    unseen = (leaps > LEAP * passage.peaks) & (leaps <= 2.001 * passage.peaks)
    while unseen.any():
        peak = passage.peaks[unseen].max()
        alike = (leaps > _LEAST_LEAP * peak) & (passage.peaks <= 1.15 * peak)
        for span in spans_of(alike, longest_gap=passage.cells_in(_LONGEST_PAUSE_S)):
            if unseen[sliced(span)].any():
                unseen[sliced(span)] = False
                yield passage.part(passage.cells[sliced(span)])


def where_it_holds(step: Step, part: Passage, doubt: str | None) -> Finding | None:
    """The cells that the step makes easier to predict. Bright sound in the next take leaps as well."""
    own, mended = sliced(part.frames), part.samples.copy()
    mended[own] = step.undo(part.samples[own], part.exact[own]).samples
    before, after = (rows[:, 0] / part.peaks.max() for rows in (part.rows, part.whole_cells(mended)))
    gains = prediction_error(before) - prediction_error(after)
    changed = (before != after).any(axis=1)
    run = sliced(best_run(gains - _CLEAR_GAIN / 25 * changed - 1e-4))
    return (
        Finding(step, part.cells[run], float(gains[run][changed[run]].mean()), doubt)
        if part.cells[run]
        else None
    )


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
    gains = prediction_error(pieces) - prediction_error(mended)
    swings = (abs(mended.mean(axis=1)) < _MOST_OFFSET) & (mended.min(axis=1) < 0) & (mended.max(axis=1) > 0)
    changed = (mended != pieces).any(axis=1)
    helped = int(np.sum(changed & swings & (gains > _CLEAR_GAIN)))
    return Trial(pieces, mended, helped, int(changed.sum()))
