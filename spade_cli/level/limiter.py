"""A look-ahead limiter: one smooth gain for all channels, which is exactly 1 away from the peaks.

Each frame needs some reduction, in decibels, for its true peak to lie under the ceiling. That need is held
for `_ATTACK_S` on either side and then let go at a steady rate. Averaging the result over no more than
`_ATTACK_S` on either side rounds its corners, yet leaves every frame at least the reduction that it needs.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Samples

CEILING_DB = -0.5
"""Of the true peak. The margin is about what fourfold oversampling can miss."""
_ATTACK_S = 0.005
_RELEASE_DB_PER_S = 200
"""A quicker attack or release keeps more of the loudness; a slower one distorts the bass less."""
_BLOCK_SAMPLES = 1 << 17
_REACH = 16  # of the interpolation, in frames on either side


def _interpolator(fraction: float) -> NDArray[np.float64]:
    """A windowed sinc that gives the signal `fraction` of a frame after a sample."""
    distance = np.arange(-_REACH, _REACH + 1) - fraction
    taps = np.sinc(distance) * np.cos(np.pi * distance / (2 * _REACH + 2)) ** 2
    return np.asarray(taps / taps.sum())


_INTERPOLATORS = [_interpolator(fraction) for fraction in (0.25, 0.5, 0.75)]
_MOST_OVERSHOOT = max(float(np.abs(taps).sum()) for taps in _INTERPOLATORS)

Curve = NDArray[np.float64]


class Limiter:
    def __init__(self, rate_hz: int, ceiling_db: float = CEILING_DB) -> None:
        self.deepest_db = 0.0
        """The largest reduction so far."""
        self._ceiling = 10 ** (ceiling_db / 20)
        self._half_attack = max(1, round(_ATTACK_S * rate_hz / 2))
        self._release_db_per_frame = _RELEASE_DB_PER_S / rate_hz

    def limited(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """As many frames as came in, with no delay. How they were cut into chunks has no effect."""
        attack = 2 * self._half_attack
        margin, carried_db = 2 * attack + _REACH, 0.0
        for window in _windows(chunks, margin):
            block = window[margin:-margin]
            held_db = _running_max(self._needed_db(window), 2 * attack + 1)
            held_db[0] = max(held_db[0], carried_db)
            if not held_db.any():
                yield block
                continue
            ramp_db = self._release_db_per_frame * np.arange(len(held_db))
            released_db = np.maximum.accumulate(held_db + ramp_db) - ramp_db
            carried_db = float(released_db[len(block)])  # where the next window's curve begins
            reduction_db = _running_mean(_running_mean(released_db, attack + 1), attack + 1)
            self.deepest_db = max(self.deepest_db, float(reduction_db.max()))
            yield block * (10 ** (-reduction_db / 20))[:, np.newaxis]

    def _needed_db(self, window: Samples) -> Curve:
        """For all but `_REACH` frames at either end."""
        peaks = np.full(len(window) - 2 * _REACH, self._ceiling)
        for channel in np.ascontiguousarray(window.T):
            if np.abs(channel).max() * _MOST_OVERSHOOT > self._ceiling:
                np.maximum(peaks, np.abs(channel[_REACH:-_REACH]), out=peaks)
                for taps in _INTERPOLATORS:
                    np.maximum(peaks, np.abs(np.correlate(channel, taps)), out=peaks)
        return np.asarray(20 * np.log10(peaks / self._ceiling))


def _windows(chunks: Iterable[Samples], margin: int) -> Iterator[Samples]:
    """Blocks of one length, each with `margin` frames around it. Beyond the ends lies silence."""
    waiting = None
    for chunk in chunks:
        silence = np.zeros((margin, chunk.shape[1]))
        waiting = np.concatenate([silence if waiting is None else waiting, chunk])
        frames = max(_BLOCK_SAMPLES // chunk.shape[1], 4 * margin)
        while len(waiting) >= frames + 2 * margin:
            yield waiting[: frames + 2 * margin]
            waiting = waiting[frames:]
    if waiting is not None and len(waiting) > margin:
        yield np.concatenate([waiting, silence])


def _running_max(values: Curve, width: int) -> Curve:
    """
    >>> _running_max(np.array([0.0, 0, 0, 2, 0, 0, 0, 1]), 3)
    array([0., 2., 2., 2., 0., 1.])
    """
    covered = 1
    while covered < width:
        shift = min(covered, width - covered)
        values, covered = np.maximum(values[:-shift], values[shift:]), covered + shift
    return values


def _running_mean(values: Curve, width: int) -> Curve:
    sums = np.concatenate([[0], np.cumsum(values)])
    return np.asarray((sums[width:] - sums[:-width]) / width)
