"""The one way to cut a stream into blocks with margins. The cuts depend on the position alone."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Samples


class Block(NamedTuple):
    samples: NDArray[Any]
    start_frame: int  # of samples[0], in the stream
    core: slice  # the cores of all blocks tile the stream

    @property
    def frames(self) -> range:
        return range(self.start_frame, self.start_frame + len(self.samples))


def blocks(
    chunks: Iterable[NDArray[Any]],
    core_frames: int,
    *,
    before: int = 0,
    after: int = 0,
    shortest: int = 0,
    planar: bool = False,
) -> Iterator[Block]:
    """With as much of the margins as the stream has. A last core under `shortest` joins the one before.

    If `planar`, each channel of a block is contiguous.

    >>> [(block.samples.tolist(), block.core) for block in blocks([np.arange(5)], 3, before=1)]
    [([0, 1, 2], slice(0, 3, None)), ([2, 3, 4], slice(1, 3, None))]
    """
    pieces: list[NDArray[Any]] = []
    start = held = lead = 0

    def take(frames: int) -> Block:
        nonlocal pieces, start, held, lead
        samples = (joined_planar if planar else _joined)(_split(pieces, lead + frames + after)[0])
        block = Block(samples, start, slice(lead, lead + frames))
        spent = max(lead + frames - before, 0)
        pieces = _split(pieces, spent)[1]
        start, held, lead = start + spent, held - spent, lead + frames - spent
        return block

    for chunk in chunks:
        pieces.append(chunk)
        held += len(chunk)
        while held - lead >= core_frames + max(after, shortest):
            yield take(core_frames)
    while held > lead:
        yield take(core_frames if held - lead >= core_frames + shortest else held - lead)


def _split(pieces: list[NDArray[Any]], frames: int) -> tuple[list[NDArray[Any]], list[NDArray[Any]]]:
    """The first so many frames, and the rest."""
    for number, piece in enumerate(pieces):
        if frames <= len(piece):
            return [*pieces[:number], piece[:frames]], [piece[frames:], *pieces[number + 1 :]]
        frames -= len(piece)
    return pieces, []


def _joined(pieces: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]


def joined_planar(pieces: list[NDArray[Any]]) -> NDArray[Any]:
    """End to end, in a copy in which each channel is contiguous.

    >>> joined_planar([np.array([[1, 2]]), np.array([[3, 4]])]).ravel("K")
    array([1, 3, 2, 4])
    """
    rows = np.empty((pieces[0].shape[1], sum(map(len, pieces))), pieces[0].dtype)
    return np.concatenate([piece.T for piece in pieces], axis=1, out=rows).T


def uncut(chunks: Iterable[NDArray[Any]]) -> Iterator[Block]:
    """Each chunk as it comes, which saves a copy where neither margins nor the cuts matter."""
    start = 0
    for chunk in chunks:
        yield Block(chunk, start, slice(0, len(chunk)))
        start += len(chunk)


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
