"""From chances to marks, by a second, tiny network that sees each sample beside its region's ceiling.

The marker judges each top by itself, and one that it leaves in pins a whole peak down. But all tops lie on
one ceiling, which moves slowly if at all.
"""

from functools import cache
from pathlib import Path

import numpy as np

from spade_cli.arrays import Chances, Floats, Indices, Marks
from spade_cli.marker.context import Values, candidates
from spade_cli.npz import read_npz

WEIGHTS = Path(__file__).with_name("ceiling_weights.npz")
_HOLE_ODDS = -1.6  # log-odds that do between two marks: lower ones leave fewer holes, and join more tops
_BATCH = 2048  # samples, which stay in the processor's cache


def marks_from(chances: Chances, signal: Floats, rate_hz: int) -> Marks:
    marks = np.zeros(len(signal), np.int8)
    for sign in (-1, 1):
        marks[_upper_places(sign * chances, sign * signal, rate_hz)] = sign
    return marks


def _upper_places(chances: Chances, signal: Floats, rate_hz: int) -> Indices:
    """The features are large, and are freed here before those of the other polarity are made."""
    found = candidates(chances, signal, rate_hz)
    return chosen(found.places, odds(found.features)) if found else np.empty(0, np.int64)


def chosen(places: Indices, their_odds: Values) -> Indices:
    return _closed(places[their_odds > _HOLE_ODDS], places[their_odds > 0])


def _closed(possible: Indices, likely: Indices) -> Indices:
    """The likely places, and the possible ones between them: a hole in a top would pin it down."""
    ranks = np.searchsorted(possible, likely)
    is_joined = np.diff(ranks) == np.diff(likely)
    is_inside = np.zeros(len(possible), np.bool_)
    if len(likely):
        is_inside[ranks[0] : ranks[-1]] = np.repeat(is_joined, np.diff(ranks))
    is_inside[ranks] = True
    return possible[is_inside]


def odds(features: Values) -> Values:
    """For each column, the logarithm of the likely cost of leaving it unmarked, over that of marking it."""
    *hidden, (last, offset) = _layers(WEIGHTS)
    found = np.empty(features.shape[1], np.float32)
    for start in range(0, len(found), _BATCH):
        x = features[:, start : start + _BATCH]
        for matrix, bias in hidden:
            x = matrix @ x
            x += bias[:, None]
            np.maximum(x, 0, out=x)
        found[start : start + _BATCH] = last[0] @ x + offset
    return found


@cache
def _layers(weights: Path) -> list[tuple[Values, Values]]:
    arrays = [array.astype(np.float32) for array in read_npz(weights).values()]
    return list(zip(arrays[::2], arrays[1::2], strict=True))
