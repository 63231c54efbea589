"""A clipping level given by hand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from spade_cli.diagnose.flat.floors import Floors, FloorsBySide
from spade_cli.errors import UsageError

_FORMS = "write it as 0.5, -6dB, -0.35,0.6 or none,0.6"


@dataclass(frozen=True)
class Threshold:
    """Samples at or beyond these levels count as clipped. None is a polarity that did not clip."""

    lower: float | None
    upper: float | None

    def floors(self, channels: int, code: float) -> FloorsBySide:
        """With one code of allowance. µ-law and A-law codes shrink with the level, to at most a sixteenth
        of it, and those of float32 to 2⁻²³ of it."""
        return {
            (channel, sign): Floors.constant(sign * level - min(code or abs(level) * 2**-23, abs(level) / 16))
            for channel in range(channels)
            for sign, level in ((-1, self.lower), (1, self.upper))
            if level is not None
        }


def parse_threshold(value: Threshold | str | float | Sequence[str | float | None]) -> Threshold:
    """Read one level for both signs, or a lower and an upper one.

    >>> parse_threshold("0.5")
    Threshold(lower=-0.5, upper=0.5)
    >>> parse_threshold("none,0dB")
    Threshold(lower=None, upper=1.0)
    """
    if isinstance(value, Threshold):
        return value
    try:
        return _parse(value)
    except ValueError as error:
        raise UsageError(f"threshold {value!r}: {error}; {_FORMS}") from None


def _parse(value: str | float | Sequence[str | float | None]) -> Threshold:
    if isinstance(value, str):
        value = value.split(",")
    parts = value if isinstance(value, Sequence) else [value]
    if len(parts) == 1:
        level = _level(parts[0], sign=1)
        if level is None or level <= 0:
            raise ValueError("a single level must be above zero")
        return Threshold(-level, level)
    if len(parts) != 2:
        raise ValueError("there must be one level or two")
    lower, upper = _level(parts[0], sign=-1), _level(parts[1], sign=1)
    if lower is None and upper is None:
        raise ValueError("at least one side needs a level")
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError("the lower level must come first, and lie under the upper one")
    return Threshold(lower, upper)


def _level(part: str | float | None, *, sign: int) -> float | None:
    """One polarity's level. Decibels give only a size, so they take the polarity's sign."""
    text = str(part).strip().lower().replace("−", "-")
    if text == "none":
        return None
    number = text.removesuffix("dbfs").removesuffix("db")
    try:
        level = float(text) if number == text else sign * 10 ** (float(number) / 20)
    except (ValueError, OverflowError):
        raise ValueError("this is not a level") from None
    if not math.isfinite(level):
        raise ValueError("a level must be finite")
    return level
