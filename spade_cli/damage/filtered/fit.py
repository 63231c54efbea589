"""Find the response under whose inverse the marked samples lie level.

The level may move, as a compressor moves it, and so may the offset, as a low-cut does. Both are slow curves
that least squares projects out. What is left is the ripple, and Gauss-Newton steps make it small.
"""

from dataclasses import dataclass, fields
from functools import cache

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Chances, Floats, Indices, quantile
from spade_cli.damage.filtered.response import (
    CUTS,
    HIGH_HZ,
    MARGIN_S,
    Response,
    Spectra,
    fast_size,
    integrators,
    spectra_of,
    tones,
)

_KNOT_S = 0.02  # of the slow curves: closer knots follow a faster compressor, and hide a slow tilt
_TRUST_POWER = 3  # of a chance: with less, the shoulders of summed microphones pass for a filter's work
_LOST_HZ = 8.0
_MOST_SAMPLES = 384  # of each cell
_MOST_CELLS = 20  # in a fit; more steady it, and take longer
_BATCH_CELLS = 16  # transformed at once; more take memory, and fewer spend their time in Python
_LEAST_RIPPLE = 2e-3  # of the level: no repair gains from flatter tops
_LEAST_OUTLIER = 0.02  # of the level; with less, the rounded corners that a high-cut leaves would not count
_USUAL_RATE_HZ = 16000  # faster samples tell no more
# Regularisers of the low-cut, the high-cut and the tones. Less follows finer filters, and noise.
_REGULARISERS = (0.5, 10.0, 110.0)
_LONGEST_MOVE = 0.7
_LEAST_DAMPING = 1.15  # 1/Q of a cut: a resonance can flatten the crests of any one note


