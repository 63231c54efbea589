"""Cut a stream into pages that are the same however the stream was chunked."""

from collections.abc import Iterable, Iterator

import numpy as np

from spade_cli.arrays import Floats, Samples
from spade_cli.detect.side import cell_frames

_PAGE_CELLS = 1200
_MOST_SAMPLES = 1 << 21


def pages(chunks: Iterable[Samples], *, rate_hz: int, channels: int) -> Iterator[Floats]:
    """Yield about 12 s at a time, shaped (channels, frames).

    The last page takes up to half a page more, so that none is too short to judge.
    """
    cell = cell_frames(rate_hz)
    page = cell * max(10, min(_PAGE_CELLS, _MOST_SAMPLES // (cell * channels)))
    buffer = np.empty((channels, page + page // 2))
    filled = 0
    for chunk in chunks:
        while len(chunk):
            taken, chunk = np.split(chunk, [buffer.shape[1] - filled])
            buffer[:, filled : filled + len(taken)] = taken.T
            filled += len(taken)
            if filled == buffer.shape[1]:
                full, buffer, filled = buffer, np.empty_like(buffer), filled - page
                buffer[:, :filled] = full[:, page:]
                yield full[:, :page]
    if filled:
        yield buffer[:, :filled]
