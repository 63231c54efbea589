"""Keeps marks as runs, and in a temporary file once they are many, so that memory does not grow."""

import tempfile
import weakref
from collections.abc import Iterator
from threading import Lock
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Indices, Marks

_MOST_BYTES_IN_MEMORY = 8 << 20  # about a million tops


class MarkStore:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = Lock()
        weakref.finalize(self, self._file.close)

    def put(self, marks: Marks) -> "StoredMarks":
        packed = [_runs(column).tobytes() for column in marks.T]
        with self._lock:
            offset = self._file.seek(0, 2)
            self._file.write(b"".join(packed))
        return StoredMarks(self, offset, tuple(map(len, packed)))

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)


def _runs(column: Marks) -> np.ndarray:
    """A row of first frames, and a row of lengths that carry the marks' signs."""
    padded = np.zeros(len(column) + 2, np.int8)
    padded[1:-1] = column
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    lengths = (edges[1:] - edges[:-1]) * column[edges[:-1]]
    return np.array([edges[:-1][lengths != 0], lengths[lengths != 0]], np.int32)


class StoredMarks(NamedTuple):
    store: MarkStore
    offset: int
    sizes: tuple[int, ...]  # in bytes, of each channel

    def listed(self, frames: slice) -> Iterator[tuple[Indices, Marks]]:
        """For each channel, its marked frames, counted from the first of these, and their marks."""
        offset = self.offset
        for size in self.sizes:
            firsts, signed = np.frombuffer(self.store.read(offset, size), np.int32).reshape(2, -1)
            starts = np.maximum(firsts, frames.start)
            lengths = np.maximum(np.minimum(firsts + abs(signed), frames.stop) - starts, 0)
            places = (starts - frames.start - (lengths.cumsum() - lengths)).repeat(lengths)
            yield places + np.arange(len(places)), np.sign(signed).astype(np.int8).repeat(lengths)
            offset += size

    def get(self, frames: slice) -> Marks:
        rows = np.zeros((len(self.sizes), frames.stop - frames.start), np.int8)
        for row, (places, signs) in zip(rows, self.listed(frames), strict=True):
            row[places] = signs
        return rows.T
