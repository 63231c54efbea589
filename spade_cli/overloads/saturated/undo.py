"""Straighten the curve where it is gentle, and mark what lies where it is flat."""

from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Samples
from spade_cli.overloads.stage import Undone


class Bend(NamedTuple):
    """One side of a curve, in sizes without sign. It is straight up to `recorded[0]`."""

    recorded: Floats
    original: Floats
    is_flat_beyond: bool  # then what lies beyond the table is the declipper's


def straighten(samples: Samples, _start_frame: int, *, bends: dict[tuple[int, int], Bend]) -> Undone:
    """`bends` is keyed by channel and sign."""
    undone = Undone(samples.copy(), np.zeros(samples.shape, np.int8), np.zeros(samples.shape, np.int8))
    for (channel, sign), bend in bends.items():
        at = np.flatnonzero(sign * samples[:, channel] > bend.recorded[0])
        sizes = sign * samples[at, channel]
        undone.samples[at, channel] += sign * np.interp(sizes, bend.recorded, bend.original - bend.recorded)
        undone.damage[at, channel] = sign
        if bend.is_flat_beyond:
            undone.marks[at[sizes >= bend.recorded[-1]], channel] = sign
    return undone
