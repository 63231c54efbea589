"""The public `Stream`: a feed that comes as a caller's arrays."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Samples
from spade_cli.errors import UsageError
from spade_cli.pipeline.array_audio import ArrayAudio
from spade_cli.pipeline.live.driver import Driver
from spade_cli.pipeline.live.notices import EffortNotices
from spade_cli.pipeline.live.options import check_feed, parse_live_options
from spade_cli.pipeline.search import ThresholdLike


class Stream:
    """Repairs a feed as it comes, as `spade stream` does.

    All that `process` and `flush` return, put together, has as many frames as went in and is aligned with
    them. Unless `live` is set, it does not depend on the sizes of the blocks.

    Args:
        rate: The sample rate in hertz, from 4,000.
        channels: How many the blocks have.
        channel_axis: 0 for blocks shaped (channels, frames).
        latency: The most that is held back, from 20 to 1,000 ms. More repairs better, and costs less.
        gain: "limit" keeps the level, and the restored peaks under full scale. Or decibels.
        live: Whenever the machine falls behind the sound, lower the effort and give a RuntimeWarning.

    The other options are those of `declip_array`.

    Raises:
        UsageError: An argument is impossible.

    >>> stream = Stream(8000, 1)
    >>> ready = stream.process(np.zeros(4000))
    >>> 4000 - len(ready) <= stream.latency_frames, len(ready) + len(stream.flush())
    (True, 4000)
    """

    def __init__(
        self,
        rate: int,
        channels: int,
        *,
        channel_axis: int = -1,
        preset: str = "balanced",
        threshold: ThresholdLike | None = None,
        strength: float = 1.0,
        latency: float = 100,
        gain: str | float = "limit",
        live: bool = False,
    ) -> None:
        self._rate_hz, self._channels = check_feed(rate, channels)
        self._options = parse_live_options(
            preset=preset, threshold=threshold, strength=strength, gain=gain, latency=latency
        )
        self._channel_axis, self._is_live = channel_axis, live
        self._is_transposed = channel_axis in (0, -2)
        # The shape and type of the latest block, which `flush` keeps to.
        shape = (self._channels, 0) if self._is_transposed else (0, self._channels)
        self._type = ArrayAudio(np.zeros(shape), rate, channel_axis).result_type
        self._is_flat = self._channels == 1
        self._driver = self._new_driver()

    @property
    def latency_frames(self) -> int:
        """The most frames that have gone in and not yet come out."""
        return self._driver.latency_frames

    def process(
        self, block: NDArray[np.floating[Any]] | NDArray[np.int16] | NDArray[np.int32]
    ) -> NDArray[np.floating[Any]]:
        """Take any number of frames, and return those that are ready, which may be none.

        Shapes and types are those of `declip_array`: integers come back as float64 with full scale at ±1.

        Raises:
            UsageError: The block is not audio of this stream's channels. The stream goes on without it.
        """
        audio = ArrayAudio(block, self._rate_hz, self._channel_axis)
        if audio.channels != self._channels:
            raise UsageError(
                f"block: shaped {np.shape(block)}, it has {audio.channels} channels and the stream "
                f"{self._channels}; reshape it, or say with channel_axis where they are"
            )
        self._type, self._is_flat = audio.result_type, np.ndim(block) == 1
        ready = [np.zeros((0, self._channels)), *map(self._driver.process, audio.chunks())]
        return self._as_given(np.concatenate(ready))

    def flush(self) -> NDArray[np.floating[Any]]:
        """Return what is held. The next block then begins a new feed."""
        rest, self._driver = self._driver.flush(), self._new_driver()
        return self._as_given(rest)

    def _new_driver(self) -> Driver:
        is_live, notices = self._is_live, EffortNotices(lambda text: warnings.warn(text, RuntimeWarning, 5))
        return Driver(
            self._rate_hz, self._channels, self._options, is_live=lambda: is_live, on_block=notices.add
        )

    def _as_given(self, samples: Samples) -> NDArray[np.floating[Any]]:
        shaped = samples[:, 0] if self._is_flat else samples.T if self._is_transposed else samples
        return np.ascontiguousarray(shaped, self._type)
