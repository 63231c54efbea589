"""One round of the learned stage: networks guess the estimate's error, and the clipped samples move to fit.

Each view is a short-time spectrum with a window and a network of its own. For every band the network guesses
the error, as a mix of four spectra that it was shown, and says how sure it is. The change is the weighted
least-squares fit to the guesses of all views.
docs/how-it-works/learned-stage.md has the reasons. The kernel is held to this file.
"""

from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spade_cli.arrays import Mask, Rows
from spade_cli.solvers.bands import PATCH, Bands
from spade_cli.solvers.network import Network
from spade_cli.solvers.problem import check_stop

FEATURES, OUTPUTS = 14, 8  # of each band
CONDITIONS = 8  # of each patch
CELL_FRAMES = 32
TINY = 1e-8  # a power 80 dB under the clipping level

Reals = NDArray[np.float64]
Spectra = NDArray[np.complex128]


class StftView(NamedTuple):
    window: NDArray[np.float32]  # tight at half overlap
    offset: int  # frames start here and every half window on; a multiple of 16
    bands: Bands
    network: Network
    conditions: NDArray[np.float32]  # five numbers that tell the network what kind of task this is


class Correction(NamedTuple):
    """The signals hold whole cells."""

    y: Rows
    marks: NDArray[np.int8]  # shaped as y
    estimate: Rows
    previous: Rows  # the estimate before that one; where the two differ, neither is sure
    rotation: NDArray[np.float32]  # (channels, channels), orthogonal, with the principal axis last
    level: float  # of the clipping
    free: Mask  # the cells whose samples may move; none within 1.5 of the longest windows of either end
    views: tuple[StftView, ...]  # the first also preconditions the fit
    steps: int  # of conjugate gradients


def correct(task: Correction, stop: Event) -> Rows:
    free = (task.marks != 0) & task.free.repeat(CELL_FRAMES)
    if not free.any():
        return task.estimate
    views = [_Frames(view, task.rotation, free) for view in task.views]
    weights, preconditioners, pulls = zip(*(_guess(frames, task) for frames in views), strict=True)

    residual = np.sum(pulls, axis=0)
    change, direction, size = np.zeros(free.shape), np.zeros(free.shape), 1.0
    for _ in range(task.steps):
        check_stop(stop)
        preconditioned = views[0].filtered(residual, preconditioners[0])
        size, last_size = np.sum(residual * preconditioned) + 1e-12, size
        direction = preconditioned + size / last_size * direction
        applied = sum(view.filtered(direction, weight) for view, weight in zip(views, weights, strict=True))
        length = size / (np.sum(direction * applied) + 1e-12)
        change, residual = change + length * direction, residual - length * applied
    heights = np.maximum((task.estimate - task.y + task.level * change) * task.marks, 0)
    return np.where(free, task.y + task.marks * heights, task.estimate).astype(np.float32)


