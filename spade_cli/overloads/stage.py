"""The interface between a kind of overload and everything else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spade_cli.arrays import Floats, Marks, Samples
from spade_cli.detect import Level


class Undone(NamedTuple):
    """Audio with an overload undone as far as that can be done without the declipper."""

    samples: Samples
    marks: Marks  # what is left for the declipper
    damage: Marks  # every sample that the overload hit, for counts and pictures


class Curve(NamedTuple):
    """What a channel's values were recorded as."""

    channel: int
    original: Floats
    recorded: Floats


@dataclass(frozen=True, kw_only=True)
class Stage:
    """How to repair one recording. Its functions keep no state: they get each block with its margins."""

    cause: str
    """What happened, to follow "It was"."""
    remedy: str
    """What the repair does about it and which samples change, to follow "The repair"."""
    levels: tuple[Level, ...]
    """Channels without one are left to plain declipping."""
    undo: Callable[[Samples, int], Undone]
    """Takes a block and the frame at which it starts."""
    redo: Callable[[Samples], Samples] | None = None
    """Brings the declipper's change back to the recording. Without it, the declipper's result is final."""
    margin_frames: int = 0
    """How far `undo` and `redo` must see on either side of a sample."""
    curves: tuple[Curve, ...] = ()


class Suspicion(NamedTuple):
    """Evidence that will do once the user vouches for the kind."""

    sentence: str
