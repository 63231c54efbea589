"""What the detector found."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spade_cli.arrays import Marks, Samples
from spade_cli.detect.floors import Floors
from spade_cli.detect.levels import Level
from spade_cli.detect.stretches import Stretch

Verdict = Literal["clipped", "doubtful", "clean"]
FloorsBySide = dict[tuple[int, int], Floors]
"""Keyed by channel and sign."""


def mark(floors: FloorsBySide, chunk: Samples, start_frame: int) -> Marks:
    """Compare the whole chunk with the lowest floor, and only what passes with its own."""
    samples, marks = chunk.ravel(), np.zeros(chunk.size, np.int8)
    for sign in (-1, 1):
        sides = {channel: side for (channel, of_sign), side in floors.items() if of_sign == sign}
        if not sides:
            continue
        values = np.concatenate(
            [side.between(start_frame, start_frame + len(chunk)) for side in sides.values()]
        )
        lowest = values.min()
        passed = (samples >= lowest if sign > 0 else samples <= -lowest).nonzero()[0]
        if len(sides) == chunk.shape[1] and lowest == values.max():
            marks[passed] = sign
            continue
        frames = passed // chunk.shape[1]
        channels = passed - frames * chunk.shape[1]
        for channel, side in sides.items():
            own = (channels == channel).nonzero()[0]
            reached = sign * samples[passed[own]] >= side.at(start_frame + frames[own])
            marks[passed[own[reached]]] = sign
    return marks.reshape(chunk.shape)


@dataclass(frozen=True)
class Detection:
    """The verdict on one recording, its figures, and the means to mark its clipped samples.

    `longest_run` is in samples, and `worst` holds the few stretches with the most clipped samples,
    worst first, each a second at most. `doubt` and `suggested_threshold` are set only when the
    verdict is "doubtful".
    """

    verdict: Verdict
    rate_hz: int
    channels: int
    frames: int
    peak: float
    clipped_samples: int = 0
    levels: tuple[Level, ...] = ()
    longest_run: int = 0
    worst: tuple[Stretch, ...] = ()
    doubt: str | None = None
    suggested_threshold: str | None = None
    _floors: FloorsBySide = field(default_factory=dict, repr=False, compare=False)

    @property
    def clipped_percent(self) -> float:
        return 100 * self.clipped_samples / max(1, self.frames * self.channels)

    def marks(self, chunk: Samples, start_frame: int) -> Marks:
        """Mark the chunk that begins at this frame of the recording. All 0 unless it is clipped."""
        return mark(self._floors, chunk, start_frame)
