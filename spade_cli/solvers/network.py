"""The learned stage's network, and the files that hold its weights."""

from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.npz import aligned, read_npz

Family = Literal["small", "large", "wide"]
"""Networks that were trained together. The last two go on where the small ones end."""

WEIGHTS: dict[Family, Path] = {
    "small": Path(__file__).with_name("weights.npz"),
    "large": Path(__file__).with_name("large_weights.npz"),
    "wide": Path(__file__).with_name("wide_weights.npz"),
}

# How far each layer looks to either side: so many patches, or if it is negative, so many frames in time.
REACHES = (1, -1, 3, -1, 8, -2, 2, -5, 20)

Values = NDArray[np.float32]


class Network(NamedTuple):
    """Matrices are shaped (inputs, outputs). Where one has a row too many, that is its bias."""

    first: Values  # (inputs + 1, width)
    mixes: Values  # (layers, 3 * width + 1, width): from a token and its two neighbours
    backs: Values  # (layers, width, width): onto the token again
    whole: Values  # (width, width) for each of the first layers, stacked: from a frame's mean onto its tokens
    last: Values  # (width + 1, outputs)

    def run(self, tokens: Values, follows: NDArray[np.bool_]) -> Values:
        """Both are shaped (frames, patches, values). `follows` says which frames directly follow another."""
        state = _affine(tokens, self.first)
        reaches, runs = REACHES[: len(self.mixes)], np.cumsum(~follows)
        wholes = self.whole.reshape(-1, *self.backs.shape[1:])
        for layer, (mix, back, reach) in enumerate(zip(self.mixes, self.backs, reaches, strict=True)):
            before, after = np.zeros_like(state), np.zeros_like(state)
            if reach > 0:
                before[:, reach:], after[:, :-reach] = state[:, :-reach], state[:, reach:]
            else:
                earlier = np.flatnonzero(runs[:reach] == runs[-reach:])
                before[earlier - reach], after[earlier] = state[earlier], state[earlier - reach]
            hidden = np.maximum(_affine(np.concatenate([before, state, after], axis=2), mix), 0)
            state = state + hidden @ back
            if layer < len(wholes):
                state += hidden.mean(axis=1, keepdims=True) @ wholes[layer]
        return _affine(state, self.last)


def _affine(values: Values, matrix: Values) -> Values:
    return np.asarray(values @ matrix[:-1] + matrix[-1])


@cache
def trained(family: Family, name: str) -> Network:
    arrays = _stored(WEIGHTS[family])

    def matrix(key: str) -> Values:
        values = aligned(arrays[key])
        if arrays[key].dtype == np.int8:
            values *= arrays[f"{key}.steps"]  # one for each row
        return values

    return Network(*(matrix(f"{name}.{field}") for field in Network._fields))


_stored = cache(read_npz)