@dataclass(frozen=True)
class Tops:
    """Marked samples, in cells. The first axis of each array is the cell; unused slots have zero weight."""

    spectra: Spectra  # of the cell with its margins: as it is, integrated once, and twice
    places: Indices
    signs: Floats
    trust: Floats
    curves: Floats  # the level's and the offset's basis functions at each place
    counts: Floats  # how many independent samples each place stands for
    rate_hz: NDArray[np.int64]

    @classmethod
    def of(cls, signal: Floats, chances: Chances, starts: Indices, cell: int, rate_hz: int) -> "Tops":
        """For the cells that begin at these frames."""
        lead, trail = 3 * cell // 16, cell // 16
        margin = round(MARGIN_S * rate_hz)
        first = max(int(starts[0]) - margin, 0)
        part = signal[first : starts[-1] + cell + margin]
        part = ((part - part.mean()) / np.abs(part).max()).astype(np.float32)
        size = fast_size(len(part) + margin + cell)
        sums = np.fft.irfft(spectra_of(part, size) * integrators(size, rate_hz, _LOST_HZ), size)
        wholes = np.vstack([np.pad(part, (0, size - len(part))), sums])
        within = np.arange(-lead, cell + trail)
        taper = np.interp(within + lead, np.cumsum([0, trail, lead + cell - trail, trail]), [0, 1, 1, 0])
        spectra = np.empty((len(starts), 3, len(within) // 2 + 1), np.complex64)
        for batch in (slice(at, at + _BATCH_CELLS) for at in range(0, len(starts), _BATCH_CELLS)):
            frames = starts[batch, None] - first + within
            rows = wholes.take(frames, axis=1, mode="wrap").swapaxes(0, 1)
            spectra[batch] = spectra_of(rows * taper.astype(np.float32), len(within))

        places = np.zeros((len(starts), _MOST_SAMPLES), np.int64)
        signed, counts = np.zeros(places.shape), np.zeros(len(starts))
        for row, start in enumerate(starts.tolist()):
            own = chances[start : start + cell]
            at = np.flatnonzero(abs(own) > 0.5)
            kept = at[:: 1 + len(at) // _MOST_SAMPLES]
            places[row, : len(kept)], signed[row, : len(kept)] = kept, own[kept]
            counts[row] = len(at) / max(len(kept), 1) * min(_USUAL_RATE_HZ / rate_hz, 1)
        knots = max(round(cell / rate_hz / _KNOT_S), 1)
        hats = (1 - abs(places[..., None] * (knots / cell) - np.arange(knots + 1))).clip(0)
        curves = np.concatenate([hats * np.sign(signed)[..., None], hats], axis=2)
        rates = np.full(len(starts), rate_hz)
        return cls(
            spectra, places + lead, np.sign(signed), abs(signed) ** _TRUST_POWER, curves, counts, rates
        )

    def __getitem__(self, cells: Indices) -> "Tops":
        return Tops(*(getattr(self, field.name)[cells] for field in fields(self)))

    @property
    def sizes(self) -> Floats:
        """How many independent marked samples each cell holds."""
        return np.asarray(self.trust.sum(axis=1) * self.counts)

    def largest(self) -> "Tops":
        return self[np.argsort(-self.sizes, kind="stable")[:_MOST_CELLS]]

    def costs(self, response: Response) -> Floats:
        """For each cell, how unlikely its ripple is: in nats, up to a constant."""
        x = self._terms(np.array(response.weights), slopes=False)
        weights = self.trust
        for _ in range(2):
            ripple = self._levelled(x, weights)[..., 0]
            weights = self._robust(ripple)
        level = abs(np.sum(self.trust * self.signs * x[..., 0])) / self.trust.sum()
        logs = np.log(ripple**2 / (level**2 + 1e-30) + _LEAST_RIPPLE**2) / 2
        return np.asarray(np.sum(self.trust * logs, axis=1) * self.counts)

    def fitted(self, start: Response, steps: int) -> Response:
        tops = self.largest()
        weights, trust = np.array(start.weights), tops.trust
        pull = np.repeat(_REGULARISERS, [2, 2, len(weights) - CUTS])
        for _ in range(steps):
            x = tops._terms(weights, slopes=True)
            heights = np.einsum("cm,cmt->t", trust * tops.signs, x) / trust.sum()
            if heights[0] <= 0:
                break
            # The mean height is held at 1, or silence would be the flattest.
            x[..., 1:] -= x[..., :1] * (heights[1:] / heights[0])
            x /= heights[0]
            ripple = tops._levelled(x, trust)
            counted = trust * tops.counts[:, None]
            normal = (x * counted[..., None]).reshape(-1, len(heights)).T @ ripple.reshape(-1, len(heights))
            held = (normal[0, 0] / counted.sum() + 1e-9) * pull
            stiffness, force = normal[1:, 1:] + np.diag(held), normal[1:, 0] + held * weights
            # A cut cannot be less than none.
            is_free = (weights > 0) | (force < 0) | (np.arange(len(weights)) >= CUTS)
            move = np.zeros(len(weights))
            move[is_free] = -np.linalg.solve(stiffness[np.ix_(is_free, is_free)], force[is_free])
            move *= min(1, _LONGEST_MOVE / (abs(move[CUTS:]).max() + 1e-9))
            weights += move
            weights[:CUTS] = weights[:CUTS].clip(0)
            weights[1:CUTS:2] = np.minimum(weights[1:CUTS:2], (weights[:CUTS:2] / _LEAST_DAMPING) ** 2)
            trust = tops._robust(ripple[..., 0] + ripple[..., 1:] @ move)
        return Response(tuple(weights.tolist()), start.rate_hz)

    def _terms(self, weights: Floats, *, slopes: bool) -> Floats:
        """The undone samples, and their derivatives by the weights, shaped (cells, places, terms)."""
        s, basis = _basis(2 * (self.spectra.shape[2] - 1), int(self.rate_hz[0]))
        a, b, c, d, *_ = weights.tolist()
        high_cut = 1 + c * s + d * s * s
        tone = high_cut * np.exp(weights[CUTS:].astype(np.float32) @ basis)
        undone = (self.spectra[:, 0] + a * self.spectra[:, 1] + b * self.spectra[:, 2]) * tone
        if not slopes:
            return np.take_along_axis(np.fft.irfft(undone), self.places, axis=1)[..., None].astype(np.float64)
        others = np.vstack([s / high_cut, s * s / high_cut, basis])
        terms = np.empty((1 + len(weights), len(s)), np.complex64)
        values = np.empty((len(undone), len(terms), _MOST_SAMPLES))
        for cell, places in enumerate(self.places):  # one at a time stays in the processor's cache
            terms[0], terms[1:3] = undone[cell], self.spectra[cell, 1:] * tone
            np.multiply(undone[cell], others, out=terms[3:])
            values[cell] = np.fft.irfft(terms).take(places, axis=1)
        return values.transpose(0, 2, 1)

    def _levelled(self, x: Floats, trust: Floats) -> Floats:
        weighted = (self.curves * (trust * self.counts[:, None])[..., None]).transpose(0, 2, 1)
        normal = weighted @ self.curves + _stiffness(self.curves.shape[2] // 2)
        return np.asarray(x - self.curves @ np.linalg.solve(normal, weighted @ x))

    def _robust(self, ripple: Floats) -> Floats:
        """Cauchy's weights, so that wrong marks count for little."""
        usual = quantile(abs(ripple[self.trust > 0]))
        return np.asarray(self.trust / (1 + (ripple / (3.7 * usual + _LEAST_OUTLIER)) ** 2))


@cache
def _basis(size: int, rate_hz: int) -> tuple[Spectra, Spectra]:
    frequencies_hz = np.fft.rfftfreq(size, 1 / rate_hz)
    return (1j / HIGH_HZ * frequencies_hz).astype(np.complex64), tones(frequencies_hz, rate_hz)


@cache
def _stiffness(knots: int) -> Floats:
    """What bending the level and the offset costs, in samples."""
    slopes = np.diff(np.eye(knots), axis=0)
    return np.asarray(np.kron(np.diag([1, 2]), slopes.T @ slopes) + np.diag(np.repeat([1e-6, 0.05], knots)))
