"""The learned stage in PyTorch. spade_cli/solvers/correction.py explains it, and is held to it by a test."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from spade_cli.restore.learned import FIT_STEPS, WINDOWS_S, Round, frame_offset, network_name
from spade_cli.solvers.bands import PATCH
from spade_cli.solvers.correction import CONDITIONS, FEATURES, OUTPUTS, TINY
from spade_cli.solvers.network import Family
from training.batches import Batch
from training.frames import Frames
from training.network import Network, Shape

_SHAPES: dict[Family, dict[str, Shape]] = {
    "small": {"first": Shape(width=32, layers=4, wholes=1), "later": Shape(width=48, layers=5, wholes=1)},
    "large": {"large": Shape(width=64, layers=9, wholes=8)},
    "wide": {"wide": Shape(width=128, layers=9, wholes=8)},
}


class _Guess(NamedTuple):
    weight: Tensor  # of each band
    preconditioner: Tensor
    pull: Tensor  # on each marked sample


class LearnedStage(nn.Module):
    def __init__(self, family: Family = "small") -> None:
        super().__init__()
        self.family, shapes = family, _SHAPES[family]
        self.networks = nn.ModuleDict(
            {f"{name}-{view}": Network(shape) for name, shape in shapes.items() for view in WINDOWS_S}
        )

    def forward(self, batch: Batch, round_: Round, rounds: int) -> list[Tensor]:
        """The estimate after each repeat of the round."""
        estimates = [batch.rough, batch.estimate]
        for number in range(rounds):
            views = [
                Frames(batch, size, frame_offset(number, size)) for size in round_.windows(batch.rate_hz)
            ]
            # What a round is shown passes no gradient back: that would double the time.
            previous, estimate = (x.detach() for x in estimates[-2:])
            signal = batch.y.scatter_add(1, batch.times.expand_as(batch.axes), batch.axes * estimate)
            guesses = []
            for view, frames in zip(round_.views, views, strict=True):
                given = [
                    s.conditions(number, round_, view, frames.size / batch.rate_hz) for s in batch.situations
                ]
                conditions = torch.tensor(given)[frames.clips]
                spectra = [frames.analyse(x) for x in (estimate, batch.polarities, estimate - previous)]
                network = self.networks[network_name(self.family, number, view)]
                guesses.append(_guess(network, frames, signal, spectra, conditions))
            estimates.append(
                batch.polarities * (batch.polarities * (estimates[-1] + _fit(batch, views, guesses))).relu()
            )
        return estimates[2:]


class _Planes(NamedTuple):
    """Complex numbers as two real tensors, which PyTorch handles much faster."""

    re: Tensor
    im: Tensor

    def dot(self, other: "_Planes") -> Tensor:
        return torch.addcmul(self.re * other.re, self.im, other.im)

    def cross(self, other: "_Planes") -> Tensor:
        return torch.addcmul(self.im * other.re, self.re, other.im, value=-1)


def _guess(
    network: nn.Module, frames: Frames, signal: Tensor, spectra: Sequence[Tensor], given: Tensor
) -> _Guess:
    indices, places = torch.cat([frames.indices + shift for shift in (-1, 0, 1)]).unique(return_inverse=True)
    around = frames.analyse_signal(signal, indices)
    before, px, after = (frames.pool(around.real**2 + around.imag**2) + TINY)[:, places].chunk(3, 1)
    x, d, m, e = (
        _Planes(c.real.contiguous(), c.imag.contiguous()) for c in (around[:, places.chunk(3)[1]], *spectra)
    )
    pd, pm, pe = (frames.pool(c.dot(c)) + TINY for c in (d, m, e))
    ux, ud, um, ue = (power.rsqrt() for power in (px, pd, pm, pe))

    others = (pd, 0.5), (pm, 0), (pe, 1), (before, 0), (after, 0)
    levels = [px.log() / 4 + 1.5, *((power / px).log() / 4 + offset for power, offset in others)]
    xd, xm = (
        _Planes(frames.pool(x.dot(c)) * u, frames.pool(x.cross(c)) * u)
        for c, u in ((d, ux * ud), (m, ux * um))
    )
    xe, de = frames.pool(x.dot(e)) * ux * ue, frames.pool(d.dot(e)) * ud * ue
    lower = _Planes(*(functional.pad(part, (1, -1)) for part in xd))
    features = torch.stack([*levels, *xd, *xm, xe, de, xd.dot(lower), xd.cross(lower)], 3)

    channels, count, bands, _ = features.shape
    marks_power = m.dot(m).mean(0)
    marked_share = (2 * marks_power.sum(1) - marks_power[:, 0] - marks_power[:, -1]) / frames.size
    conditions = torch.empty(channels, count, bands // PATCH, CONDITIONS)
    conditions[..., :5] = given[:, None]
    conditions[..., 5] = (torch.arange(channels) < channels - 1)[:, None, None]
    conditions[..., 6] = ((marked_share + TINY).log() / 2 + 2)[:, None]
    conditions[..., 7] = frames.pitches
    tokens = torch.cat([features.view(channels, count, -1, PATCH * FEATURES), conditions], 3)
    outputs = network(tokens, frames).view(channels, count, bands, OUTPUTS).permute(3, 0, 1, 2).contiguous()
    (sure,), (scaling,), mix = outputs.split([1, 1, 6])

    edged = functional.pad(px, (1, 1), mode="replicate")
    smooth = (edged[..., :-2] + px + edged[..., 2:]) / 3
    log_weight = 4 * torch.tanh(sure / 2) - 0.7 * (smooth + 10 * TINY).log()
    weight, preconditioner = log_weight.exp(), (2 * torch.tanh(scaling / 2) - 0.5 * log_weight).exp()
    largest = (smooth * pd / (smooth + pd)).sqrt()
    units = [largest * unit for unit in (smooth.rsqrt(), ud, ud, um, um)] + [(smooth / (smooth + pe)).sqrt()]
    of_x, of_d, of_jd, of_m, of_jm, of_e = frames.spread(mix * torch.stack(units) * weight).unbind()
    re = of_x * x.re + of_d * d.re - of_jd * d.im + of_m * m.re - of_jm * m.im + of_e * e.re
    im = of_x * x.im + of_d * d.im + of_jd * d.re + of_m * m.im + of_jm * m.re + of_e * e.im
    return _Guess(weight, preconditioner, -frames.synthesised(torch.stack([re, im], 3).flatten(2)))


def _fit(batch: Batch, views: Sequence[Frames], guesses: Sequence[_Guess]) -> Tensor:
    """Preconditioned conjugate gradients, for each clip on its own."""

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return torch.zeros(len(batch.floors)).index_add(0, batch.clips, a * b) + 1e-12

    preconditioner = views[0].spread_twice(guesses[0].preconditioner)
    weights = [frames.spread_twice(guess.weight) for frames, guess in zip(views, guesses, strict=True)]
    residual = batch.free * sum(guess.pull for guess in guesses)
    change, direction, size = torch.zeros(()), torch.zeros(()), torch.ones(len(batch.floors))
    for _ in range(FIT_STEPS):
        preconditioned = batch.free * views[0].filtered(residual, preconditioner)
        size, last_size = dot(residual, preconditioned), size
        direction = preconditioned + (size / last_size).gather(0, batch.clips) * direction
        applied = batch.free * sum(
            view.filtered(direction, w) for view, w in zip(views, weights, strict=True)
        )
        length = (size / dot(direction, applied)).gather(0, batch.clips)
        change, residual = change + length * direction, residual - length * applied
    return change
