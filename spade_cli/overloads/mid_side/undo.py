"""Between left and right, and mid and side."""

import numpy as np

from spade_cli.arrays import Samples
from spade_cli.detect import Detection
from spade_cli.overloads.stage import Undone


def to_left_right(mid_side: Samples) -> Samples:
    mid, side = mid_side.T
    return np.column_stack([mid + side, mid - side])


def to_mid_side(left_right: Samples) -> Samples:
    return to_left_right(left_right) / 2


def unmix(samples: Samples, start_frame: int, *, found: Detection) -> Undone:
    """`found` is the clipping of mid and side. Either one damages both channels."""
    mid_side = to_mid_side(samples)
    marks = found.marks(mid_side, start_frame)
    mid, side = marks.T
    return Undone(mid_side, marks, np.column_stack([np.where(mid, mid, side), np.where(mid, mid, -side)]))
