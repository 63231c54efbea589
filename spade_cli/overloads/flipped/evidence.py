"""Flipped overs show as leaps onto a rail that vanish when what lies on it changes its sign."""

from functools import partial

import numpy as np

from spade_cli.arrays import Floats
from spade_cli.detect import quantile
from spade_cli.overloads.clues import Clues
from spade_cli.overloads.flipped.undo import Flips, unflip, unflipped
from spade_cli.overloads.leaps import Trial, leaping_pieces, stand_out, try_mending
from spade_cli.overloads.smoothest import window_frames
from spade_cli.overloads.stage import Stage, Suspicion

_LEAP = 1.6  # in rails
_ROUNDED_FRAMES = 3  # a converter's filter spreads a leap over this many steps at most
_ROUNDED_FLOOR = 0.8  # and rings about this deep
_SURE_PIECES = 2
_ALL = 0.97  # if this share of the overs seems flipped, all are


def find_flips(clues: Clues) -> Stage | Suspicion | None:
    peak, excerpts = clues.plain.peak, clues.excerpts.reshape(-1, clues.excerpts.shape[2])
    leaping = abs(excerpts[:, _ROUNDED_FRAMES:] - excerpts[:, :-_ROUNDED_FRAMES]).max(axis=1) > 1.4 * peak
    if not leaping.any() or not (flips := _guess(excerpts[leaping], peak, clues.step)):
        return None
    pieces = leaping_pieces(
        excerpts[leaping] / flips.rail, rate_hz=clues.rate_hz, least=_LEAP, within_frames=flips.leap_frames
    )
    if not stand_out(pieces, flips.leap_frames):
        return None
    trial = try_mending(pieces, partial(unflipped, flips=flips))
    if not trial.helped or (trial.helped < 0.4 * len(pieces) and not clues.vouched):
        return None
    if not clues.vouched and (trial.helped < _SURE_PIECES or trial.helped < 0.6 * len(pieces)):
        return Suspicion("The signal leaps from one rail to the other, as when a converter flips its overs.")

    flips = flips._replace(share=_flipped_share(trial, flips))
    channels = np.flatnonzero(leaping.reshape(clues.peaks.shape).any(axis=0)).tolist()
    return Stage(
        cause="overloaded so that its peaks flipped onto the opposite rail",
        remedy="puts the flipped samples back on their own side before it rebuilds the peaks",
        levels=tuple(clues.throughout(channel, -flips.rail, flips.rail, "flipped") for channel in channels),
        undo=partial(unflip, channels=channels, flips=flips, rate_hz=clues.rate_hz),
        margin_frames=window_frames(clues.rate_hz),
    )


def _guess(excerpts: Floats, peak: float, step: float) -> Flips | None:
    """The rail, if the leaps end on one."""
    sizes = abs(excerpts)
    ends = np.maximum(sizes[:, 1:], sizes[:, :-1])[abs(np.diff(excerpts)) > _LEAP * peak]
    floor = 1 - max(4 * step / peak, 1e-4)  # the rails differ by a code, and may be dithered
    if len(ends) and np.mean(ends >= floor * peak) > 0.9:
        return Flips(peak, floor, 1)
    # Rounded leaps end in a plateau too, with ripples on it. A wrapped peak curves away from the rail.
    middles = excerpts[:, 2:-2]
    rests = (abs(middles) > 0.65 * peak) & (abs(excerpts[:, 4:] - excerpts[:, :-4]) < 0.05 * peak)
    if np.count_nonzero(rests) < 20:
        return None
    rail = quantile(abs(middles[rests]))
    is_plateau = quantile(abs(abs(middles[rests]) - rail)) < 0.04 * rail
    return Flips(rail, _ROUNDED_FLOOR, _ROUNDED_FRAMES) if is_plateau else None


def _flipped_share(trial: Trial, flips: Flips) -> float:
    on_rails = abs(trial.recorded) >= flips.floor
    share = float(np.mean((trial.mended != trial.recorded)[on_rails]))
    return 1.0 if share > _ALL and flips.leap_frames == 1 else float(np.clip(share, 0.1, 0.9))
