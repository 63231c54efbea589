"""Estimate the inverse of a saturation curve from the saturated sound alone.

Distortion fills the gaps in a spectrum. So the inverse g is the curve under which g(y) is likeliest as
Gaussian sound with its own smoothed spectrogram as variance: it minimises Σ log variance - Σ log g′(y).
The second sum is the change of variables, without which g would squash everything to silence.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spade_cli.arrays import Floats

Spectra = NDArray[np.complex64]
Powers = NDArray[np.float32]

# As shares of a side's top. The slope is 1 up to the first, and may rise between each and the next.
KNOTS = 1 - np.array([0.85, 0.68, 0.53, 0.41, 0.31, 0.225, 0.16, 0.11, 0.07, 0.04, 0.02, 0.008, 0.0])
_GRID = np.linspace(0, 1, 1001)
_RISES = np.clip((_GRID - KNOTS[:-1, None]) / np.diff(KNOTS)[:, None], 0, 1)
_BENDS = (np.cumsum(_RISES, axis=1) - _RISES / 2) * _GRID[1]

_POWERS = np.array([9, 9, 3])  # of the quick test's parts

_FRAME_S = 0.04
# A converter or a codec cuts off the top of the spectrum after the curve, and any inverse would seem to
# spoil that silence. A narrower band is safer from this, and holds less evidence.
_HIGHEST_HZ, _WIDEST_SHARE = 7000.0, 0.6
_SMOOTHING = 2  # bins on either side: fewer fit the noise, and more blur the gaps between harmonics
_ROUNDS = 8
_BATCH_SAMPLES = 1 << 16  # judged at once; more take memory, and fewer spend their time in Python
_FLOOR = 1e-9  # of the top's square: no recording is cleaner
_REGULARISER = 0.004  # nats for each sample that a rise moves; it keeps the curve straight under its knee


class Fit(NamedTuple):
    rises: Floats  # of the slope after each knot, shaped (lower and upper, knots - 1)
    tops: tuple[float, float]  # the sizes of the lowest and the highest value that count

    def slopes(self) -> Floats:
        """Shaped (lower and upper, heights from 0 to the top), as is `heights`."""
        return np.asarray(1 + self.rises @ _RISES)

    def heights(self) -> Floats:
        return np.asarray(_GRID + self.rises @ _BENDS)

    def gains(self, excerpts: Floats, rate_hz: int) -> Floats:
        """What straightening gains in each excerpt, in log likelihood for each sample."""
        size = max(_BATCH_SAMPLES // excerpts.shape[1], 1)
        batches = (excerpts[at : at + size] for at in range(0, len(excerpts), size))
        return np.concatenate([self._gains(batch, rate_hz) for batch in batches])

    def _gains(self, excerpts: Floats, rate_hz: int) -> Floats:
        sides = (excerpts > 0).astype(int)
        tops = np.take(self.tops, sides)
        places = np.minimum(abs(excerpts) / tops, 1) * (len(_GRID) - 1)
        below = places.astype(int)
        slopes = self.slopes()[sides, below]
        lifts = (self.heights() - _GRID)[sides, below] + (slopes - 1) * (places - below) * _GRID[1]
        before, after = (
            np.log(_variances(_spectra((signal / max(self.tops)).astype(np.float32), rate_hz))).mean(
                axis=(1, 2)
            )
            for signal in (excerpts, excerpts + np.sign(excerpts) * tops * lifts)
        )
        stretched = _frames(np.log(slopes), rate_hz) * _window(rate_hz, excerpts.shape[1]) ** 2
        return np.asarray((before - after) / 2 + stretched.mean(axis=(1, 2)))


def first_gain(excerpts: Floats, rate_hz: int) -> float:
    """What one step toward a curve of three parts would gain: a gentle bend, and a knee on either side.

    It takes a thirtieth of the fit's time.
    """
    signal = (excerpts / abs(excerpts).max()).astype(np.float32)
    sides = np.maximum(np.stack([-signal, signal]), 0)
    knees = np.square(
        np.square(np.square(sides / (sides.max(axis=(1, 2), keepdims=True) + np.float32(1e-9))))
    )
    rises = np.concatenate([knees, np.square(signal)[None]])
    spectra = _spectra(np.concatenate([signal[None], signal * rises]), rate_hz, overlap=1)
    rows = (spectra * np.sqrt(_weights(spectra[0]))).reshape(4, -1).view(np.float32)
    products = 2 * (rows[1:] @ rows.T).astype(float)
    counts = (_frames(rises, rate_hz, overlap=1) @ _window(rate_hz, signal.shape[1]) ** 2).sum(axis=(1, 2))
    pulls = _band_share(rate_hz) * counts * _POWERS - products[:, 0]
    step = np.linalg.solve(products[:, 1:] + 1e-3 * np.eye(3), pulls)
    steepens = (step * _POWERS)[:2].max() + step[2] * _POWERS[2] > 0
    return float(pulls @ step / (4 * spectra[0].size)) if steepens else 0.0


def fit_curve(excerpts: Floats, tops: tuple[float, float], rate_hz: int) -> Fit:
    scale = max(tops)
    is_upper = excerpts > 0
    sizes = abs(excerpts) / np.where(is_upper, tops[1], tops[0])
    places = np.minimum(sizes, 1) * (len(_GRID) - 1)
    below, share = places.astype(int), (places % 1).astype(np.float32)
    table = np.pad(_BENDS, ((0, 0), (0, 1)), "edge").astype(np.float32)
    bends = table.take(below, axis=1) * (1 - share) + table.take(below + 1, axis=1) * share
    factors = ~is_upper * np.float32(-tops[0] / scale), is_upper * np.float32(tops[1] / scale)
    base = _spectra((excerpts / scale).astype(np.float32), rate_hz)
    parts = np.concatenate([_spectra(bends * factor, rate_hz) for factor in factors])

    # How often each height occurs in each excerpt, as the windows weigh it.
    bins = _frames(np.round(places).astype(int) + is_upper * len(_GRID), rate_hz)
    window = np.broadcast_to(_window(rate_hz, excerpts.shape[1]) ** 2, bins.shape[1:]).ravel()
    counts = _band_share(rate_hz) * np.array(
        [np.bincount(own.ravel(), window, 2 * len(_GRID)) for own in bins]
    )
    rising = np.kron(np.eye(2), _RISES)

    def straightened(rises: Floats) -> Spectra:
        return np.asarray(base + np.tensordot(rises.astype(np.float32), parts, 1))

    rises, flat = np.zeros(len(parts)), parts.reshape(len(parts), -1).view(np.float32)
    occurring, weighted = counts.sum(axis=0), np.empty_like(flat)
    for _ in range(_ROUNDS):
        weights = _weights(straightened(rises))
        np.multiply(flat, np.repeat(weights.ravel(), 2), out=weighted)
        quadratic, linear = 2 * (weighted @ flat.T), 2 * (weighted @ base.ravel().view(np.float32))
        regulariser = _REGULARISER * (rising / (1 + rises @ rising)) @ occurring
        rises = _minimise(quadratic.astype(float), linear + regulariser, rising, occurring, rises)
    return Fit(rises.reshape(2, -1), tops)


def _minimise(quadratic: Floats, linear: Floats, rising: Floats, counts: Floats, start: Floats) -> Floats:
    """Newton's method on x·Qx/2 + l·x - Σ counts · log(1 + x·rising), for x ≥ 0."""
    rising, counts = rising[:, counts > 0], counts[counts > 0]

    def cost(x: Floats) -> float:
        return float(x @ quadratic @ x / 2 + linear @ x - counts @ np.log1p(x @ rising))

    x = start
    for _ in range(8):
        shares = rising / (1 + x @ rising)
        gradient, hessian = quadratic @ x + linear - shares @ counts, quadratic + (shares * counts) @ shares.T
        hessian += np.diag(1e-6 * np.diag(hessian) + 1e-9)
        free, step = (x > 0) | (gradient < 0), np.zeros(len(x))
        for _ in x:  # hold at zero what the step would take under it
            step = -x * ~free
            step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], (gradient + hessian @ step)[free])
            if not (under := free & (x + step < 0)).any():
                break
            free &= ~under
        trials = [np.maximum(x + size * step, 0) for size in (1, 0.5, 0.2, 0.05)]
        if cost(best := min(trials, key=cost)) > cost(x) - 0.1:
            break
        x = best
    return x


