"""Leaves out the stretches of a segment that are far from any clipping, so that they cost nothing."""

from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Indices, marked_places, smoothed, spans_of
from spade_cli.blocks import joined_planar
from spade_cli.restore.segments import Segment

_BLOCKS_IN_MARGIN = 8


class Condensed(NamedTuple):
    segment: Segment
    block_frames: int
    kept_blocks: Indices

    def original(self, frames: Indices) -> Indices:
        """Where these frames were in the whole segment."""
        blocks, within = np.divmod(frames, self.block_frames)
        return np.asarray(self.kept_blocks[blocks] * self.block_frames + within)


def condensed(segment: Segment, margin_frames: int | None) -> Condensed:
    """No seam comes nearer to a mark than the margin. Without one, everything is kept."""
    frames = len(segment.marks)
    if margin_frames is None:
        return Condensed(segment, frames, np.zeros(1, np.int64))
    size = -(-margin_frames // _BLOCKS_IN_MARGIN)
    marked = np.bincount(marked_places(segment.marks.T) % frames // size, minlength=-(-frames // size))
    around = smoothed(marked, np.ones(2 * _BLOCKS_IN_MARGIN + 1))
    kept = np.flatnonzero(around)
    pieces = [slice(run.start * size, min(run.stop * size, frames)) for run in spans_of(around > 0)]

    def position(frame: int) -> int:
        return sum(min(max(frame, piece.start), piece.stop) - piece.start for piece in pieces)

    # Each channel lies in a row of its own, as the solvers want it.
    samples, marks = (joined_planar([x[piece] for piece in pieces]) for x in (segment.samples, segment.marks))
    core, wanted = (slice(position(s.start), position(s.stop)) for s in (segment.core, segment.wanted))
    return Condensed(Segment(samples, marks, segment.start_frame, core, wanted), size, kept)
