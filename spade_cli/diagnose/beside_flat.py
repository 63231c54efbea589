"""Whether flat tops are all there is to it, or only the tips of an overload that the marker sees more of.

A decoder's overshoot, a second clipping or a mix leaves such tips. The marker also errs by a sample or two
beside any exact top, so what counts is how much it adds, and where.
"""

import numpy as np

from spade_cli.arrays import Floats, Marks, marked_places

FIRM = 0.7  # a chance from which a mark counts; the marker's errors beside a flat top are mostly fainter
SHARE = 0.04  # marks that flat tops lack, as a share of theirs, from which the marker reads on
_BRIEF = 3  # and so many more
DITHER, HISS = 2e-4, 0.005  # of the height: how far each spreads a flat top, beyond a few codes


def worth_reading(beside: float, flat: float) -> float:
    """Positive if so many marks beside so many flat samples call for a closer look."""
    return beside - SHARE * flat - _BRIEF * bool(flat)


def unrippled(exact: Marks, signal: Floats, cell: int, code: float, band: float = HISS) -> Marks:
    """The marks of flat tops, without those under this band at the very top, as ringing leaves them."""
    at = marked_places(exact)
    groups, heights = at // cell * 2 + (exact[at] > 0), exact[at] * signal[at]
    tops = np.full(2 * (len(exact) // cell + 1), -np.inf)
    np.maximum.at(tops, groups, heights)
    kept = exact.copy()
    kept[at[heights < tops[groups] - band * abs(tops[groups]) - 4 * code]] = 0
    return kept
