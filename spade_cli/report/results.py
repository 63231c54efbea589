"""What a job found and did. The fields are also those of the JSON output."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from spade_cli.damage.step import LevelKind
from spade_cli.diagnose import Level, Stretch, Verdict

__all__ = ["SEVERITIES", "Analysis", "Event", "Level", "NotDone", "Repair", "Severity", "Stretch"]

Severity = Literal["none", "slight", "audible", "severe"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


@dataclass(frozen=True, kw_only=True)
class Event:
    """One overload as a listener would name it: a laugh, a shout, a chorus."""

    start_s: float
    end_s: float
    timecode: str | None
    """Of its start, if the file has one."""
    channels: tuple[int, ...]
    """Counted from 0."""
    kind: LevelKind
    clipped_samples: int
    estimated_sdr_db: float | None = None
    """Over its own time and channels; None if its repair is unknown or changes nothing."""
    severity: Severity = "none"
    doubt: str | None = None
    """Why it is left alone, if it is."""


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """Whether, where and how badly a recording is clipped. Levels are shares of full scale."""

    path: str | None
    """The file as the caller named it; None for an array."""
    verdict: Verdict
    """"clipped", "clean", or "doubtful" where the evidence is too weak to act on."""
    clipped_samples: int
    """Counted over all channels."""
    clipped_percent: float
    levels: tuple[Level, ...]
    """The clipping levels of each channel (from 0) and span of time; None for a side that did not clip."""
    longest_run: int
    """The most clipped samples in a row."""
    worst: tuple[Stretch, ...]
    """The few most damaged stretches, worst first."""
    doubt: str | None
    """A sentence on what looked like clipping but was left alone."""
    suggested_threshold: str | None
    """The `threshold` that would treat it as clipping."""
    peak: float
    rate_hz: int
    channels: int
    duration_s: float
    warnings: tuple[str, ...]
    repairs: tuple[str, ...] = ()
    """The kinds of overload that were repaired, or would be, as `repair` names them."""
    cause: str | None = None
    """What happened to the recording, in words, if there is more to say than that it clipped."""
    remedy: str | None = None
    """What the repair does about that, and which samples it changes."""
    suggested_repair: str | None = None
    """The `repair` that would act on a doubtful file."""
    estimated_sdr_db: float | None = None
    """How far the recording is from its repair: lower is worse. None if there is nothing to repair."""
    severity: Severity = "none"
    events: tuple[Event, ...] = ()
    """What is repaired, or would be, in order."""
    doubtful_events: tuple[Event, ...] = ()
    """What looks like an overload but is left alone."""
    channel_names: tuple[str | None, ...] = ()
    """As the recorder noted them in iXML; empty if it did not."""
    track: int = 1
    """The audio track that the fields describe, counted from 1."""
    tracks: tuple["Analysis", ...] = field(default=(), repr=False, compare=False)
    """A report of this class for each track of a file that was looked at; none for an array.

    With several, `verdict`, `severity` and `estimated_sdr_db` are the worst of theirs and `status` is the
    file's. The rest is the first one's.
    """


@dataclass(frozen=True, kw_only=True)
class Repair(Analysis):
    """The analysis of a whole input, and what was done about it."""

    output: str
    """Empty for an array."""
    status: Literal["repaired", "unchanged", "skipped"]
    """"skipped" means that `only_clipped` or `min_severity` left the output unwritten."""
    restored_samples: int
    """Clipped samples in the part that was written: fewer than `clipped_samples` in an excerpt."""
    gain_db: float | None
    """The gain applied to the whole output; None if nothing was written."""
    saturated_samples: int
    """Samples that did not fit the output's format at a fixed gain."""
    limited_db: float = 0.0
    """The most by which `gain="limit"` turned a peak down."""
    output_peak: float | None = None
    """The largest sample of the output, as it decodes; None if nothing was written."""
    offset_s: float | None = None
    """For a WAV or the like made from a video: how long after the picture's start it starts."""
    untouched: bool = False
    """The output is the input itself, which needed nothing and was not written."""
    backup: str | None = None
    """Where the original was kept."""
    input_sha256: str | None = None
    output_sha256: str | None = None
    """Of the files' bytes, if a receipt was asked for."""


@dataclass(frozen=True, kw_only=True)
class NotDone:
    """A file that the command skipped or failed on. Python callers get an exception instead."""

    path: str
    output: str | None = None
    status: Literal["skipped", "failed"] = "failed"
    error: str | None = None
