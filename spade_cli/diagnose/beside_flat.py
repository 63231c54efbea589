"""Whether flat tops are all there is to it, or only the tips of an overload that the marker sees more of.

A decoder's overshoot, a second clipping or a mix leaves such tips. The marker also errs by a sample or two
beside any exact top, so what counts is how much it adds, and where.
"""

from itertools import pairwise

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, Mask, marked_places, runs_of

SHARE = 0.25  # marks that flat tops lack, as a share of theirs, from which the marker takes over
_BRIEF = 6  # and so many more, before the marker reads on
_DITHER = 0.005  # of the height: hiss and dither spread a flat top no further
_FEWEST_CODES = 8  # above the next; with fewer, every crest is a staircase of flat steps
_NEAR_LEVEL = 0.88  # amid flat tops, a lower crest than this proves nothing
_MOSTLY_BESIDE = 2.0  # with fewer marks than this for each flat sample, they must also pile up
_HEAPED = 5.0  # a pile-up that needs no other evidence
_PILE_DEPTHS, _PILED = (0.006, 0.015, 0.04, 0.1), 2.5  # as shares of the height; in standard deviations


def worth_reading(beside: float, flat: float) -> float:
    """Positive if so many marks beside so many flat samples call for a closer look."""
    return beside - SHARE * flat - _BRIEF * bool(flat)


def unrippled(exact: Marks, signal: Floats, cell: int, code: float) -> Marks:
    """The marks of flat tops, without those in a wide band under the very top, as ringing leaves them."""
    at = marked_places(exact)
    groups, heights = at // cell * 2 + (exact[at] > 0), exact[at] * signal[at]
    tops = np.full(2 * (len(exact) // cell + 1), -np.inf)
    np.maximum.at(tops, groups, heights)
    kept = exact.copy()
    kept[at[heights < tops[groups] - _DITHER * abs(tops[groups]) - 4 * code]] = 0
    return kept


def marks_beside(marked: Mask, flat: Mask, signal: Floats, cell: int, longest_gap: int) -> Indices:
    """For each cell, the marks that flat tops lack. The signal is that of one polarity, with its tops up."""
    cells = -(-len(signal) // cell)
    levels = np.full(cells, -np.inf)  # of the flat tops that a cell has, or lies between
    on_flat = np.flatnonzero(flat)
    levels[on_flat // cell] = signal[on_flat]
    for before, after in pairwise(np.flatnonzero(np.isfinite(levels)).tolist()):
        if after - before <= longest_gap and np.isclose(levels[before], levels[after], rtol=0.01):
            levels[before:after] = levels[before]
    starts, _ = runs_of(marked | flat)
    if not len(starts):
        return np.zeros(cells, np.int64)
    counts = np.add.reduceat(marked & ~flat, starts, dtype=int)
    counts *= (
        np.maximum.reduceat(np.where(marked | flat, signal, -np.inf), starts)
        > _NEAR_LEVEL * levels[starts // cell]
    )
    beside = np.bincount(starts // cell, counts, cells).astype(np.int64)
    for level in set(np.round(np.log(levels[levels > 0]), 1).tolist()):
        own = abs(np.log(np.maximum(levels, 1e-300)) - level) <= 0.05
        frames = np.repeat(own, cell)[: len(signal)]
        heights = signal[frames & ~flat] / np.repeat(levels, cell)[: len(signal)][frames & ~flat]
        is_much = beside[own].sum() >= _MOSTLY_BESIDE * np.count_nonzero(flat & frames)
        is_coarse = len(set(heights[heights > _NEAR_LEVEL][:500].tolist())) < _FEWEST_CODES
        if is_coarse or not (is_much or _piles_up(1 - heights)):
            beside[own] = 0
        elif _piles_up(1 - _DITHER - heights, _HEAPED):  # the few marks beside them then matter
            beside[own] += np.bincount(on_flat // cell, minlength=cells)[own]
    return beside


def has_heap(on_flat: Indices, signal: Floats) -> bool:
    """Whether samples crowd so plainly under the highest flat tops that these can only be tips."""
    level = abs(signal[on_flat]).max(initial=0)
    sizes = abs(signal)
    near = sizes.compress(sizes > (1 - 2 * max(_PILE_DEPTHS)) * level)
    return bool(level) and _piles_up(1 - _DITHER - near[near < (1 - _DITHER) * level] / level, _HEAPED)


def _piles_up(depths: Floats, least: float = _PILED) -> bool:
    """Whether samples crowd just under flat tops. Under exact ones they thin out toward the top."""
    depths = depths[(depths > 0) & (depths < 2 * max(_PILE_DEPTHS))]
    counts = (
        (np.count_nonzero(depths < depth), np.count_nonzero(depths < 2 * depth)) for depth in _PILE_DEPTHS
    )
    return any(2 * near - both > least * (np.sqrt(both) + 0.04 * both) for near, both in counts)
