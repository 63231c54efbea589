"""Cuts a stream into segments that can be restored independently of one another."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from spade_cli.arrays import Marks, Samples
from spade_cli.blocks import blocks


class SegmentSizes(NamedTuple):
    core_frames: int
    fade_frames: int  # restored past the core's end too, to cross-fade with the next segment
    context_frames: int  # read on either side of what is restored


class Segment(NamedTuple):
    """A stretch to restore, with the context on either side that the recording has."""

    samples: Samples
    marks: Marks
    start_frame: int  # of samples[0], in the recording
    core: slice  # the cores of all segments tile the recording
    wanted: slice  # the core and the fade after it


def cut_segments(marked: Iterable[tuple[Samples, Marks]], sizes: SegmentSizes) -> Iterator[Segment]:
    """The cuts depend on the position in the recording alone, never on how it arrives in chunks."""
    waiting: deque[Marks] = deque()  # itertools.tee would keep dozens of spent chunks

    def samples() -> Iterator[Samples]:
        for chunk, its_marks in marked:
            waiting.append(its_marks)
            yield chunk

    def marks() -> Iterator[Marks]:
        while waiting:
            yield waiting.popleft()

    before, after = sizes.context_frames, sizes.fade_frames + sizes.context_frames
    # Both are cut alike, so the marks never ask for a chunk that the samples have not read.
    streams = (
        blocks(chunks, sizes.core_frames, before=before, after=after) for chunks in (samples(), marks())
    )
    for block, of_marks in zip(*streams, strict=True):
        wanted = slice(block.core.start, min(block.core.stop + sizes.fade_frames, len(block.samples)))
        yield Segment(block.samples, of_marks.samples, block.start_frame, block.core, wanted)
