"""Wraparound shows as leaps from one rail to the other that vanish when the samples between are shifted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spade_cli.arrays import Floats, quantile
from spade_cli.damage.leaps import (
    LEAP,
    Trial,
    leaping_parts,
    leaping_pieces,
    stand_out,
    try_mending,
    where_it_holds,
)
from spade_cli.damage.passage import Passage
from spade_cli.damage.prediction import errors_of, predictor_of, window_frames
from spade_cli.damage.step import Finding, Step
from spade_cli.damage.wrapped.undo import blurred, unwrap, unwrapped

_MOST_LOPSIDED = 0.2  # the two rails are equal, but a few crossings need not come close to both
_CODED_LEAP, _FEWEST_CODED_LEAPS = 1.0, 8  # times the peak
_RINGS = 1.12  # times half a leap: a higher peak lies beyond the rail
_MOST_CODED_SHARE = 0.25  # of the samples, shifted
_BLUR_FRAMES = 48
_SURE_PIECES = 2
_FULL_SCALE = 0.95
_DOUBT = "The sound jumps from one extreme to the other, as when a digital overload wraps around."


def find_wraparound(passage: Passage) -> Iterator[Finding]:
    yield from filter(None, map(_finding, leaping_parts(passage)))


def _finding(part: Passage) -> Finding | None:
    excerpts, peak = part.rows[part.loudest, 0], float(part.peaks.max())
    if abs(excerpts.max() + excerpts.min()) >= _MOST_LOPSIDED * peak:
        return None
    # Both ends of an exact leap lie within the rails. After a codec they ring beyond them, unevenly.
    is_leap = abs(np.diff(excerpts)) > _CODED_LEAP * peak
    middles = abs(np.diff(excerpts))[is_leap] / 2
    if not len(middles):
        return None
    is_coded = peak > _RINGS * quantile(middles, 0.9) and len(middles) >= _FEWEST_CODED_LEAPS
    return _tried(part, excerpts, quantile(middles, 0.8) if is_coded else peak, is_coded=is_coded)


def _tried(part: Passage, excerpts: Floats, peak: float, *, is_coded: bool) -> Finding | None:
    """`peak` is a little under the rail, or on it."""
    pieces = leaping_pieces(excerpts / peak, rate_hz=part.rate_hz, least=LEAP)
    if (
        not stand_out(pieces)
        or _rests_on_rails(pieces)
        or not _returns(trial := try_mending(pieces, unwrapped))
    ):
        return None
    if is_coded and np.mean(trial.mended != trial.recorded) > _MOST_CODED_SHARE:  # a square wave rings too
        return None
    if not trial.helped or (trial.helped < 0.25 * trial.changed and not part.vouched):
        return None
    # At full scale, where casts wrap, a single click is evidence enough.
    fewest = 1 if _FULL_SCALE < peak <= 1 else _SURE_PIECES
    is_sure = part.vouched or trial.helped >= max(fewest, 0.5 * trial.changed)
    blur = _blur(pieces) if is_coded else None
    rail = _rail(trial, peak, part.code, blur)
    step = Step(
        repair="wraparound",
        level_kind="wrapped",
        cause="overloaded so that its peaks wrapped around to the opposite extreme",
        remedy="moves the wrapped samples back to where they belong",
        undo=partial(unwrap, rail=rail, rate_hz=part.rate_hz, blur=blur),
        margin_frames=window_frames(part.rate_hz),
        lower=-rail,
        upper=rail,
    )
    return where_it_holds(step, part, None if is_sure else _DOUBT)


def _rests_on_rails(pieces: Floats) -> bool:
    """Whether leaps end on the rail itself, as flips do. A wrapped peak lands anywhere near it."""
    ends = np.maximum(abs(pieces[:, 1:]), abs(pieces[:, :-1]))[abs(np.diff(pieces)) > LEAP]
    return len(ends) >= 4 and bool(np.mean(ends > 0.9998) > 0.9)


def _returns(trial: Trial) -> bool:
    """Every wrapped peak comes back, so leaps go both ways. Those of a sawtooth all go one way."""
    steps = np.diff(trial.recorded)
    up, down = np.count_nonzero(steps > 1), np.count_nonzero(steps < -1)
    return trial.changed > 0 and bool(min(up, down) >= 0.4 * max(up, down))


def _blur(pieces: Floats) -> Floats:
    """A low-pass up to where the leaps' spectrum ends. Their differences would be white."""
    powers = np.sum(abs(np.fft.rfft(np.diff(pieces) * np.hanning(pieces.shape[1] - 1))) ** 2, axis=0)
    usual = quantile(powers[len(powers) // 8 : len(powers) // 2])
    band = (np.flatnonzero(powers >= usual / 8)[-1] + 1) / len(powers)
    return np.asarray(
        band * np.sinc(band * np.arange(-_BLUR_FRAMES, _BLUR_FRAMES + 1)) * np.hanning(2 * _BLUR_FRAMES + 1)
    )


def _rail(trial: Trial, peak: float, code: float, blur: Floats | None) -> float:
    """Half the range: full scale if that fits, and else the size of shift that predicts best."""
    recorded, turns = trial.recorded, np.round((trial.mended - trial.recorded) / 2)
    turns = np.array([blurred(row, blur) for row in turns])
    rail, lowest = 1.0, 1.0 if blur is None else 1 - _MOST_LOPSIDED
    for _ in range(4):
        taps, spread = predictor_of(recorded + 2 * rail * turns)
        unshifted, shift = (errors_of(part, taps) / spread[:, None] for part in (recorded, 2 * turns))
        weights = 1 / (1 + ((unshifted + rail * shift) / 4) ** 2)  # wrong shifts must not count
        certainty = float(np.sum(weights * shift**2)) + 1e-9
        rail = float(
            np.clip(-np.sum(weights * unshifted * shift) / certainty, lowest, 2 + _MOST_LOPSIDED - lowest)
        )
    rail, error = rail * peak, peak * (4 / np.sqrt(certainty) + 1e-3) + code
    # Of the rails that fit, a power of two is by far the likeliest: an integer format's own.
    power_of_two = 2.0 ** np.ceil(np.log2(peak) - 1e-9)
    return float(power_of_two) if abs(power_of_two - rail) < error else rail