class _Frames:
    """The frames of a view that hold a free sample. Spectra are shaped (channels, frames, bins)."""

    def __init__(self, view: StftView, rotation: NDArray[np.float32], free: NDArray[np.bool_]) -> None:
        self.view, self._rotation, self._free = view, rotation, free
        self.hop = len(view.window) // 2
        blocks = np.unique((np.flatnonzero(free.any(axis=0)) - view.offset) // self.hop)
        self.starts = view.offset + np.union1d(blocks - 1, blocks) * self.hop

    def analyse(self, x: NDArray[np.floating], shift: int = 0) -> Spectra:
        frames = sliding_window_view(self._rotation @ x.astype(np.float64), 2 * self.hop, axis=1)
        return np.fft.rfft(frames[:, self.starts + shift * self.hop] * self.view.window, norm="ortho")

    def synthesise(self, spectra: Spectra) -> Reals:
        """At the free samples."""
        frames = np.fft.irfft(spectra, norm="ortho") * self.view.window
        x = np.zeros(self._free.shape)
        for frame, start in enumerate(self.starts):
            x[:, start : start + 2 * self.hop] += frames[:, frame]
        return np.asarray(self._rotation.T @ x * self._free)

    def filtered(self, x: Reals, gains: Reals) -> Reals:
        return self.synthesise(self.analyse(x) * gains)

    def product(self, a: Spectra, b: Spectra) -> Spectra:
        """The mean of a times the conjugate of b, over each band."""
        return self.view.bands.means(a * b.conj())

    def power(self, a: Spectra) -> Reals:
        return self.product(a, a).real + TINY


def _guess(frames: _Frames, task: Correction) -> tuple[Reals, Reals, Reals]:
    """Each bin's weight in the fit and in its preconditioner, and the guesses' pull on the samples."""
    # x is the estimate, d what was restored, m the marks, and e the last change.
    signals = task.estimate, task.estimate - task.y, task.marks * task.level, task.estimate - task.previous
    x, d, m, e = (frames.analyse(signal) / task.level for signal in signals)
    px, pd, pm, pe = map(frames.power, (x, d, m, e))
    before, after = (frames.power(frames.analyse(task.estimate, shift) / task.level) for shift in (-1, 1))

    others = (pd, 0.5), (pm, 0), (pe, 1), (before, 0), (after, 0)
    levels = [np.log(px) / 4 + 1.5, *(np.log(power / px) / 4 + offset for power, offset in others)]
    xd, xm = frames.product(x, d) / np.sqrt(px * pd), frames.product(x, m) / np.sqrt(px * pm)
    xe, de = frames.product(x, e) / np.sqrt(px * pe), frames.product(d, e) / np.sqrt(pd * pe)
    # How that phase turns from band to band says where in the frame the sound lies, beside the clipping.
    turn = xd * np.pad(xd, ((0, 0), (0, 0), (1, 0)))[..., :-1].conj()
    phases = [xd.real, xd.imag, xm.real, xm.imag, xe.real, de.real, turn.real, turn.imag]
    marked_share = np.mean(np.fft.irfft(m, norm="ortho") ** 2, axis=(0, 2))
    sure, scaling, *mix = _run_network(frames, np.stack(levels + phases, axis=3), marked_share)

    edged = np.pad(px, ((0, 0), (0, 0), (1, 1)), mode="edge")
    smooth = (edged[..., :-2] + px + edged[..., 2:]) / 3
    # An error shows most where the sound is weak; the network only adjusts that.
    weight = np.exp(4 * np.tanh(sure / 2)) * (smooth + 10 * TINY) ** -0.7
    preconditioner = np.exp(2 * np.tanh(scaling / 2)) / np.sqrt(weight)
    largest = np.sqrt(smooth * pd / (smooth + pd))  # no error is much larger than both x and d
    parts = (
        (x, mix[0] * largest / np.sqrt(smooth)),
        (d, (mix[1] + 1j * mix[2]) * largest / np.sqrt(pd)),
        (m, (mix[3] + 1j * mix[4]) * largest / np.sqrt(pm)),
        (e, mix[5] * np.sqrt(smooth / (smooth + pe))),
    )
    of_bin = frames.view.bands.of_bin
    error = np.sum([spectra * (share * weight)[..., of_bin] for spectra, share in parts], axis=0)
    return weight[..., of_bin], preconditioner[..., of_bin], -frames.synthesise(error)


def _run_network(frames: _Frames, features: Reals, marked_share: Reals) -> Reals:
    """From (channels, frames, bands, FEATURES) to (OUTPUTS, channels, frames, bands)."""
    view, (channels, count, bands, _) = frames.view, features.shape
    conditions = np.empty((channels, count, bands // PATCH, CONDITIONS))
    conditions[..., :5] = view.conditions
    conditions[..., 5] = (np.arange(channels) < channels - 1)[:, None, None]
    conditions[..., 6] = (np.log(marked_share + TINY) / 2 + 2)[:, None]
    conditions[..., 7] = view.bands.pitches
    patches = features.reshape(channels, count, -1, PATCH * FEATURES)
    tokens = np.concatenate([patches, conditions], axis=3, dtype=np.float32)
    follows = np.diff(frames.starts, prepend=frames.starts[0]) == frames.hop
    outputs = np.array([view.network.run(axis, follows) for axis in tokens], np.float64)
    return np.moveaxis(outputs.reshape(channels, count, bands, OUTPUTS), 3, 0)
