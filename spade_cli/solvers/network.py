"""The learned stage's small network, and the file that holds its weights."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.npz import aligned, read_npz

WEIGHTS = Path(__file__).with_name("weights.npz")

# How far each layer looks to either side: 0 is one frame in time, any other number that many patches.
REACHES = (1, 0, 3, 0, 8)

Values = NDArray[np.float32]


class Network(NamedTuple):
    """Matrices are shaped (inputs, outputs). Where one has a row too many, that is its bias."""

    first: Values  # (inputs + 1, width)
    mixes: Values  # (layers, 3 * width + 1, width): from a token and its two neighbours
    backs: Values  # (layers, width, width): onto the token again
    whole: Values  # (width, width): from the mean of a frame onto each of its tokens
    last: Values  # (width + 1, outputs)

    def run(self, tokens: Values, follows: NDArray[np.bool_]) -> Values:
        """Both are shaped (frames, patches, values). `follows` says which frames directly follow another."""
        state = _affine(tokens, self.first)
        reaches = REACHES[: len(self.mixes)]
        for layer, (mix, back, reach) in enumerate(zip(self.mixes, self.backs, reaches, strict=True)):
            before, after = np.zeros_like(state), np.zeros_like(state)
            if reach:
                before[:, reach:], after[:, :-reach] = state[:, :-reach], state[:, reach:]
            else:
                later = np.flatnonzero(follows)
                before[later], after[later - 1] = state[later - 1], state[later]
            hidden = np.maximum(_affine(np.concatenate([before, state, after], axis=2), mix), 0)
            state = state + hidden @ back
            if layer == 0:
                state += hidden.mean(axis=1, keepdims=True) @ self.whole
        return _affine(state, self.last)


def _affine(values: Values, matrix: Values) -> Values:
    return np.asarray(values @ matrix[:-1] + matrix[-1])


@cache
def trained(name: str) -> Network:
    arrays = _stored(WEIGHTS)
    return Network(*(aligned(arrays[f"{name}.{field}"]) for field in Network._fields))


_stored = cache(read_npz)
