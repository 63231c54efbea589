"""The marker's U-net, as a list of layers. It runs in the kernel, or in its NumPy twin."""

from functools import cache
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Chances
from spade_cli.marker.features import features
from spade_cli.marker.layout import SCALES, STRIDE
from spade_cli.npz import aligned, read_npz
from spade_cli.solvers import native

WEIGHTS = Path(__file__).with_name("weights.npz")
_COLUMN_MULTIPLE = 16  # the kernel's
_loading = Lock()

Values = NDArray[np.float32]


class Layer(NamedTuple):
    """It takes the result of the one before in rows of its own length, which is how the rate changes."""

    matrix: Values  # (taps × inputs + 1, outputs)
    dilation: int
    adds: int  # the result of the layer so many before it, or 0


def signed_chances(signals: Values) -> Chances:
    """Both are shaped (signals, frames), in whole cells. One call of the kernel leaves other threads free."""
    if native.chosen():
        found = np.empty_like(signals)
        native.kernel().marker_chances(signals, _layers(WEIGHTS), found)
        return found
    above, below = np.exp(logits(features(signals)).transpose(2, 0, 1).clip(-30, 30))
    return np.asarray(np.where(above > below, above, -below) / (1 + above + below))


def logits(features: Values, weights: Path = WEIGHTS) -> Values:
    """From (signals, frames, FEATURES) to the log-odds of above and of below, against unmarked."""
    layers, (signals, frames, _) = _layers(weights), features.shape
    if native.chosen():
        x = np.empty((signals, frames // STRIDE, layers[-1].matrix.shape[1]), np.float32)
        native.kernel().marker_layers(features, layers, x)
    else:
        results = [features]
        for matrix, dilation, adds in layers:
            x = results[-1].reshape(signals, -1, (len(matrix) - 1) // (3 if dilation else 1))
            added = results[-adds].reshape(*x.shape[:2], -1) if adds else None
            results.append(x := convolve(x, matrix, dilation, added))
    return x[..., : 2 * STRIDE].reshape(signals, frames, 2)


def convolve(x: Values, matrix: Values, dilation: int, added: Values | None) -> Values:
    """With a dilation, three taps and a rectifier; without, one tap and `added`. The last row is the bias."""
    if not dilation:
        return np.asarray(x @ matrix[:-1] + matrix[-1] + (0 if added is None else added))
    padded = np.pad(x, ((0, 0), (dilation, dilation), (0, 0)))
    taps = np.concatenate([padded[:, : x.shape[1]], x, padded[:, 2 * dilation :]], axis=2)
    return np.asarray(np.maximum(taps @ matrix[:-1] + matrix[-1], 0))


def _layers(weights: Path) -> tuple[Layer, ...]:
    with _loading:  # or each thread that starts meanwhile would load them too
        return _loaded(weights)


@cache
def _loaded(weights: Path) -> tuple[Layer, ...]:
    arrays, layers, skips = read_npz(weights), list[Layer](), []

    def add(name: str, dilation: int = 0, adds: int = 0) -> None:
        weight = arrays[f"{name}.weight"]  # as PyTorch has it
        outputs = len(weight)
        matrix = np.zeros((weight[0].size + 1, outputs + -outputs % _COLUMN_MULTIPLE), weight.dtype)
        matrix[:-1, :outputs] = weight.T.reshape(-1, outputs)
        matrix[-1, :outputs] = arrays.get(f"{name}.bias", 0)
        layers.append(Layer(aligned(matrix), dilation, adds))

    def add_blocks(name: str, dilations: tuple[int, ...]) -> None:
        for number, dilation in enumerate(dilations):
            add(f"{name}.{number}.wide", dilation)
            add(f"{name}.{number}.mix", adds=2)

    for depth, scale in enumerate(SCALES):
        add(f"downs.{depth}")
        add_blocks(f"down_blocks.{depth}", scale.down_dilations)
        skips.append(len(layers) - 1)
    for depth, scale in reversed(list(enumerate(SCALES))):
        add_blocks(f"up_blocks.{depth}", scale.up_dilations)
        add(f"ups.{depth}", adds=len(layers) - skips[depth - 1] if depth else 0)
    return tuple(layers)
