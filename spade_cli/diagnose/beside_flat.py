"""Whether flat tops are all there is to it, or only the tips of an overload that the marker sees more of.

A decoder's overshoot, a second clipping or a mix leaves such tips. The marker also errs by a sample or two
beside any exact top, so what counts is how much it adds, and where.
"""

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, marked_places

SHARE = 0.25  # marks that flat tops lack, as a share of theirs, from which the marker reads on
_BRIEF = 6  # and so many more
_DITHER = 0.005  # of the height: hiss and dither spread a flat top no further
_PILE_DEPTHS, _PILED = (0.006, 0.015, 0.04, 0.1), 5.0  # as shares of the height; in standard deviations


def worth_reading(beside: float, flat: float) -> float:
    """Positive if so many marks beside so many flat samples call for a closer look."""
    return beside - SHARE * flat - _BRIEF * bool(flat)


def unrippled(exact: Marks, signal: Floats, cell: int, code: float, band: float = _DITHER) -> Marks:
    """The marks of flat tops, without those in a wide band under the very top, as ringing leaves them."""
    at = marked_places(exact)
    groups, heights = at // cell * 2 + (exact[at] > 0), exact[at] * signal[at]
    tops = np.full(2 * (len(exact) // cell + 1), -np.inf)
    np.maximum.at(tops, groups, heights)
    kept = exact.copy()
    kept[at[heights < tops[groups] - band * abs(tops[groups]) - 4 * code]] = 0
    return kept


def has_heap(on_flat: Indices, signal: Floats) -> bool:
    """Whether samples crowd so plainly under the highest flat tops that these can only be tips."""
    level = abs(signal[on_flat]).max(initial=0)
    sizes = abs(signal)
    near = sizes.compress(sizes > (1 - 2 * max(_PILE_DEPTHS)) * level)
    return bool(level) and _piles_up(1 - _DITHER - near[near < (1 - _DITHER) * level] / level)


def _piles_up(depths: Floats) -> bool:
    """Whether samples crowd just under flat tops. Under exact ones they thin out toward the top."""
    depths = depths[(depths > 0) & (depths < 2 * max(_PILE_DEPTHS))]
    counts = (
        (np.count_nonzero(depths < depth), np.count_nonzero(depths < 2 * depth)) for depth in _PILE_DEPTHS
    )
    return any(2 * near - both > _PILED * (np.sqrt(both) + 0.04 * both) for near, both in counts)
