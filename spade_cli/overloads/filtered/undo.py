"""Undo the filter so that the tops are flat again, and put the declipper's change through it."""

from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Samples
from spade_cli.overloads.filtered import response
from spade_cli.overloads.filtered.response import DOUBLE_SUM, LOW_HZ, SUM
from spade_cli.overloads.filtered.tops import Tops, mark_tops
from spade_cli.overloads.stage import Undone

MARGIN_S = 0.35
_CELL_S = 0.005
_TREND_S, _SHORTEST_TREND_S = 0.3, 0.08  # longer keeps the tops more level, until it brings up the hiss
_MOST_HIGH_GAIN = 80.0  # beyond this the inverse of a low-pass would be mostly hiss


class Filter(NamedTuple):
    weights: Floats  # of the inverse, scaled so that the filter's highest gain is 1
    rate_hz: int

    def undone(self, signal: Floats) -> Floats:
        """What a high-pass took under a few hertz is lost, so the result wanders a little."""
        rest = self.weights.copy()
        rest[[SUM, DOUBLE_SUM]] = 0
        if rest[1:].any():
            size = self._fft_size(len(signal))
            inverse = response.inverse(rest, size, self.rate_hz)
            inverse /= 1 + (abs(inverse) / _MOST_HIGH_GAIN) ** 4
            undone = np.fft.irfft(np.fft.rfft(signal, size) * inverse, size)[: len(signal)]
        else:
            undone = rest[0] * signal
        if self.weights[SUM] or self.weights[DOUBLE_SUM]:
            once = response.summed(signal - signal.mean(), self.rate_hz)
            sums = self.weights[SUM] * once + self.weights[DOUBLE_SUM] * response.summed(once, self.rate_hz)
            undone += sums - self._trend(sums)
        return undone

    def applied(self, change: Samples, *, channels: list[int], least: float) -> Samples:
        """Changes under `least` are dropped, so that samples far from any peak stay as they are."""
        size = self._fft_size(len(change))
        gains, redone = 1 / response.inverse(self.weights, size, self.rate_hz), change.copy()
        for channel in channels:
            if change[:, channel].any():
                filtered = np.fft.irfft(np.fft.rfft(change[:, channel], size) * gains)[: len(change)]
                redone[:, channel] = filtered * (abs(filtered) >= least)
        return redone

    def _fft_size(self, frames: int) -> int:
        """A whole block is a power of two long, and its margins take up what wraps around."""
        is_block = frames.bit_count() == 1 and frames > 4 * MARGIN_S * self.rate_hz
        return frames if is_block else 1 << round(frames + MARGIN_S * self.rate_hz).bit_length()

    def _trend(self, sums: Floats) -> Floats:
        """A parabola fitted around each moment. It has no phase, so taking it away tilts no top."""
        corner_hz = LOW_HZ * np.sqrt(self.weights[DOUBLE_SUM])
        cell = max(1, min(round(_CELL_S * self.rate_hz), len(sums) // 8))
        reach = round(np.clip(40 / max(corner_hz, 1), _SHORTEST_TREND_S, _TREND_S) * self.rate_hz / cell)
        means = sums[: len(sums) // cell * cell].reshape(-1, cell).mean(axis=1)
        times = np.linspace(-1, 1, 2 * reach + 1)
        kernels = [np.cos(np.pi / 2 * times) ** 2 * times**power for power in range(5)]

        def around(values: Floats, power: int) -> Floats:
            return np.correlate(np.pad(values, reach), kernels[power])

        moments = np.stack([around(np.ones(len(means)), power) for power in range(5)], axis=1)
        targets = np.stack([around(means, power) for power in range(3)], axis=1)
        height, slope, bend = np.linalg.solve(
            moments[:, np.add.outer(*[range(3)] * 2)], targets[..., None]
        ).T[0]
        nearest = np.minimum(np.arange(len(sums)) // cell, len(means) - 1)
        offsets = ((np.arange(len(sums)) + 0.5) / cell - 0.5 - nearest) / reach
        return np.asarray(height[nearest] + offsets * (slope[nearest] + offsets * bend[nearest]))


def unfilter(samples: Samples, _start_frame: int, *, found: Filter, tops: dict[int, Tops]) -> Undone:
    """`tops` holds those of each channel that clipped."""
    undone, marks = samples.copy(), np.zeros(samples.shape, np.int8)
    for channel, own in tops.items():
        undone[:, channel] = signal = found.undone(samples[:, channel])
        marks[:, channel] = mark_tops(signal, own, found.rate_hz)
    return Undone(undone, marks, marks)
