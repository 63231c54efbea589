"""Measures a group's damage and its kind of sound, for the presets to choose from."""

import math

import numpy as np
from numpy.typing import NDArray

from spade_cli.restore.channels import Group, padded, sliding
from spade_cli.restore.passes import tight_window

_PROBES = 4
_PROBE_WINDOW = 2048  # longer windows are decimated to this, which saves time and seldom changes the answer
# Long frames pay a little before they are the sparser ones, since they also hold more reliable samples.
_MAX_SUSTAINED_RATIO = 1.07


def density(group: Group, window: int) -> float:
    """The clipped share of the stretch of this length around a typical clipped sample.

    Unlike the share of the whole segment, it is high for one hard thump in a quiet passage.
    """
    counts = np.bincount(group.clipped_times // window).astype(np.float64)
    return float(np.sum(counts**2) / counts.sum() / (min(window, group.y.shape[1]) * len(group.y)))


def brightness_hz(group: Group, rate_hz: int) -> float:
    """The frequency of the tone that would change as much from one sample to the next, for its power."""
    steps = np.diff(group.y)
    ratio = np.einsum("ct,ct->", steps, steps) / np.einsum("ct,ct->", group.y, group.y)
    return math.asin(min(math.sqrt(ratio) / 2, 1)) / math.pi * rate_hz


def is_sustained(group: Group, window: int) -> bool:
    """Whether the clipped sound is as sparse in frames of twice this length as in frames of half of it.

    Held notes are; speech and drums are not.
    """
    length, times = 4 * window, group.clipped_times
    centres = {int(times[(2 * probe + 1) * len(times) // (2 * _PROBES)]) for probe in range(_PROBES)}
    decimation = max(window // _PROBE_WINDOW, 1)
    mix = np.einsum("c,ct->t", group.rotation[-1], group.y[:, ::decimation])
    window, length = window // decimation, length // decimation
    principal = padded(mix[np.newaxis], length // 2, length // 2)
    excerpts = sliding(principal, length)[0, [centre // decimation for centre in sorted(centres)]]
    excerpts *= tight_window(length, 4)
    return _l1_norm(excerpts, 2 * window) < _MAX_SUSTAINED_RATIO * _l1_norm(excerpts, window // 2)


def _l1_norm(excerpts: NDArray[np.float32], size: int) -> float:
    """In a tight frame, so that sizes can be compared."""
    frames = sliding(padded(excerpts, size // 2, size // 2), size)[:, :: size // 2]
    return float(np.abs(np.fft.rfft(frames * tight_window(size), norm="ortho")).sum())
