"""The end of a feed that is pushed in, where blocks.py cuts one that can be pulled."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Recent:
    """The last frames of a feed, in memory that does not grow. Each channel lies in one piece.

    >>> recent = Recent(3, 1, np.int8)
    >>> for frame in range(9):
    ...     recent.append(np.array([[frame]]))
    >>> recent.last(5).ravel().tolist()
    [6, 7, 8]
    """

    def __init__(self, kept_frames: int, channels: int, dtype: DTypeLike = np.float64) -> None:
        self._kept, self._stop = kept_frames, 0
        self._rows = np.zeros((channels, 2 * kept_frames), dtype)

    def append(self, frames: NDArray[Any]) -> None:
        """At most as many as are kept."""
        self.extend(len(frames))[:] = frames

    def extend(self, frames: int) -> NDArray[Any]:
        """Append zeros, and return them to be written to."""
        if self._stop + frames > self._rows.shape[1]:
            self._rows[:, : self._kept] = self._rows[:, self._stop - self._kept : self._stop]
            self._stop = self._kept
        self._stop += frames
        self._rows[:, self._stop - frames : self._stop] = 0
        return self.last(frames)

    def last(self, frames: int) -> NDArray[Any]:
        """A view shaped (frames, channels), valid until the next append. It is shorter at the start."""
        return self._rows[:, max(self._stop - min(frames, self._kept), 0) : self._stop].T