def _band_share(rate_hz: int) -> float:
    """The share of the spectrum that is fitted. The change of variables counts by the same share."""
    return min(_WIDEST_SHARE, 2 * _HIGHEST_HZ / rate_hz)


@lru_cache(maxsize=4)
def _window(rate_hz: int, frames: int) -> Powers:
    """Hann's, with a mean square of 1."""
    size = min(1 << max(6, round(np.log2(_FRAME_S * rate_hz))), frames)
    return np.asarray(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 * np.sqrt(8 / 3), np.float32)


def _frames(signals: NDArray[Any], rate_hz: int, overlap: int = 2) -> NDArray[Any]:
    size = len(_window(rate_hz, signals.shape[-1]))
    return sliding_window_view(signals, size, axis=-1)[..., :: size // overlap, :]


def _spectra(signals: Powers, rate_hz: int, overlap: int = 2) -> Spectra:
    frames = _frames(signals, rate_hz, overlap) * _window(rate_hz, signals.shape[-1])
    bins = round(_band_share(rate_hz) * frames.shape[-1] / 2)
    return np.ascontiguousarray(np.fft.rfft(frames, norm="ortho")[..., 1 : 1 + bins], np.complex64)


def _power(spectra: Spectra) -> Powers:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _variances(spectra: Spectra) -> Powers:
    return _smoothed(_power(spectra)) + np.float32(_FLOOR)


def _weights(spectra: Spectra) -> Powers:
    """How much the cost grows with the power of each bin."""
    return _smoothed(np.reciprocal(_variances(spectra)))


def _smoothed(powers: Powers) -> Powers:
    bins = powers.shape[-1]
    padded = np.concatenate(
        [powers[..., _SMOOTHING - 1 :: -1], powers, powers[..., : -_SMOOTHING - 1 : -1]], -1
    )
    total = padded[..., :bins].copy()
    for offset in range(1, 2 * _SMOOTHING + 1):
        total += padded[..., offset : offset + bins]
    return total / np.float32(2 * _SMOOTHING + 1)
