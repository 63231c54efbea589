"""Reading several streams of audio side by side."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

import numpy as np

from spade_cli.arrays import Samples

CHUNK_FRAMES = 32768


class LengthsDiffer(ValueError):
    def __init__(self, frames: list[int]) -> None:
        super().__init__(f"the streams have {frames} frames")
        self.frames = frames


def rechunked(chunks: Iterable[Samples], frames: int) -> Iterator[Samples]:
    """The same audio in chunks of one size; the last may be shorter."""
    held: list[Samples] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(map(len, held)) >= frames:
            joined = np.concatenate(held)
            whole = len(joined) // frames * frames
            yield from np.split(joined[:whole], whole // frames)
            held = [joined[whole:]]
    if any(map(len, held)):
        yield np.concatenate(held)


def in_step(*streams: Iterable[Samples], frames: int = CHUNK_FRAMES) -> Iterator[tuple[Samples, ...]]:
    """The same frames of every stream. Unequal streams are read to their ends, to report their lengths."""
    totals = [0] * len(streams)
    for chunks in zip_longest(*(rechunked(stream, frames) for stream in streams), fillvalue=np.zeros((0, 1))):
        totals = [total + len(chunk) for total, chunk in zip(totals, chunks, strict=True)]
        if len(set(totals)) == 1:
            yield chunks
    if len(set(totals)) > 1:
        raise LengthsDiffer(totals)
