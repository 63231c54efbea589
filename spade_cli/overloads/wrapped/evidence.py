"""Wraparound shows as leaps from one rail to the other that vanish when the samples between are shifted."""

from functools import partial

import numpy as np

from spade_cli.arrays import Floats
from spade_cli.overloads.clues import Clues
from spade_cli.overloads.leaps import Trial, leaping_pieces, stand_out, try_mending
from spade_cli.overloads.smoothest import errors_of, predictor_of, window_frames
from spade_cli.overloads.stage import Stage, Suspicion
from spade_cli.overloads.wrapped.undo import unwrap, unwrapped

_LEAP = 1.4  # in rails; natural sound that steps this far is close to noise
_MOST_LOPSIDED = 0.2  # the two rails are equal, but a few crossings need not come close to both
_SURE_PIECES = 2
_FULL_SCALE = 0.95


def find_wraparound(clues: Clues) -> Stage | Suspicion | None:
    trials = {}
    for channel, (high, low) in enumerate(zip(clues.highs.max(axis=0), clues.lows.min(axis=0), strict=True)):
        peak, excerpts = float(max(high, -low)), clues.excerpts[:, channel]
        if abs(high + low) < _MOST_LOPSIDED * peak and abs(np.diff(excerpts)).max() > _LEAP * peak:
            pieces = leaping_pieces(excerpts / peak, rate_hz=clues.rate_hz, least=_LEAP)
            is_likely = stand_out(pieces) and not _rests_on_rails(pieces)
            if is_likely and _returns(trial := try_mending(pieces, unwrapped)):
                trials[channel] = trial, peak
    helped = sum(trial.helped for trial, _ in trials.values())
    changed = sum(trial.changed for trial, _ in trials.values())
    if not helped or (helped < 0.25 * changed and not clues.vouched):
        return None
    # At full scale, where casts wrap, a single click is evidence enough.
    fewest = 1 if _FULL_SCALE < clues.plain.peak <= 1 else _SURE_PIECES
    if not clues.vouched and (helped < fewest or helped < 0.5 * changed):
        return Suspicion("The signal leaps from one extreme to the other, as overs do when they wrap around.")

    rail = _rail(list(trials.values()), clues.step)
    # The other channels went through the same cast, so one wrapped sample is enough there.
    others = {at for at, peak in enumerate(clues.peaks.max(axis=0)) if 0.7 * rail < peak < 1.01 * rail}
    rails = dict.fromkeys(sorted({*trials} | others - {level.channel for level in clues.plain.levels}), rail)
    return Stage(
        cause="overloaded so that its peaks wrapped around to the opposite sign",
        remedy="moves the samples that it takes for wrapped back by whole ranges",
        levels=tuple(clues.throughout(channel, -rail, rail, "wrapped") for channel in rails),
        undo=partial(unwrap, rails=rails, rate_hz=clues.rate_hz),
        margin_frames=window_frames(clues.rate_hz),
    )


def _rests_on_rails(pieces: Floats) -> bool:
    """Whether leaps land on the rail itself. A wrapped peak lands anywhere near it."""
    landings = pieces[:, 1:][abs(np.diff(pieces)) > _LEAP]
    return len(landings) >= 4 and bool(np.mean(abs(landings) > 0.999) > 0.6)


def _returns(trial: Trial) -> bool:
    """Every wrapped peak comes back, so leaps go both ways. Those of a sawtooth all go one way."""
    steps = np.diff(trial.recorded)
    up, down = np.count_nonzero(steps > 1), np.count_nonzero(steps < -1)
    return trial.changed > 0 and bool(min(up, down) >= 0.4 * max(up, down))


def _rail(trials: list[tuple[Trial, float]], step: float) -> float:
    """Half the range: full scale if that fits, and else the size of shift that predicts best."""
    peak = max(peak for _, peak in trials)
    recorded = np.vstack([trial.recorded * own / peak for trial, own in trials])
    turns = np.vstack([np.round((trial.mended - trial.recorded) / 2) for trial, _ in trials])
    rail = 1.0
    for _ in range(4):
        taps, spread = predictor_of(recorded + 2 * rail * turns)
        unshifted, shift = (errors_of(part, taps) / spread[:, None] for part in (recorded, 2 * turns))
        weights = 1 / (1 + ((unshifted + rail * shift) / 4) ** 2)  # wrong shifts must not count
        certainty = float(np.sum(weights * shift**2)) + 1e-9
        rail = float(np.clip(-np.sum(weights * unshifted * shift) / certainty, 1, 1 + _MOST_LOPSIDED))
    rail, error = rail * peak, peak * (4 / np.sqrt(certainty) + 1e-3) + step
    # Of the rails that fit, a power of two is by far the likeliest: an integer format's own.
    power_of_two = 2.0 ** np.ceil(np.log2(peak) - 1e-9)
    return float(power_of_two) if abs(power_of_two - rail) < error else rail
