"""What the user asked for, checked once before any work."""

import math
import re
from typing import Literal, NamedTuple, cast

from spade_cli.errors import UsageError
from spade_cli.io import TrackChoice
from spade_cli.pipeline.choice import EVERYTHING, Choice
from spade_cli.pipeline.search import Search
from spade_cli.report.request import Request
from spade_cli.report.results import SEVERITIES, Severity
from spade_cli.restore import Settings

MAX_GAIN_DB = 200
_CLOCK_TIME = re.compile(r"\d+(:[0-5]?\d){1,2}(\.\d*)?")

Gain = float | Literal["auto", "limit", "album"]


class PageRequest(NamedTuple):
    """Where `--report` goes, and the command that it is to name."""

    path: str
    command: str
    verbose: bool = False


class Options(NamedTuple):
    """Everything about a repair but its paths and its cores. Travels to other processes."""

    settings: Settings
    search: Search
    format: str = "same"
    gain: Gain = "auto"
    track: TrackChoice | None = None
    """None is all that the output can hold."""
    start_s: float | None = None
    duration_s: float | None = None
    plot: str | None = None
    page: PageRequest | None = None
    force: bool = False
    only_clipped: bool = False
    dry_run: bool = False
    repeated: bool = False
    """A lost worker may have done this repair already, so an output with the same bytes is accepted."""
    choice: Choice = EVERYTHING
    labels: str | None = None
    min_severity: Severity = "none"
    backup: bool = False
    receipt: str | None = None

    @property
    def is_excerpt(self) -> bool:
        return bool(self.start_s) or self.duration_s is not None

    def request(self, *, verbose: bool) -> Request:
        """What a summary needs to know."""
        return Request(
            verbose=verbose,
            has_threshold=self.search.threshold is not None,
            preset=self.settings.preset,
            gain=self.gain,
            strength=self.choice.strength,
            places=len(self.choice.places),
            channels=self.choice.channels,
            min_severity=self.min_severity,
            dry_run=self.dry_run,
            side_files=tuple(filter(None, (self.labels, self.receipt, self.page and self.page.path))),
            plot=self.plot,
        )


def parse_output_gain(value: str | float | None, choice: Choice = EVERYTHING) -> Gain:
    """None is the default: "auto", unless that would change what was not chosen.

    >>> parse_output_gain("Limit"), parse_output_gain("-3dB")
    ('limit', -3.0)
    """
    if value is None:
        return "limit" if choice.is_partial else "auto"
    text = str(value).strip().lower()
    if text in ("auto", "limit", "album"):
        return cast(Gain, text)
    return parse_decibels(value, words="auto, limit, album")


def parse_severity(value: str | None) -> Severity:
    if value is None:
        return "none"
    if value not in SEVERITIES:
        raise UsageError(f"--min-severity must be one of {', '.join(SEVERITIES)}, not {value!r}")
    return value


def parse_track(value: int | str | None) -> TrackChoice | None:
    """
    >>> parse_track("2"), parse_track("all"), parse_track(None)
    (2, 'all', None)
    """
    text = str(value).strip().lower()
    if value is None or text == "all":
        return None if value is None else "all"
    if not re.fullmatch("[1-9][0-9]{0,8}", text):
        raise UsageError(f"track {value!r}: write all, or the number of an audio track, counted from 1")
    return int(text)


def parse_gain(value: str | float) -> float | None:
    """Decibels, or None for "auto".

    >>> parse_gain("-3dB"), parse_gain(0), parse_gain("auto")
    (-3.0, 0.0, None)
    """
    return None if str(value).strip().lower() == "auto" else parse_decibels(value, words="auto")


def parse_decibels(value: str | float, *, words: str) -> float:
    gain_db = _number(str(value).strip().lower().removesuffix("db"))
    if not abs(gain_db) <= MAX_GAIN_DB:
        raise UsageError(f"gain {value!r}: write {words}, or decibels within ±{MAX_GAIN_DB} such as -6")
    return gain_db


def parse_time(value: str | float | None, *, name: Literal["start", "duration"]) -> float | None:
    """Seconds from a number, MM:SS or HH:MM:SS.

    >>> parse_time("1:30.5", name="start"), parse_time("1:00:00", name="start")
    (90.5, 3600.0)
    """
    if value is None:
        return None
    text = str(value).strip()
    seconds = 0.0
    for part in text.split(":") if _CLOCK_TIME.fullmatch(text) else [text]:
        seconds = 60 * seconds + _number(part)
    if not 0 <= seconds < math.inf:
        raise UsageError(f"{name} {value!r}: write seconds, MM:SS or HH:MM:SS, such as 90 or 1:30")
    if name == "duration" and not seconds:
        raise UsageError("duration: must be more than zero")
    return seconds


def _number(text: str) -> float:
    """NaN for what is no number, so that one range check refuses both."""
    try:
        return float(text)
    except ValueError:
        return math.nan
