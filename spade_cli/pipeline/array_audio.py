"""A caller's array, presented as the audio of a file."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from spade_cli.arrays import Read, Samples
from spade_cli.errors import UsageError
from spade_cli.io import MAX_CHANNELS, MAX_RATE_HZ, SampleFormat

_CHUNK_SAMPLES = 1 << 17
_PCM_STEPS = [2.0 ** (1 - bits) for bits in (8, 16, 24, 32)]


class ArrayAudio:
    """Checks the array, then streams it as float64 without copying all of it or changing it."""

    name = "samples"

    def __init__(self, samples: ArrayLike, rate: object, channel_axis: int = -1) -> None:
        array = np.asarray(samples)
        # A list of Python integers becomes int64, whose full scale nobody means.
        if array.dtype.type not in (np.float32, np.float64, np.int16, np.int32):
            raise UsageError(f"samples: must be float32, float64, int16 or int32, not {array.dtype}")
        if channel_axis not in (0, 1, -1, -2):
            raise UsageError(f"channel_axis {channel_axis!r}: must be 0 for channels first, or -1 for last")
        self._shape: tuple[int, ...] = array.shape
        self._is_transposed = channel_axis in (0, -2)
        array = array.T if self._is_transposed else array
        if array.ndim not in (1, 2) or (array.ndim == 2 and not 1 <= array.shape[1] <= MAX_CHANNELS):
            raise UsageError(
                f"samples: must be shaped (frames,) or (frames, channels) with 1 to {MAX_CHANNELS} "
                f"channels, not {array.shape}; transpose it, or say with channel_axis where they are"
            )
        if not isinstance(rate, Real) or not 1 <= float(rate) <= MAX_RATE_HZ or float(rate) % 1:
            raise UsageError(f"rate {rate!r}: must be a whole number of hertz from 1 to {MAX_RATE_HZ:,}")
        if not (np.isfinite(array.min(initial=0)) and np.isfinite(array.max(initial=0))):
            raise UsageError("samples: some are NaN or infinite; replace them, as numpy.nan_to_num does")

        self._array: NDArray[Any] = array[:, np.newaxis] if array.ndim == 1 else array
        self._full_scale: float = 2.0 ** (8 * array.itemsize - 1) if array.dtype.kind == "i" else 1.0
        self.result_type: type[np.floating[Any]] = (
            np.float32 if array.dtype.type is np.float32 else np.float64
        )
        self.rate_hz = int(float(rate))
        self.frames: int = self._array.shape[0]
        self.channels: int = self._array.shape[1]
        self.sample_format = SampleFormat("array", pcm_step(self.chunks), -math.inf, math.inf, lossy=False)
        self.warnings: list[str] = []

    def chunks(self) -> Iterator[Samples]:
        frames = _CHUNK_SAMPLES // self.channels
        for start in range(0, self.frames, frames):
            yield np.divide(
                self._array[start : start + frames], self._full_scale, dtype=np.float64, order="C"
            )

    def empty(self, dtype: DTypeLike) -> tuple[NDArray[Any], NDArray[Any]]:
        """An array shaped as the caller's, and a view of it as (frames, channels)."""
        array = np.empty(self._shape, dtype)
        return array, array[:, np.newaxis] if array.ndim == 1 else array.T if self._is_transposed else array


def pcm_step(read: Read) -> float:
    """The quantisation step of the PCM that the samples were read from, which their type hides."""
    for step in _PCM_STEPS:
        if all(np.array_equal(chunk, np.rint(chunk / step) * step) for chunk in read()):
            return step
    return 0.0
