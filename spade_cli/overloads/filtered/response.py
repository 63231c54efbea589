"""A filter, given by its inverse as a weighted sum of fixed terms.

With s the frequency in hertz times j, the inverse of a high-pass is 1 + a/s + b/s², that of a low-pass is
1 + cs + ds², and a shelf's is 1 plus a one-pole low-pass. Their products need hardly any further terms, so
one linear fit covers them all.
"""

from functools import cache, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats

Spectrum = NDArray[np.complex128]

LOW_HZ, HIGH_HZ = 100.0, 3000.0  # they only keep the weights near 1
SHELVES_HZ = (100.0, 200.0, 400.0, 800.0, 1600.0, 3200.0)
ONE, SUM, DOUBLE_SUM, SLOPE, BEND, FIRST_SHELF = range(6)
TERMS = FIRST_SHELF + len(SHELVES_HZ)

_STEEPEST = 2.9  # in poles; two with a Q of 1.2 reach it
_HIGHEST_CUT_HZ = 480.0  # of a high-pass
_MOST_SMOOTHING = 0.5  # an inverse that dulls the treble stills any top, by hiding its hiss
_HIGHEST_SHELF = 5.0


def terms(frequencies_hz: NDArray[np.floating]) -> Spectrum:
    """Shaped (terms, frequencies)."""
    s = 1j * np.maximum(frequencies_hz, 1e-3)
    powers = [np.ones(len(s)), LOW_HZ / s, (LOW_HZ / s) ** 2, s / HIGH_HZ, (s / HIGH_HZ) ** 2]
    return np.array([*powers, *(corner / (s + corner) for corner in SHELVES_HZ)])


def inverse(weights: Floats, fft_size: int, rate_hz: int) -> Spectrum:
    """The inverse filter at each frequency of a real transform."""
    return _inverse(tuple(weights.tolist()), fft_size, rate_hz).copy()


@lru_cache(maxsize=3)
def _inverse(weights: tuple[float, ...], fft_size: int, rate_hz: int) -> Spectrum:
    parts = np.array_split(
        np.fft.rfftfreq(fft_size, 1 / rate_hz), 1 + fft_size // 16384
    )  # to bound the memory
    return np.concatenate([np.array(weights) @ terms(part) for part in parts])


def summed(signals: Floats, rate_hz: int) -> Floats:
    """The term SUM applied in time, along the last axis."""
    return np.asarray((np.cumsum(signals, axis=-1) - signals / 2) * (2 * np.pi * LOW_HZ / rate_hz))


_FREQUENCIES_HZ = np.geomspace(1, 16000, 600)
_TERMS_AT_FREQUENCIES = terms(_FREQUENCIES_HZ)


@cache
def common_filters() -> Floats:
    """Where the fit starts: near enough to any filter that it should find. Shaped (filters, terms)."""

    def sections(one_pole: list[float], two_poles: list[float]) -> list[list[float]]:
        return [[1, 0, 0], *([1, a, 0] for a in one_pole), *([1, 2**0.5 * a, a * a] for a in two_poles)]

    high_passes = sections(
        [hz / LOW_HZ for hz in (8, 18, 30, 45, 65, 95, 140)],
        [hz / LOW_HZ for hz in (25, 40, 52, 65, 80, 100, 120, 150, 180, 215, 255, 300, 350, 400, 460)],
    )
    low_passes = sections(
        [HIGH_HZ / hz for hz in (700, 1100, 1600, 2300, 3500, 6000)],
        [HIGH_HZ / hz for hz in (1800, 2500, 3400, 4800)],
    )
    filters = []
    for (row, high), (column, low) in product(enumerate(high_passes), enumerate(low_passes)):
        if row == 0 or column == 0 or (high[2] > 1 and low[2]):  # both together are a telephone
            # From 1/s² up to s², in units of LOW_HZ.
            scale = HIGH_HZ / LOW_HZ
            powers = np.convolve(high[::-1], np.array(low) / [1, scale, scale**2])
            filters.append(np.pad((powers * [1, 1, 1, scale, scale**2])[[2, 1, 0, 3, 4]], (0, TERMS - 5)))
    for shelf, gain in product(range(FIRST_SHELF, TERMS), (0.3, 0.5, 0.72, 1.4, 2, 3)):
        filters.append(np.eye(TERMS)[ONE] + (gain - 1) * np.eye(TERMS)[shelf])
    return np.array([weights for weights in filters if is_plausible(weights)])


def gains(weights: Floats) -> Floats:
    """The filter's gain at each of `_FREQUENCIES_HZ`."""
    return np.asarray(1 / abs(weights @ _TERMS_AT_FREQUENCIES))


def is_plausible(weights: Floats) -> bool:
    """Whether this is a stable and gentle filter. A resonance can flatten the crests of any one note."""
    if weights[ONE] <= 0 or weights[:FIRST_SHELF].min() < 0 or weights[FIRST_SHELF:].sum() <= -weights[ONE]:
        return False
    if weights[-2:].clip(0).sum() > _MOST_SMOOTHING * weights[ONE]:
        return False
    if max(weights[SUM] / 2, weights[DOUBLE_SUM] ** 0.5) > _HIGHEST_CUT_HZ / LOW_HZ * weights[ONE]:
        return False
    per_octave = np.diff(np.log(gains(weights))) / np.diff(np.log(_FREQUENCIES_HZ))
    return bool(abs(per_octave).max() < _STEEPEST and abs(weights[FIRST_SHELF:]).max() < _HIGHEST_SHELF)


def describe(weights: Floats, rate_hz: int) -> str:
    """By where its gain is 3 dB under its highest."""
    gain = gains(weights)[rate_hz / 2 > _FREQUENCIES_HZ]
    passed = np.flatnonzero(gain > gain.max() / 2**0.5)
    corners = [_hertz(_FREQUENCIES_HZ[at]) for at in passed[[0, -1]] if 0 < at < len(gain) - 1]
    return f"filtered at about {' and '.join(corners)}" if corners else "filtered slightly"


def _hertz(frequency_hz: float) -> str:
    rounded = float(f"{frequency_hz:.2g}")
    return f"{rounded:g} Hz" if rounded < 1000 else f"{rounded / 1000:g} kHz"
