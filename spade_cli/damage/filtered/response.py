"""One general filter, given by its inverse: (1 + a/s + b/s²) · (1 + cs + ds²) · exp(Σ bells and shelves).

Here s is j times the frequency. The first two factors undo a low-cut and a high-cut. The exponential of a
stable response has minimum phase, so the filter and its inverse are both stable whatever its weights.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, Samples

Spectra = NDArray[np.complex64]

LOW_HZ, HIGH_HZ = 100.0, 3000.0  # the units of s in the first two factors, which keep their weights near 1
CUTS = 4  # a, b, c and d
MARGIN_S = 0.3
_BELLS_HZ = 150 * 2 ** np.arange(0, 7.1, 0.75)
_SHELVES_HZ = (150, 600, 2400)
_TILT = (-0.4, -1.6, -1.0)  # their weights
_LEAK_HZ = 0.5  # a low-cut far under this would ring for longer than any block, and counts as none
_TABLE_SIZE = 2048  # frequencies at which a long transform's tone is computed; it is smooth between them
# What a low-cut took under this stays lost. Lower keeps the tops more level, until rumble swamps them.
_LOST_HZ, _LOST_SHARE_OF_CORNER = 6.0, 0.05


def fast_size(least: int) -> int:
    power = 1 << (least - 1).bit_length()
    return min(size for size in (power * 9 // 16, power * 5 // 8, power * 3 // 4, power) if size >= least)


def spectra_of(rows: NDArray[np.float32], size: int) -> Spectra:
    """As np.fft.rfft, which works in double precision, five times as slowly, unless it is told to scale."""
    spectra = np.asarray(np.fft.rfft(rows, size, norm="forward"), np.complex64)
    spectra *= size
    return spectra


def tones(frequencies_hz: NDArray[np.floating], rate_hz: int) -> Spectra:
    """The bells and shelves, shaped (terms, frequencies)."""
    s = 1j * frequencies_hz
    bells = [s * hz / (s * s + s * hz + hz * hz) for hz in _BELLS_HZ if hz < 0.42 * rate_hz]
    return np.array(bells + [hz / (s + hz) for hz in _SHELVES_HZ], np.complex64)


def integrators(size: int, rate_hz: int, lost_hz: float) -> Spectra:
    """1/s and 1/s² for a real transform. They fade out under `lost_hz` with no phase, which tilts no top."""
    f = np.arange(size // 2 + 1, dtype=np.float32) * np.float32(rate_hz / size / LOW_HZ)
    twice = -f * f / (np.square(f * f) + np.float32((lost_hz / LOW_HZ) ** 4))
    return np.array([1j * f * twice, twice], np.complex64)


@dataclass(frozen=True)
class Response:
    weights: tuple[float, ...]  # a, b, c, d, and one for each of `tones`
    rate_hz: int

    @classmethod
    def of(
        cls, rate_hz: int, *, low_hz: float = 0, high_hz: float = np.inf, high_poles: int = 2, tilt: float = 0
    ) -> "Response":
        """A tilt of 1 is a radio's de-emphasis, 6 dB for each octave of speech."""
        low, high = low_hz / LOW_HZ, HIGH_HZ / high_hz
        bells = [0.0] * (len(tones(np.zeros(1), rate_hz)) - len(_SHELVES_HZ))
        high_cut = (high, 0.0) if high_poles == 1 else (2**0.5 * high, high**2)
        return cls((2**0.5 * low, low**2, *high_cut, *bells, *(tilt * w for w in _TILT)), rate_hz)

    def undone(self, samples: Samples) -> Samples:
        size = fast_size(len(samples) + min(round(MARGIN_S * self.rate_hz), len(samples)))
        lost_hz = max(_LOST_HZ, _LOST_SHARE_OF_CORNER * LOW_HZ * self.weights[1] ** 0.5)
        lows = 1 + np.array(self.weights[:2], np.float32) @ integrators(size, self.rate_hz, lost_hz)
        gains, mean = lows * _tone(self, size), samples.mean(axis=0)  # a mean would ring at the ends
        return np.asarray(_convolved(samples - mean, gains, size) + gains[0].real * mean)

    def applied(self, samples: Samples) -> Samples:
        size = fast_size(len(samples) + round(MARGIN_S * self.rate_hz))
        f = np.arange(size // 2 + 1, dtype=np.float32) * np.float32(self.rate_hz / size)
        return _convolved(samples, self._low_cut(f) / _tone(self, size), size)

    def gains(self, frequencies_hz: Floats) -> Floats:
        return np.asarray(abs(self._low_cut(frequencies_hz) / self.tone(frequencies_hz)))

    def tone(self, frequencies_hz: Floats) -> Spectra:
        """The inverse without its first factor."""
        s, (c, d, *weights) = 1j / HIGH_HZ * frequencies_hz, self.weights[2:]
        return np.asarray(
            (1 + c * s + d * s * s) * np.exp(np.array(weights) @ tones(frequencies_hz, self.rate_hz))
        )

    def _low_cut(self, frequencies_hz: NDArray[np.floating]) -> Spectra:
        s = (1j * frequencies_hz + _LEAK_HZ) / LOW_HZ
        return np.asarray(s * s / (s * s + self.weights[0] * s + self.weights[1]))


def _tone(response: Response, size: int) -> Spectra:
    table = _table(response, min(_TABLE_SIZE, size // 64 + 64))
    return np.asarray(np.interp(np.fft.rfftfreq(size, 1 / response.rate_hz), *table), np.complex64)


@lru_cache(16)
def _table(response: Response, count: int) -> tuple[Floats, Spectra]:
    frequencies_hz = np.linspace(0, 1, count) ** 2 * response.rate_hz / 2
    return frequencies_hz, response.tone(frequencies_hz)


def _convolved(samples: Samples, gains: Spectra, size: int) -> Samples:
    spectra = spectra_of(samples.T.astype(np.float32), size)
    return np.fft.irfft(spectra * gains, size)[:, : len(samples)].T.astype(np.float64)
