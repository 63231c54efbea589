"""A clipping level as it is reported."""

from dataclasses import dataclass, field

from spade_cli.damage.step import LevelKind


@dataclass(frozen=True)
class Level:
    """Where one channel (counted from 0) clipped over a span of time. None is a polarity that did not."""

    channel: int
    start_s: float
    end_s: float
    lower: float | None
    upper: float | None
    smeared: bool
    # Left out of comparisons, so that a Level made without it equals one that was found, as released.
    kind: LevelKind = field(default="flat", compare=False)
