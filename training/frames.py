"""The short-time spectrum of a batch, in the frames that hold a sample to be moved."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from spade_cli.restore.learned import taper
from spade_cli.solvers.bands import bands
from training.batches import Batch


class Frames:
    """A tight frame at half overlap. Spectra are shaped (channels, frames, bins)."""

    def __init__(self, batch: Batch, size: int, offset: int = 0) -> None:
        self.size, self.hop = size, size // 2
        self.window = torch.from_numpy(taper(size))
        self.of_bin, self.shares, self.pitches = map(torch.from_numpy, bands(size, batch.rate_hz))
        self._lead = self.hop - offset  # of silence, so that no frame begins before the signal
        times = batch.times + self._lead
        blocks = times // self.hop
        held = torch.zeros(batch.y.shape[1] // self.hop + 2, dtype=torch.bool)
        held[blocks[batch.free > 0]] = held[blocks[batch.free > 0] - 1] = True
        self.indices = held.nonzero()[:, 0]  # a frame starts at its index times the hop, less the lead
        self.clips = (self.indices * self.hop + offset) // batch.length
        self.count = len(self.indices)
        places = torch.where(held, held.cumsum(0) - 1, self.count)  # of each index; `count` if not held

        # Each marked sample lies in two frames. Those that are not held share one spare frame.
        offsets = times % self.hop
        offsets = torch.stack([offsets, offsets + self.hop])
        self._at = (places[torch.stack([blocks, blocks - 1])] * size + offsets).flatten()
        self._gains = batch.axes[:, None] * self.window[offsets] / size**0.5

    def shifted(self, by: int) -> Tensor:
        """The place of the frame so many hops on from each; `count` if it or one between is not held."""
        places = torch.arange(self.count) + by
        is_near = self.indices[places.clamp(0, self.count - 1)] == self.indices + by
        return torch.where(is_near & (places >= 0) & (places < self.count), places, self.count)

    def analyse_signal(self, signal: Tensor, indices: Tensor) -> Tensor:
        padded = functional.pad(signal, (self._lead, self.hop))
        frames = padded.unfold(1, self.size, self.hop).index_select(1, indices)
        return torch.fft.rfft(frames.mul_(self.window / self.size**0.5))

    def analyse(self, values: Tensor) -> Tensor:
        """The spectra of a signal that has these values at the marked samples, and is zero elsewhere."""
        frames = torch.zeros(len(self._gains), (self.count + 1) * self.size)
        frames.scatter_add_(1, self._at.expand(len(frames), -1), (self._gains * values).flatten(1))
        return torch.fft.rfft(frames.view(len(frames), -1, self.size))[:, :-1]

    def synthesise(self, spectra: Tensor) -> Tensor:
        """At the marked samples. Right for those that are free."""
        frames = torch.fft.irfft(spectra, norm="forward").flatten(1)
        at = self._at.clamp(max=frames.shape[1] - 1).expand(len(frames), -1)
        return (frames.gather(1, at).view_as(self._gains) * self._gains).sum((0, 1))

    def pool(self, values: Tensor) -> Tensor:
        """The mean over each band."""
        sums = torch.zeros(*values.shape[:-1], len(self.shares))
        return sums.scatter_add_(-1, self.of_bin.expand_as(values), values) * self.shares

    def spread(self, values: Tensor) -> Tensor:
        """Each band's value, for each of its bins."""
        return values.gather(-1, self.of_bin.expand(*values.shape[:-1], -1))

    def spread_twice(self, values: Tensor) -> Tensor:
        """The same for the real and the imaginary part of each bin, as `filtered` takes it."""
        return values.gather(-1, self.of_bin.repeat_interleave(2).expand(*values.shape[:-1], -1))

    def filtered(self, values: Tensor, gains: Tensor) -> Tensor:
        return _Filter.apply(values, gains, self)

    def synthesised(self, parts: Tensor) -> Tensor:
        """`synthesise`, with a gradient, for spectra as pairs of reals."""
        return _Synthesis.apply(parts, self)


# PyTorch's own gradients of a real FFT take about three times as long as these two.
class _Filter(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, gains: Tensor, frames: Frames) -> Tensor:
        parts = _parts(frames.analyse(values))
        context.frames = frames
        context.save_for_backward(parts, gains)
        return frames.synthesise(_spectra(parts * gains))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        parts, gains = context.saved_tensors
        back = _parts(context.frames.analyse(gradients[0]))
        return context.frames.synthesise(_spectra(back * gains)), _with_mirror_images(back.mul_(parts)), None


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, parts: Tensor, frames: Frames) -> Tensor:
        context.frames = frames
        return frames.synthesise(_spectra(parts))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return _with_mirror_images(_parts(context.frames.analyse(gradients[0]))), None


def _parts(spectra: Tensor) -> Tensor:
    return torch.view_as_real(spectra).flatten(2)


def _spectra(parts: Tensor) -> Tensor:
    return torch.view_as_complex(parts.unflatten(2, (-1, 2)))


def _with_mirror_images(parts: Tensor) -> Tensor:
    parts[..., 2:-2] *= 2
    return parts
