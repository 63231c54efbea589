"""The plan: what is to be done where. The repair, and all that the user is told, is read from it."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from spade_cli.arrays import Indices, Marks, overlap, sliced
from spade_cli.damage.step import LevelKind, Step
from spade_cli.diagnose.level import Level
from spade_cli.diagnose.mark_store import StoredMarks
from spade_cli.diagnose.stretches import Stretch

Verdict = Literal["clipped", "doubtful", "clean"]

WORTH_TELLING = 0.6  # a confidence from which a region that is left alone is called doubtful
_ALIKE = 1.25  # levels within this factor are taken for one overload's


@dataclass(frozen=True, kw_only=True)
class Region:
    """Frames of some channels that one thing happened to. It is a block long at most."""

    frames: range
    channels: tuple[int, ...]
    steps: tuple[Step, ...]  # in the order in which they are undone
    marks: StoredMarks  # for the declipper, once they are
    damage: StoredMarks  # every sample that the overload hit
    kind: LevelKind
    lower: float | None
    upper: float | None
    confidence: float  # it is repaired from 1 on
    doubt: str | None = None  # why it is not, in a sentence
    is_plausible: bool = True  # whether a trial of its repair was

    @property
    def repairs(self) -> tuple[str, ...]:
        """The kinds that `--repair` must allow."""
        return tuple(step.repair for step in self.steps) or ("clipping",)

    @property
    def height(self) -> float:
        return max(abs(self.lower or 0), abs(self.upper or 0))

    def listed(self, frames: range, *, of_damage: bool) -> Iterator[tuple[int, Indices, Marks]]:
        """Each channel, its marked frames among these, and their marks."""
        common, stored = overlap(self.frames, frames), self.damage if of_damage else self.marks
        lists = stored.listed(sliced(common, self.frames.start))
        for channel, (places, signs) in zip(self.channels, lists, strict=True):
            yield channel, places + common.start, signs

    def is_like(self, other: "Region") -> bool:
        return self.kind == other.kind and are_alike(self.height, other.height)


def are_alike(height: float, other: float) -> bool:
    return max(height, other) <= _ALIKE * min(height, other)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`regions` are repaired and `doubtful` ones are not; both are in order. The figures count the first."""

    rate_hz: int
    channels: int
    frames: int
    peak: float
    regions: tuple[Region, ...] = field(default=(), compare=False)
    doubtful: tuple[Region, ...] = field(default=(), compare=False)
    clipped_samples: int = 0
    levels: tuple[Level, ...] = ()
    longest_run: int = 0
    worst: tuple[Stretch, ...] = ()  # the few with the most clipped samples, each a second at most
    doubt: str | None = None
    suggested_threshold: str | None = None
    suggested_repair: str | None = None

    @property
    def verdict(self) -> Verdict:
        return "clipped" if self.clipped_samples else "doubtful" if self.doubt else "clean"

    @property
    def clipped_percent(self) -> float:
        return 100 * self.clipped_samples / max(1, self.frames * self.channels)

    def regions_in(self, frames: range) -> list[Region]:
        first, last = (
            bisect_left(self.regions, frame, key=lambda region: region.frames.start)
            for frame in (frames.start - self._longest_frames, frames.stop)
        )
        return [region for region in self.regions[first:last] if overlap(region.frames, frames)]

    def marks(self, frames: range, *, of_damage: bool = False) -> Marks:
        rows = np.zeros((self.channels, len(frames)), np.int8)
        for channel, places, signs in self.listed(frames, of_damage=of_damage):
            rows[channel, places - frames.start] = signs
        return rows.T

    def listed(self, frames: range, *, of_damage: bool = False) -> Iterator[tuple[int, Indices, Marks]]:
        """A channel, its marked frames and their marks; in order within each channel."""
        for region in self.regions_in(frames):
            yield from region.listed(frames, of_damage=of_damage)

    @cached_property
    def _longest_frames(self) -> int:
        return max((len(region.frames) for region in self.regions), default=0)
