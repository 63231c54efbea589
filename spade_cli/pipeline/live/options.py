"""What the user asked of a feed's repair, checked once."""

from numbers import Real
from typing import Literal, NamedTuple

from spade_cli.errors import UsageError
from spade_cli.io import MAX_CHANNELS, MAX_RATE_HZ
from spade_cli.pipeline.choice import parse_choice
from spade_cli.pipeline.options import parse_decibels
from spade_cli.pipeline.search import Search, ThresholdLike, parse_search
from spade_cli.restore import Settings

LOWEST_RATE_HZ = 4000  # far under this, the limiter alone would use up the shortest latency
_LEAST_LATENCY_MS, _MOST_LATENCY_MS = 20, 1000


class LiveOptions(NamedTuple):
    settings: Settings
    search: Search
    strength: float
    gain: float | Literal["limit"]
    latency_ms: float


def parse_live_options(
    *,
    preset: str = "balanced",
    threshold: ThresholdLike | None = None,
    strength: float = 1.0,
    gain: str | float = "limit",
    latency: float = 100,
) -> LiveOptions:
    if not (isinstance(latency, Real) and _LEAST_LATENCY_MS <= float(latency) <= _MOST_LATENCY_MS):
        raise UsageError(
            f"--latency must be from {_LEAST_LATENCY_MS} to {_MOST_LATENCY_MS} milliseconds, not {latency!r}"
        )
    return LiveOptions(
        settings=Settings(preset=preset),
        search=parse_search(threshold, "auto", preset=preset),
        strength=parse_choice(strength=strength).strength,
        gain="limit" if str(gain).strip().lower() == "limit" else parse_decibels(gain, words="limit"),
        latency_ms=float(latency),
    )


def check_feed(rate_hz: object, channels: object) -> tuple[int, int]:
    return _whole("rate", rate_hz, LOWEST_RATE_HZ, MAX_RATE_HZ), _whole("channels", channels, 1, MAX_CHANNELS)


def _whole(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Real) or not least <= float(value) <= most or float(value) % 1:
        raise UsageError(f"{name} {value!r}: must be a whole number from {least:,} to {most:,}")
    return int(float(value))
