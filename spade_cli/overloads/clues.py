"""What the kinds of overload are judged by: the loudest moments, kept while the detector reads."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spade_cli.arrays import Floats, Read, Samples
from spade_cli.detect import Detection, Level, LevelKind, level_of_kind

_EXCERPT_S = 0.1  # several periods of a bass note, and yet one sound
_EXCERPTS = (6, 48)  # fewest and most: more steady a fit, and cost time
_MOST_SAMPLES = 1 << 20
_LOUD = 0.45  # of the peak; a filter can make one clipped crest twice as high as another


@dataclass(frozen=True)
class Clues:
    """The excerpts are shaped (excerpts, channels, frames), loudest first."""

    excerpts: Floats
    start_frames: tuple[int, ...]
    plain: Detection  # what the search for plain clipping found
    step: float
    read: Read  # for a kind that, once convinced, needs the whole recording
    vouched: bool = False

    @property
    def rate_hz(self) -> int:
        return self.plain.rate_hz

    @cached_property
    def highs(self) -> Floats:
        """Shaped (excerpts, channels), as are the lows."""
        return np.asarray(self.excerpts.max(axis=2))

    @cached_property
    def lows(self) -> Floats:
        return np.asarray(self.excerpts.min(axis=2))

    @cached_property
    def peaks(self) -> Floats:
        return np.maximum(self.highs, -self.lows)

    def loudest_rows(self, count: int) -> Floats:
        """The loudest channel of each of the first excerpts, without those far under the peak."""
        loud = np.flatnonzero(self.peaks.max(axis=1) >= _LOUD * self.peaks.max())[:count]
        return np.asarray(self.excerpts[loud, self.peaks[loud].argmax(axis=1)])

    def loudest_of(self, channel: int) -> Floats:
        """One channel's excerpts, its loudest first, without those far under its peak."""
        peaks = self.peaks[:, channel]
        order = np.argsort(-peaks, kind="stable")
        return np.asarray(self.excerpts[order[peaks[order] >= _LOUD * peaks.max()], channel])

    def cut_from(self, channel: int, sign: int) -> float | None:
        """Where this side's top begins, if it is flat to the code. Then nothing came after the clipping."""
        levels = [level for level in self.plain.levels if level.channel == channel]
        if not any(level.kind == "flat" and (level.upper if sign > 0 else level.lower) for level in levels):
            return None
        tops = self.highs[:, channel] if sign > 0 else -self.lows[:, channel]
        sizes = sign * self.excerpts[np.argsort(-tops, kind="stable")[:4], channel]
        floor, near = (float(tops.max()) * share - 2 * self.step for share in (0.9999, 0.99))
        return (
            floor
            if np.count_nonzero(sizes >= floor) >= max(3, 0.75 * np.count_nonzero(sizes >= near))
            else None
        )

    @cached_property
    def is_cut_flat(self) -> bool:
        """Whether that holds for every side that clipped."""
        sides = {(at.channel, -1) for at in self.plain.levels if at.lower}
        sides |= {(at.channel, 1) for at in self.plain.levels if at.upper}
        return bool(sides) and all(self.cut_from(*side) is not None for side in sides)

    def throughout(self, channel: int, lower: float | None, upper: float | None, kind: LevelKind) -> Level:
        """A level that holds for the whole recording."""
        return level_of_kind(kind, channel, 0.0, self.plain.frames / self.rate_hz, lower, upper)


class LoudestExcerpts:
    """Keeps the excerpts with the highest peaks, the same ones however the stream is chunked."""

    def __init__(self, rate_hz: int, channels: int) -> None:
        self._frames = 1 << min(max(8, round(np.log2(_EXCERPT_S * rate_hz))), 15)
        self._count = int(np.clip(_MOST_SAMPLES // (self._frames * channels), *_EXCERPTS))
        self._kept: list[tuple[float, int, Samples]] = []  # a heap; of two equal peaks the later goes first
        self._last = self._rest = np.empty((0, channels))
        self._position = 0

    def passing(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        for chunk in chunks:
            head, body = np.split(chunk, [-len(self._rest) % self._frames])
            self._rest = np.concatenate([self._rest, head])
            if len(self._rest) in (0, self._frames):
                whole = len(body) - len(body) % self._frames
                self._weigh(self._rest)
                self._weigh(body[:whole])
                self._rest = body[whole:].copy()
            yield chunk

    def finish(self) -> tuple[Floats, tuple[int, ...]]:
        """The excerpts, and where they start. The last reaches back to be as long as the others."""
        if len(self._rest):
            end = np.concatenate([self._last, self._rest])[-self._frames :]
            self._offer(float(abs(self._rest).max()), self._position + len(self._rest) - len(end), end)
        kept = sorted(self._kept, reverse=True, key=lambda entry: entry[:2])
        return np.array([excerpt.T for *_, excerpt in kept]), tuple(-start for _, start, _ in kept)

    def _weigh(self, samples: Samples) -> None:
        if not len(samples):
            return
        excerpts = samples.reshape(-1, self._frames, samples.shape[1])
        peaks = np.maximum(excerpts.max(axis=(1, 2)), -excerpts.min(axis=(1, 2)))
        for peak, excerpt in zip(peaks.tolist(), excerpts, strict=True):
            self._offer(peak, self._position, excerpt)
            self._position += self._frames
        self._last = excerpts[-1].copy()

    def _offer(self, peak: float, start: int, excerpt: Samples) -> None:
        if len(self._kept) < self._count:
            heapq.heappush(self._kept, (peak, -start, excerpt.copy()))
        elif peak > self._kept[0][0]:
            heapq.heapreplace(self._kept, (peak, -start, excerpt.copy()))
