"""Mark flat tops whose level wanders, as it does once a high-pass is undone."""

from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Marks

_CELL_S = 0.004
_LOWEST = 0.5  # of the level: how far it may wander
_NEAR = 0.04  # of the level: a crest this close to the tops around it may have clipped too
_MEMORY_S = 0.1  # after this long without a clear top, the usual level holds again


class Tops(NamedTuple):
    """The usual levels, None for a side that did not clip, and the size of the ripples on the tops."""

    lower: float | None
    upper: float | None
    ripple: float


def mark_tops(signal: Floats, tops: Tops, rate_hz: int) -> Marks:
    cell = max(8, round(_CELL_S * rate_hz))
    cells = np.pad(signal, (0, -len(signal) % cell)).reshape(-1, cell)
    marks = np.zeros(cells.shape, np.int8)
    for sign, level in ((-1, tops.lower), (1, tops.upper)):
        if level is not None:
            side = sign * cells
            marks[side >= _floors(side, abs(level), tops.ripple, _MEMORY_S * rate_hz / cell)[:, None]] = sign
    return marks.ravel()[: len(signal)]


def _floors(cells: Floats, level: float, ripple: float, memory_cells: float) -> Floats:
    """Each cell is marked from its own peak down, if that is as high as the clear tops around it."""
    peaks = cells.max(axis=1)
    high = np.flatnonzero(peaks > _LOWEST * level)
    band = 4 * ripple + 0.002 * level
    depths = peaks[high, None] - cells[high]
    on_top, near = (np.count_nonzero(depths < widths * band, axis=1) for widths in (1, 6))
    # A smooth crest has two and a half times as many samples within six times the depth.
    clear = high[(on_top >= 4) & (near < 1.5 * on_top)]
    expected = np.full(len(peaks), level)
    if len(clear):
        everywhere = np.arange(len(peaks))
        nearest = clear[np.round(np.interp(everywhere, clear, np.arange(len(clear)))).astype(int)]
        trust = np.exp(-(((everywhere - nearest) / memory_cells) ** 2))
        expected += trust * (np.interp(everywhere, clear, peaks[clear]) - level)
    depth = level * min(0.006 + 1.5 * (ripple / level) ** (2 / 3), 0.25) + 2 * ripple
    reached = peaks > expected - _NEAR * level - depth
    # One spike must not lift the floor over the top that it stands on.
    return np.where(reached, np.clip(peaks, expected - _NEAR * level, expected + depth / 2) - depth, np.inf)
