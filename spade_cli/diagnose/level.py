"""A clipping level as it is reported."""

from dataclasses import astuple, dataclass
from typing import cast

from spade_cli.damage.step import LevelKind


class _Unstated(str):
    """The kind of a Level that was made without one. As released, that equals one that was found."""


@dataclass(frozen=True, eq=False)
class Level:
    """Where one channel (counted from 0) clipped over a span of time. None is a polarity that did not."""

    channel: int
    start_s: float
    end_s: float
    lower: float | None
    upper: float | None
    smeared: bool
    kind: LevelKind = cast(LevelKind, _Unstated("flat"))  # noqa: RUF009

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Level):
            return NotImplemented
        compared = slice(-1 if _Unstated in (type(self.kind), type(other.kind)) else None)
        return astuple(self)[compared] == astuple(other)[compared]

    def __hash__(self) -> int:
        return hash(astuple(self)[:-1])
