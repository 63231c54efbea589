"""The refinement: improves an estimate with what its frames have in common over time.

Each step filters the estimate's spectrogram with a Wiener gain taken from a low-rank model of it, and
brings the result back into Γ. docs/how-it-works/algorithms.md explains the method.
The kernel is held to this file.
"""

from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spade_cli.arrays import Rows
from spade_cli.solvers.bands import Bands
from spade_cli.solvers.nmf import Nmf
from spade_cli.solvers.problem import check_stop

# Each step goes this far towards the filtered signal, which saves a fifth of the steps. With momentum,
# more than 4/3 would diverge.
_OVER_RELAXATION = 1.3


class Refinement(NamedTuple):
    """A signal and how to refine it. Its length, the hop and the starts are multiples of 32."""

    y: Rows
    marks: NDArray[np.int8]  # shaped as y
    estimate: Rows
    rotation: NDArray[np.float32]  # (channels, channels), orthogonal
    window: NDArray[np.float32]  # of mean square 1, and tight at this hop
    hop: int
    starts: NDArray[np.int64]  # of the frames, in order; all that hold a clipped sample are among them
    lambdas: NDArray[np.float32]  # for each stage, the noise level as a share of the largest coefficient
    momenta: NDArray[np.float32]  # (stages, steps): the steps of a stage share one filter
    updates: NDArray[np.int64]  # for each stage, how often the model is updated first
    bands: Bands  # the model has one value for each
    rank: int  # a multiple of 4
    barrier: float  # how hard clipped samples are pushed away from their bound


def refine(task: Refinement, stop: Event) -> Rows:
    size = len(task.window)
    x = task.estimate.astype(np.float64)
    rows, times = unknown = np.nonzero(task.marks)
    bound, polarity = task.y[unknown], task.marks[unknown]
    height = (x[rows, times] - bound) * polarity
    nearest_frame = np.searchsorted(task.starts[1:], times - (size - task.hop) // 2, side="right")
    damaged = sliding_window_view(task.marks.any(axis=0), size)[task.starts].any(axis=1)

    magnitudes = _magnitudes(_analyse(x, task.starts, task), task.bands)
    largest = magnitudes[damaged].max()
    nmf = Nmf(magnitudes, task.rank)
    mean_gains = np.zeros(len(task.starts))
    for share, momenta, updates in zip(task.lambdas, task.momenta, task.updates, strict=True):
        magnitudes[damaged] = _magnitudes(_analyse(x, task.starts[damaged], task), task.bands)
        for _ in range(updates):
            nmf.update(magnitudes)
        noise = (share * largest) ** 2
        gains = np.maximum(1 - noise / (nmf.model[damaged] ** 2 + 1e-20), 0)
        gains = gains.reshape(len(gains), len(x), -1)[..., task.bands.of_bin]
        mean_gains[damaged] = gains.mean(axis=(1, 2))
        doubt = _OVER_RELAXATION * task.barrier * noise * mean_gains[nearest_frame]
        for momentum in momenta:
            check_stop(stop)
            filtered = _synthesise(
                _analyse(x, task.starts[damaged], task) * gains, task.starts[damaged], task
            )
            # A plain projection would leave an uncertain sample on its bound, though it surely lay beyond.
            # This is the proximal step of a log barrier, scaled by the noise that the filter lets through.
            above = (x[unknown] + _OVER_RELAXATION * (filtered[unknown] - x[unknown]) - bound) * polarity
            previous, height = height, (above + np.sqrt(above**2 + doubt)) / 2
            x[unknown] = bound + polarity * (height + momentum * (height - previous))
    return x.astype(np.float32)


def _analyse(x: NDArray[np.float64], starts: NDArray[np.int64], task: Refinement) -> NDArray[np.complex128]:
    """Shaped (frames, channels, bins)."""
    frames = sliding_window_view(task.rotation @ x, len(task.window), axis=1).swapaxes(0, 1)[starts]
    return np.fft.rfft(frames * task.window, norm="ortho")


def _synthesise(
    spectra: NDArray[np.complex128], starts: NDArray[np.int64], task: Refinement
) -> NDArray[np.float64]:
    size = len(task.window)
    x = np.zeros(task.y.shape)
    for start, frame in zip(starts, np.fft.irfft(spectra, norm="ortho") * task.window, strict=True):
        x[:, start : start + size] += frame
    return task.rotation.T @ x * (task.hop / size)


def _magnitudes(spectra: NDArray[np.complex128], bands: Bands) -> NDArray[np.float64]:
    """One row for each frame. A bin stands for its mirror image too."""
    return np.asarray(np.sqrt(2 * bands.means(np.abs(spectra) ** 2)).reshape(len(spectra), -1))
