"""Lets SPADE work on every n-th sample, where it only has to find the strongest coefficients.

No filter comes first: every n-th sample of a clipped signal is itself a clipped signal, with its bounds
intact. The top of the spectrum folds down, so recipes.py allows this only where that is weak.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Rows
from spade_cli.restore.channels import Group, padded, sliding

_TAPS = 8  # of the interpolation; more gain nothing once the refinement has run


def decimated(group: Group, factor: int) -> Group:
    y, marks = group.y[:, ::factor].copy(), group.marks[:, ::factor].copy()
    whole = slice(0, y.shape[1])
    return Group(y, marks, group.rotation, group.scales, group.columns, group.start_frame // factor, whole)


def filled(group: Group, decimated_estimate: Rows, factor: int) -> Rows:
    """The group's estimate, with each clipped sample interpolated and kept beyond its bound."""
    rows, times = group.clipped
    longer = padded(decimated_estimate, _TAPS // 2 - 1, _TAPS // 2)
    neighbours = sliding(longer, _TAPS)[rows, times // factor]
    values = np.einsum("st,st->s", neighbours, _windowed_sincs(factor)[times % factor])
    heights = np.maximum((values - group.bounds) * group.polarities, 0)
    return group.with_clipped(group.bounds + group.polarities * heights)


@cache
def _windowed_sincs(factor: int) -> NDArray[np.float32]:
    """One row for each place between two decimated samples."""
    distances = np.arange(1 - _TAPS // 2, 1 + _TAPS // 2) - np.arange(factor)[:, np.newaxis] / factor
    taps = np.sinc(distances) * np.cos(np.pi * distances / _TAPS) ** 2
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)
