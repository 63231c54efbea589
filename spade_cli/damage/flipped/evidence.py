"""Flipped overs show as leaps onto a rail that vanish when what lies on it changes its sign."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spade_cli.arrays import Floats, quantile
from spade_cli.damage.flipped.undo import Flips, unflip, unflipped
from spade_cli.damage.leaps import (
    LEAP,
    ROUNDED_FRAMES,
    Trial,
    leaping_parts,
    leaping_pieces,
    longest_leaps,
    stand_out,
    try_mending,
    where_it_holds,
)
from spade_cli.damage.passage import Passage
from spade_cli.damage.prediction import window_frames
from spade_cli.damage.step import Finding, Step

_ONTO_RAIL = 1.6  # in rails
_ROUNDED_FLOOR = 0.8  # a rounded leap rings about this deep
_SURE_PIECES = 2
_ALL = 0.97  # if this share of the overs seems flipped, all are
_DOUBT = "Some peaks jump to the opposite extreme, as they do in some overloaded recorders."


def find_flips(passage: Passage) -> Iterator[Finding]:
    yield from filter(None, map(_finding, leaping_parts(passage)))


def _finding(part: Passage) -> Finding | None:
    excerpts, peak = part.rows[part.loudest, 0], float(part.peaks.max())
    excerpts = excerpts[longest_leaps(excerpts) > LEAP * peak]
    if not len(excerpts) or not (flips := _guess(excerpts, peak, part.code)):
        return None
    pieces = leaping_pieces(
        excerpts / flips.rail, rate_hz=part.rate_hz, least=_ONTO_RAIL, within_frames=flips.leap_frames
    )
    if not stand_out(pieces, flips.leap_frames):
        return None
    trial = try_mending(pieces, partial(unflipped, flips=flips))
    if not trial.helped or (trial.helped < 0.4 * len(pieces) and not part.vouched):
        return None
    is_sure = part.vouched or trial.helped >= max(_SURE_PIECES, 0.6 * len(pieces))
    step = Step(
        repair="wraparound",
        level_kind="flipped",
        cause="overloaded so that its peaks flipped to the opposite extreme",
        remedy="puts the flipped samples back on their own side before it rebuilds the peaks",
        undo=partial(unflip, flips=flips._replace(share=_flipped_share(trial, flips)), rate_hz=part.rate_hz),
        margin_frames=window_frames(part.rate_hz),
        lower=-flips.rail,
        upper=flips.rail,
    )
    return where_it_holds(step, part, None if is_sure else _DOUBT)


def _guess(excerpts: Floats, peak: float, code: float) -> Flips | None:
    """The rail, if the leaps end on one."""
    sizes = abs(excerpts)
    ends = np.maximum(sizes[:, 1:], sizes[:, :-1])[abs(np.diff(excerpts)) > _ONTO_RAIL * peak]
    floor = 1 - max(4 * code / peak, 1e-4)  # the rails differ by a code, and may be dithered
    if len(ends) and np.mean(ends >= floor * peak) > 0.9:
        return Flips(peak, floor, 1)
    # Rounded leaps end in a plateau too, with ripples on it. A wrapped peak curves away from the rail.
    middles = excerpts[:, 2:-2]
    rests = (abs(middles) > 0.65 * peak) & (abs(excerpts[:, 4:] - excerpts[:, :-4]) < 0.05 * peak)
    if np.count_nonzero(rests) < 20:
        return None
    rail = quantile(abs(middles[rests]))
    is_plateau = quantile(abs(abs(middles[rests]) - rail)) < 0.04 * rail
    return Flips(rail, _ROUNDED_FLOOR, ROUNDED_FRAMES) if is_plateau else None


def _flipped_share(trial: Trial, flips: Flips) -> float:
    on_rails = abs(trial.recorded) >= flips.floor
    share = float(np.mean((trial.mended != trial.recorded)[on_rails]))
    return 1.0 if share > _ALL and flips.leap_frames == 1 else float(np.clip(share, 0.1, 0.9))
