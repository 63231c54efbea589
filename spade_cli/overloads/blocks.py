"""Recut streams: into blocks with margins for a stage, and in step with one another."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Samples

_BLOCK_SAMPLES = 1 << 19  # larger blocks spread NumPy's overhead, and cost memory
_MARGINS_PER_BLOCK = 8  # so at most a quarter of the work is done twice


class Block(NamedTuple):
    samples: Samples
    start_frame: int  # of samples[0], in the stream
    core: slice  # the cores of all blocks tile the stream


def blocks(chunks: Iterable[Samples], *, channels: int, margin_frames: int) -> Iterator[Block]:
    """The cuts depend on the position alone. With both its margins, a block is a power of two long."""
    size = 1 << (max(_BLOCK_SAMPLES // channels, _MARGINS_PER_BLOCK * margin_frames, 2) - 1).bit_length()
    pieces: list[Samples] = []
    start = held = lead = 0
    for chunk in chunks:
        pieces.append(chunk)
        held += len(chunk)
        while held > size:
            samples = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
            yield Block(samples[:size], start, slice(lead, size - margin_frames))
            spent = size - 2 * margin_frames
            pieces, start, held, lead = [samples[spent:]], start + spent, held - spent, margin_frames
    if held:
        yield Block(np.concatenate(pieces), start, slice(lead, held))


def in_step(earlier: deque[Samples], later: Iterable[Samples]) -> Iterator[tuple[Samples, Samples]]:
    """Pair up two streams that are cut in different places. `earlier` fills as `later` is read."""
    for after in later:
        while len(after):
            before = earlier.popleft()
            frames = min(len(before), len(after))
            if frames < len(before):
                earlier.appendleft(before[frames:])
            yield before[:frames], after[:frames]
            after = after[frames:]
