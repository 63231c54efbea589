"""The interface between a kind of step and everything else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from spade_cli.arrays import Floats, Marks, Samples

LevelKind = Literal["flat", "smeared", "moving", "filtered", "saturated", "wrapped", "flipped"]


class Undone(NamedTuple):
    """Audio with a step undone as far as that can be done without the declipper."""

    samples: Samples
    marks: Marks  # what the step leaves to the declipper
    damage: Marks  # every sample that it hit, for counts and pictures


class Curve(NamedTuple):
    """What values were recorded as."""

    original: Floats
    recorded: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One thing that happened to some channels. Its functions keep no state, and get only those channels."""

    repair: str
    """The name under which `--repair` allows it."""
    level_kind: LevelKind
    cause: str
    """What happened, to follow "It was"."""
    remedy: str
    """What the repair does about it and which samples change, to follow "The repair"."""
    undo: Callable[[Samples, Marks], Undone]
    """Takes a block with margins, and the marks of the damage that is known there."""
    redo: Callable[[Samples], Samples] | None = None
    """For a linear step, brings a change back to the recording. Any other step stays undone."""
    complete: Callable[[Samples, Marks], Samples] | None = None
    """For a linear step that is undone last: improves on `undo` once the declipper's marks are known."""
    margin_frames: int = 0
    """How far `undo` and `redo` must see on either side of a sample."""
    lower: float | None = None
    upper: float | None = None
    """Where its damage begins. A step with neither leaves that to the marks."""
    marks_again: bool = False
    """Whether the marker should look at what is left."""
    model: object = None
    """What was fitted, for the step's own module to try elsewhere and for pictures."""

    @property
    def height(self) -> float:
        return max(abs(self.lower or 0), abs(self.upper or 0))


class Finding(NamedTuple):
    """A step that would explain a part of a passage."""

    step: Step
    cells: range
    gain: float  # in nats for each sample that it was judged on; of two that overlap, the greater wins
    doubt: str | None = None  # a sentence, if it needs --repair or a similar finding elsewhere
    channels: tuple[int, ...] | None = None  # of the passage, if not all
