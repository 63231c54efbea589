"""Hiss or a codec spreads a plateau into a band, and the crests of a clean take may end in it by chance.

So such a band holds only where the marker sees tops on it, and in a block's pauses between those.
"""

import numpy as np

from spade_cli.arrays import Indices, Marks, Mask, marked_places, sliced, spans_of, widened
from spade_cli.blocks import Block
from spade_cli.damage.passage import cell_frames
from spade_cli.diagnose.flat.floors import FloorsBySide
from spade_cli.diagnose.looks import look_frames
from spade_cli.marker.chances import chances_around

_NARROW, _NARROW_CODES = 0.002, 8  # of the level, and beside that: a band that a crest seldom ends in
_PLENTY = 0.05  # of a cell: so many samples in the band are no chance, and need no look
_TOP, _NEAR_TOP = 0.8, 0.5  # a chance alone, and near such a one; lower keeps more tops, and more grazes
_PAUSE_S = 1.9  # longer keeps more faint tops, and reaches across more clean takes


def without_grazes(exact: Marks, floors: FloorsBySide, block: Block, rate_hz: int, code: float) -> Marks:
    """`exact` are the block's marks by these floors."""
    is_spread = {
        side: own.widths > _NARROW * abs(own.values) + _NARROW_CODES * code for side, own in floors.items()
    }
    for channel in sorted({channel for (channel, _), spread in is_spread.items() if spread.any()}):
        at = marked_places(exact[:, channel])
        is_open = np.zeros(len(at), np.bool_)
        for sign in (sign for sign in (-1, 1) if (channel, sign) in floors):
            places = floors[channel, sign].places(block.start_frame + at)
            is_open |= (exact[at, channel] == sign) & is_spread[channel, sign][places]
        if len(at := at[is_open]):
            exact = exact.copy("K")
            exact[at[~_are_held(at, block, channel, rate_hz)], channel] = 0
    return exact


def _are_held(marked: Indices, block: Block, channel: int, rate_hz: int) -> Mask:
    signal, cell = block.samples[:, channel], cell_frames(rate_hz)
    counts = np.bincount(marked // cell, minlength=-(-len(signal) // cell))
    surest = (counts > _PLENTY * cell).astype(np.float32)
    cells = np.flatnonzero((counts > 0) & (surest == 0))
    middles = marked[np.cumsum(counts)[cells] - counts[cells] // 2 - 1]
    looks = chances_around(signal, middles, rate_hz, look_frames(rate_hz))
    for place, (start, found) in zip(cells, looks, strict=True):
        own = marked[slice(*np.searchsorted(marked, (start, start + len(found))))]
        surest[place] = abs(found[own[own // cell == place] - start]).max()
    pause = round(_PAUSE_S * rate_hz / cell)
    is_seen = (surest > _NEAR_TOP) & widened(surest > _TOP, pause)
    for span in spans_of(is_seen, longest_gap=pause):
        is_seen[sliced(span)] = True
    return np.asarray(is_seen[marked // cell])
