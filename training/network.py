"""The network of spade_cli/solvers/network.py in PyTorch, and its file."""

from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from spade_cli.solvers.bands import PATCH
from spade_cli.solvers.correction import CONDITIONS, FEATURES, OUTPUTS
from spade_cli.solvers.network import REACHES, Family, Values, trained
from training.frames import Frames

# Where the processor has it, a step takes two thirds of the time. Elsewhere it is emulated, slowly.
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()
_MOST_UNPACKED_WEIGHTS = 1e6  # packing keeps all weights under 5 MB, but unpacking would slow every start
_GROWN_FROM: dict[Family, tuple[Family, str]] = {"large": ("small", "later"), "wide": ("large", "large")}


class Shape(NamedTuple):
    width: int
    layers: int
    wholes: int  # the first layers, which also see the mean of their frame


class Network(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        width, layers, wholes = shape
        if layers > len(REACHES):
            raise ValueError(f"a network has at most {len(REACHES)} layers, not {layers}")
        self.first = nn.Linear(PATCH * FEATURES + CONDITIONS, width)
        self.mixes = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(layers))
        self.backs = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(layers))
        self.whole = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(wholes))
        self.last = nn.Linear(width, PATCH * OUTPUTS)
        self.usual_size = nn.Buffer(torch.zeros(()))
        # Small, but not zero: conjugate gradients on nothing give 0/0, and nothing would be learned.
        nn.init.normal_(self.last.weight, std=0.003)
        nn.init.zeros_(self.last.bias)

    def forward(self, tokens: Tensor, frames: Frames) -> Tensor:
        """Both are shaped (channels, frames, patches, values)."""
        state = self.first(tokens)
        with torch.autocast("cpu", torch.bfloat16, enabled=torch.is_grad_enabled() and _HAS_BFLOAT16):
            state = self._layers(state, frames)
        outputs: Tensor = self.last(state)
        if outputs.requires_grad:
            outputs.register_hook(partial(self._tame, state.detach(), frames.clips))
        return outputs

    def _layers(self, state: Tensor, frames: Frames) -> Tensor:
        state = state.bfloat16() if torch.is_autocast_enabled("cpu") else state
        reaches = REACHES[: len(self.mixes)]
        for layer, (mix, back, reach) in enumerate(zip(self.mixes, self.backs, reaches, strict=True)):
            if reach > 0:
                padded = functional.pad(state, (0, 0, reach, reach))
                before, after = padded[:, :, : state.shape[2]], padded[:, :, 2 * reach :]
            else:
                padded = functional.pad(state, (0, 0, 0, 0, 0, 1))
                before, after = (padded.index_select(1, frames.shifted(by)) for by in (reach, -reach))
            hidden = mix(torch.cat([before, state, after], 3)).relu()
            state = state + back(hidden)
            if layer < len(self.whole):
                state = state + self.whole[layer](hidden.mean(2, keepdim=True))
        return state.float()

    def _tame(self, state: Tensor, clips: Tensor, gradient: Tensor) -> Tensor:
        """Limit each clip's gradient to twice the usual size, as the last layer sees it.

        Otherwise one clip in ten gives three quarters of a batch's squared gradient.
        """
        counts = clips.unique_consecutive(return_counts=True)[1]
        pairs = zip(*(x.split(counts.tolist(), 1) for x in (gradient, state)), strict=True)
        sizes = torch.stack([(g.flatten(0, 2).T @ s.flatten(0, 2)).norm() for g, s in pairs])
        if sizes.isfinite().all():
            self.usual_size.lerp_(sizes.mean(), 0.02 if self.usual_size else 1)
        return (
            gradient
            * (2 * self.usual_size / (sizes + 1e-20)).clamp(max=1).repeat_interleave(counts)[:, None, None]
        )


def export(networks: nn.ModuleDict, path: Path) -> None:
    """Write the file that the package reads: in half precision, or in eight bits if there is much."""
    is_packed = sum(parameter.numel() for parameter in networks.parameters()) > _MOST_UNPACKED_WEIGHTS
    arrays: dict[str, Any] = {}
    for name, network in networks.items():
        matrices = {field: _matrix(getattr(network, field)) for field in ("first", "last")}
        for field in ("mixes", "backs", "whole"):
            matrices[field] = torch.stack([_matrix(layer) for layer in getattr(network, field)])
        matrices["whole"] = matrices["whole"].flatten(0, 1)
        for field, matrix in matrices.items():
            if is_packed:
                steps = matrix.abs().amax(-1, keepdim=True) / 127
                arrays[f"{name}.{field}.steps"] = steps.numpy()
                stored = (matrix / steps).nan_to_num().round().char()
            else:
                stored = matrix.half()
            arrays[f"{name}.{field}"] = stored.contiguous().numpy()
    (np.savez_compressed if is_packed else np.savez)(path, allow_pickle=False, **arrays)


def load_shipped(networks: nn.ModuleDict, family: Family, *, grown: bool = False) -> None:
    """Give them the package's weights; if `grown`, those of the next smaller networks."""
    source, prefix = _GROWN_FROM[family] if grown else (family, family)
    network: Any
    for name, network in networks.items():
        shipped = trained(source, name.replace(family, prefix))
        width = len(shipped.backs[0])
        _fill(network.first, shipped.first)
        _fill(network.last, shipped.last)
        for mix, matrix in zip(network.mixes, shipped.mixes, strict=not grown):
            _fill(mix, matrix, parts=3)
        for layers, matrices in ((network.backs, shipped.backs), (network.whole, shipped.whole)):
            for layer, matrix in zip_longest(layers, matrices.reshape(-1, width, width)):
                _fill(layer, np.zeros((width, width), np.float32) if matrix is None else matrix)


@torch.no_grad()
def _fill(layer: nn.Linear, matrix: Values, parts: int = 1) -> None:
    """The matrix's outputs ignore any inputs that it lacks, so a wider network computes the same."""
    values, outputs = torch.from_numpy(matrix), matrix.shape[1]
    if layer.bias is not None:
        layer.bias[:outputs], values = values[-1], values[:-1]
    own = layer.weight[:outputs].zero_().view(outputs, parts, -1)
    own[..., : len(values) // parts] = values.T.reshape(outputs, parts, -1)


def _matrix(layer: nn.Linear) -> Tensor:
    return torch.cat([layer.weight.T] + ([] if layer.bias is None else [layer.bias[None]])).detach()
