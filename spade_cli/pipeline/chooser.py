"""What the HTML report needs to offer a choice: a clip of each event, and the command to complete."""

import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spade_cli.arrays import overlap
from spade_cli.io import Source, output_suffix, place
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.receipt import settings_of
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.search import Search
from spade_cli.report.choosing import MOST_EVENTS, Clip, EventRow, clip_around, clip_frames
from spade_cli.report.findings import event_details
from spade_cli.report.results import Analysis, Event, Repair
from spade_cli.restore import Settings
from spade_cli.text import printable

_SET_ON_THE_PAGE = ("only", "strength")


def events_in(report: Analysis, span: range) -> list[Event]:
    """Those that can be ticked."""
    events = [event for event in report.events if overlap(_frames(event, report.rate_hz), span)]
    return events if len(events) <= MOST_EVENTS else []


def rows_of(report: Analysis, span: range) -> list[EventRow]:
    return [
        EventRow(at.start_s, at.end_s, printable(", ".join(event_details(at, report))))
        for at in events_in(report, span)
    ]


def clips_of(recording: Recording, report: Analysis, span: range) -> dict[int, Clip]:
    """By row, the most damaged first. Their frames count from the start of `span`."""
    events, rate_hz, clips = events_in(report, span), report.rate_hz, {}
    most, longest = clip_frames(len(events) or 1, rate_hz)
    for index in sorted(range(len(events)), key=lambda at: -events[at].clipped_samples)[:most]:
        frames = overlap(_frames(events[index], rate_hz), span)
        seconds = [frames[at : at + rate_hz] for at in range(0, len(frames), rate_hz)]
        counts = np.array(
            [np.count_nonzero(recording.plan.marks(at, of_damage=True), axis=0) for at in seconds]
        )
        second, channel = divmod(int(counts.argmax()), report.channels)
        hit = np.flatnonzero(recording.plan.marks(seconds[second], of_damage=True)[:, channel])
        worst_frame = seconds[second].start + (int(hit[len(hit) // 2]) if len(hit) else 0)
        heard = overlap(clip_around(frames, worst_frame, longest=longest, rate_hz=rate_hz), span)
        clips[index] = Clip(range(heard.start - span.start, heard.stop - span.start), channel)
    return clips


def command_for(recording: Recording, report: Analysis, options: Options) -> str | None:
    """`spade declip` into a new file with this run's settings; None if times alone cannot repeat it."""
    source, path = recording.audio, report.path or "-"
    if not isinstance(source, Source) or source.file.piped or len(report.tracks) > 1:
        return None
    if source.stream.track and source.stream.track.media.is_unedited:
        return None
    output = Path(path).with_suffix(output_suffix(path))
    if isinstance(report, Repair):
        if report.output != "-":
            output = Path(report.output)
        if report.status == "repaired" and place(report.output) == place(path):
            if not report.backup:
                return None
            path = report.backup
    names = [
        f"./{name}" if name.startswith("-") else name
        for name in (path, str(output.with_stem(f"{output.stem}-chosen")))
    ]
    command = shlex.join(["spade", "declip", *names, *_flags(options)])
    return command if printable(command) == command else None


def _flags(options: Options) -> Iterator[str]:
    defaults = settings_of(Options(Settings(), Search()))
    if options.choice.is_partial:
        defaults["gain"] = "limit"
    for name, value in settings_of(options).items():
        if value != defaults[name] and name not in _SET_ON_THE_PAGE:
            yield f"--{name.replace('_', '-')}"
            if value is not True:
                yield ",".join(map(str, value)).lower() if isinstance(value, list | tuple) else str(value)


def _frames(event: Event, rate_hz: int) -> range:
    return range(round(event.start_s * rate_hz), round(event.end_s * rate_hz))
