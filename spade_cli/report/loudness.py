"""Loudness after ITU-R BS.1770, so that neither side of a comparison wins by being louder."""

import math

import numpy as np

from spade_cli.arrays import Samples

# The standard's two filters at 48 kHz, as numerator and denominator: a shelf for the head, and a low cut.
_FILTER_RATE_HZ = 48_000
_K_WEIGHTING = (
    ((1.53512485958697, -2.69169618940638, 1.19839281085285), (1.0, -1.69065929318241, 0.73248077421585)),
    ((1.0, -2.0, 1.0), (1.0, -1.99004745483398, 0.99007225036621)),
)
_RINGING_S = 0.1
_HOP_S, _HOPS_IN_BLOCK = 0.1, 4
_GATE = 0.1  # blocks with less than this share of the mean power are pauses


def matching_gain(samples: Samples, *, to: Samples, rate_hz: int) -> float:
    """The factor that makes `samples` as loud as `to`; 1 if either is silent."""
    own, wanted = _power(samples, rate_hz), _power(to, rate_hz)
    return math.sqrt(wanted / own) if own and wanted else 1.0


def _power(samples: Samples, rate_hz: int) -> float:
    """The standard's absolute gate is left out, since it would make the result depend on the gain."""
    energy = np.square(_weighted(samples, rate_hz)).sum(axis=1)
    hop = max(1, round(_HOP_S * rate_hz))
    blocks = np.lib.stride_tricks.sliding_window_view(energy, min(_HOPS_IN_BLOCK * hop, len(energy)))
    powers = blocks[::hop].mean(axis=1)
    return float(powers[powers >= _GATE * powers.mean()].mean())


def _weighted(samples: Samples, rate_hz: int) -> Samples:
    """Filtering the spectrum gives the same response at any sample rate."""
    size = 1 << math.ceil(math.log2(len(samples) + _RINGING_S * rate_hz))
    cycles_per_sample = np.minimum(np.fft.rfftfreq(size, 1 / rate_hz) / _FILTER_RATE_HZ, 0.5)
    z = np.exp(2j * np.pi * cycles_per_sample)
    response = np.prod([np.polyval(b, z) / np.polyval(a, z) for b, a in _K_WEIGHTING], axis=0)
    return np.fft.irfft(np.fft.rfft(samples, size, axis=0) * response[:, None], size, axis=0)[: len(samples)]
