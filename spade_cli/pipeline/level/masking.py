"""The gain curve, between two bounds, whose distortion the sound masks best.

A cut c, which is one minus the gain, takes c·x from each channel x. A slow cut pumps and loses loudness; a
quick one distorts. So the cut is chosen to make c·x small in a short-time spectrum in which each bin counts
for less the louder x is there. Under a pure tone that is a steady gain; under a drum, a brief dip.

It is a least-squares problem with bounds, solved by ADMM: one step filters what is taken away, the next
finds the cut within the bounds that comes closest to that, and the dual variable brings the two together.
"""

import math

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Samples

Curve = NDArray[np.float64]
_Signals = NDArray[np.float32]  # shaped (channels, frames)

_FRAME_S = 0.02
ROUNDS = 16
_STIFFNESS = 0.2
"""ADMM's ρ, against the typical weight. More keeps the cut nearer its slow start: purer, but quieter."""
_MASKING_POWER = 0.6
_MASKING_FLOOR = 1e-4
"""A bin's weight is its share of the power, or at least the floor, to minus this power."""
_INERTIA = 0.1
"""Near a zero crossing any cut fits. This share of the mean power keeps it where it was."""
_FAINTEST_CHANNEL = 0.03


def hop_frames(rate_hz: int) -> int:
    return max(8, 1 << math.ceil(math.log2(max(1, _FRAME_S * rate_hz / 2))))


def best_hidden_cut(
    samples: Samples, *, least: Curve, most: Curve, start: Curve, hop: int, rounds: int
) -> Curve:
    """All hold a whole number of hops. `start` is a smooth cut within the bounds."""
    # Only the hops that may be cut are worked on, with their neighbours.
    may_cut = most.reshape(-1, hop).any(axis=1)
    chosen = np.repeat(np.convolve(may_cut, np.ones(3))[1:-1] > 0, hop)
    low, high, cut = (curve[chosen].astype(np.float32) for curve in (least, most, start))
    x = _evenly_loud(samples[chosen])
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
    passed = _hidden_share(_spectra(x, window))
    energy = np.square(x).sum(axis=0) + _INERTIA
    taken, disagreement = cut * x, np.zeros_like(x)
    for _ in range(rounds):
        wanted = _signals(passed * _spectra(taken - disagreement, window), window) + disagreement
        cut = np.clip(((x * wanted).sum(axis=0) + _INERTIA * cut) / energy, low, high)
        taken = cut * x
        disagreement = wanted - taken
    result = np.zeros(len(samples))
    result[chosen] = cut
    return np.asarray(np.clip(result, least, most))


def _evenly_loud(samples: Samples) -> _Signals:
    """A quiet channel gets the same cut, so it gets the same weight."""
    levels = np.sqrt(np.square(samples).mean(axis=0))
    return np.ascontiguousarray(
        (samples / np.maximum(levels, _FAINTEST_CHANNEL * levels.max())).T, np.float32
    )


def _hidden_share(spectra: NDArray[np.complex64]) -> _Signals:
    power = np.square(np.abs(spectra))
    for _ in range(2):
        power[..., 1:-1] = power[..., 1:-1] / 2 + (power[..., 2:] + power[..., :-2]) / 4
    log_weight = -_MASKING_POWER * np.log(
        power / (power.mean(axis=-1, keepdims=True) + 1e-12) + _MASKING_FLOOR
    )
    weight = np.exp(log_weight - log_weight.mean(axis=-1, keepdims=True))
    return np.asarray(_STIFFNESS / (weight + _STIFFNESS), np.float32)


def _spectra(signals: _Signals, window: _Signals) -> NDArray[np.complex64]:
    hop = len(window) // 2
    padded = np.pad(signals, ((0, 0), (hop, hop)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop, axis=1)[:, ::hop]
    return np.asarray(np.fft.rfft(frames * window, norm="ortho"), np.complex64)


def _signals(spectra: NDArray[np.complex64], window: _Signals) -> _Signals:
    hop = len(window) // 2
    frames = np.fft.irfft(spectra, norm="ortho") * window
    return np.asarray(frames[:, :-1, hop:] + frames[:, 1:, :hop], np.float32).reshape(len(frames), -1)
