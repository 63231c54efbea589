"""A look-ahead limiter: one gain for all channels, which is exactly 1 away from the peaks.

Each frame needs some gain reduction (a cut) for its true peak to lie under the ceiling. The first stage cuts
at least that, at most what the highest peak within `_SPREAD_S` needs, and in between whatever is least
audible. A gain that moves quickly shifts the true peaks a little, so a second, plain stage catches what is
left.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Mask, Samples
from spade_cli.blocks import blocks
from spade_cli.pipeline.level.masking import ROUNDS, Curve, best_hidden_cut, hop_frames

CEILING_DB = -0.5
"""Of the true peak."""
_MARGIN_DB = 0.15
"""About what eightfold oversampling misses near half the sample rate, where 16 kHz speech has its hiss."""
_SPREAD_S = 0.005
"""Half a period of the bass, so that the gain can stay level under it. More gains nothing."""
_CATCH_S = 0.0005
_OVERDO = 1.12
"""A peak is cut by this much more, in decibels, than it needs. Peaks of one height would look clipped."""
_BLOCK_SAMPLES = 1 << 17
_REACH = 16  # of the interpolation, in frames on either side


def _interpolator(fraction: float) -> NDArray[np.float64]:
    """A sinc under a Kaiser window, as meters use, for the signal `fraction` of a frame after a sample."""
    distance = np.arange(-_REACH, _REACH + 1) - fraction
    taps = np.sinc(distance) * np.i0(9 * np.sqrt(1 - (distance / (_REACH + 1)) ** 2))
    return np.asarray(taps / taps.sum())


_INTERPOLATORS = [_interpolator(eighths / 8) for eighths in range(1, 8)]
_MOST_OVERSHOOT = max(float(np.abs(taps).sum()) for taps in _INTERPOLATORS)


class Limiter:
    def __init__(self, rate_hz: int, ceiling_db: float = CEILING_DB, *, rounds: int = ROUNDS) -> None:
        self.deepest_db = 0.0
        """The largest reduction so far."""
        self._ceiling = 10 ** ((ceiling_db - _MARGIN_DB) / 20)
        self._spread, self._catch = (max(1, round(seconds * rate_hz)) for seconds in (_SPREAD_S, _CATCH_S))
        self._hop, self._rounds = hop_frames(rate_hz), rounds
        self.catch_margin = 4 * self._catch + _REACH
        """The frames that the second stage must see on either side."""

    def limited(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """As many frames as came in, with no delay. How they were cut into chunks has no effect."""
        return self._caught(self._shaped(chunks))

    def hidden_cut(self, window: Samples, near: Mask | None = None) -> Curve:
        """The first stage: one minus the gain, up to a whole hop. `near` names the only peaks that count."""
        hop, spread = self._hop, self._spread
        window = np.pad(window, ((0, -len(window) % hop), (0, 0)))
        if not (least := 1 - self._fitting_gain(window, near) ** _OVERDO).any():
            return least
        most = _running_max(np.pad(least, spread), 2 * spread + 1)
        start = _running_mean(np.pad(most, spread), 2 * spread + 1)
        return best_hidden_cut(window, least=least, most=most, start=start, hop=hop, rounds=self._rounds)

    def catching_gain(self, window: Samples, near: Mask | None = None) -> Curve:
        """The second stage, without `catch_margin` at either end.

        Averaging the cut over no more than it was held leaves each frame at least what it needs.
        """
        width = 2 * self._catch + 1
        held = _running_max(1 - self._fitting_gain(window, near)[_REACH:-_REACH], 2 * width - 1)
        return 1 - _running_mean(_running_mean(held, width), width)

    def _shaped(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        hop, margin = self._hop, 4 * self._hop
        fade, handed_over = np.linspace(0, 1, hop), None
        for window in _windows(chunks, margin):
            block, cut = window[margin:-margin], self.hidden_cut(window)[margin:]
            if handed_over is not None:  # two windows agree closely on their overlap, but not exactly
                cut[:hop] = fade * cut[:hop] + (1 - fade) * handed_over
            gain, handed_over = 1 - cut[: len(block)], cut[len(block) :][:hop]
            self.deepest_db = max(self.deepest_db, -20 * math.log10(max(gain.min(), 1e-30)))
            yield block * gain[:, np.newaxis]

    def _caught(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        margin = self.catch_margin
        for window in _windows(chunks, margin):
            yield window[margin:-margin] * self.catching_gain(window)[:, np.newaxis]

    def _fitting_gain(self, window: Samples, near: Mask | None) -> Curve:
        """Of each frame by itself."""
        peaks = np.full(len(window), self._ceiling)
        for channel in np.ascontiguousarray(window.T):
            if np.abs(channel).max() * _MOST_OVERSHOOT > self._ceiling:
                np.maximum(peaks, np.abs(channel), out=peaks)
                for taps in _INTERPOLATORS:
                    np.maximum(peaks, np.abs(np.correlate(channel, taps, "same")), out=peaks)
        if near is not None:  # a sample's true peak may lie just before it
            counted = _running_max(np.pad(near * 1.0, (1, 1 + len(window) - len(near))), 3)
            peaks[counted == 0] = self._ceiling
        return np.asarray(self._ceiling / peaks)


def _windows(chunks: Iterable[Samples], margin: int) -> Iterator[Samples]:
    """Blocks of one length, each with `margin` frames around it. Beyond the ends lies silence."""
    rest = iter(chunks)
    if (first := next(rest, None)) is None:
        return
    frames = margin * max(_BLOCK_SAMPLES // first.shape[1] // margin, 4)
    for window, _, core in blocks(chain([first], rest), frames, before=margin, after=margin, shortest=margin):
        yield np.pad(window, ((margin - core.start, core.stop + margin - len(window)), (0, 0)))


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
