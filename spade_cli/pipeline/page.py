"""The page that `--report` writes for one recording."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from spade_cli.errors import SpadeError
from spade_cli.io import Target, replacing
from spade_cli.pipeline.chooser import command_for
from spade_cli.pipeline.observer import PageObserver
from spade_cli.pipeline.options import Options, PageRequest
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.report import findings, wording
from spade_cli.report.document import Words, as_json, render
from spade_cli.report.payload import Data
from spade_cli.report.results import Analysis, Repair
from spade_cli.report.tracks import named_tracks, tracks_of, worst_of
from spade_cli.text import clock

_MOST_BYTES = 14_700_000  # of a page's data, so that all of it stays under 15 MB


class RepairPage:
    """Made before the repair, shown its output, and written once that is in place."""

    def __init__(
        self, recording: Recording, span: range, found: Repair, options: Options, runtime: Runtime
    ) -> None:
        assert options.page is not None
        self._request, self._options = options.page, options
        self._observer = PageObserver(recording, span, found, runtime, offers_choice=True) if span else None
        self._recording = recording

    def watch(self, target: Target) -> None:
        if self._observer:
            self._observer.watch(target)

    def write(self, report: Repair) -> None:
        observer, options = self._observer, self._options
        if observer and observer.missed_coding and os.path.isfile(report.output):  # noqa: PTH113
            with suppress(SpadeError):  # the page then says what it plays in its place
                observer.read_back(report.output)
        try:
            _write(
                self._request,
                report,
                wording.describe_repair(report, options.request(verbose=self._request.verbose)),
                observer,
                options,
                self._recording,
            )
        except SpadeError as error:
            if report.status == "skipped":
                raise
            raise SpadeError(f"{error}; the sound itself was written") from error


def write_analysis_page(
    page: PageRequest, recording: Recording, report: Analysis, runtime: Runtime, options: Options
) -> None:
    observer = (
        PageObserver(recording, recording.whole, worst_of(tracks_of(report)), runtime, offers_choice=True)
        if recording.whole
        else None
    )
    summary = wording.describe_analysis(report, options.request(verbose=page.verbose))
    _write(page, report, summary, observer, options, recording)


def save_page(page: PageRequest, words: Words, data: Data, *, force: bool) -> None:
    with replacing(page.path, force=force) as temporary:
        temporary.write_bytes(render(words, data).encode())


def result_of(report: Analysis) -> str:
    return "repaired" if isinstance(report, Repair) and report.status == "repaired" else report.verdict


def without_name(line: str, name: str | None) -> str:
    """A line of the summary where the file's name already stands above it.

    >>> without_name("a.wav: no clipping found", "a.wav"), without_name("b.wav: is a folder", "a.wav")
    ('No clipping found', 'b.wav: is a folder')
    """
    rest = line.removeprefix(f"{name}: ")
    return line if rest == line else rest[:1].upper() + rest[1:]


def _write(
    page: PageRequest,
    report: Analysis,
    summary: Iterable[str],
    observer: PageObserver | None,
    options: Options,
    recording: Recording,
) -> None:
    name = findings.name_of(report)
    finding, *details = summary
    shown = worst_of(tracks_of(report))
    words = Words(
        title=Path(name or "").name,
        result=result_of(report),
        badge=result_of(report).capitalize(),
        facts=_facts(shown) + ("" if named_tracks(report) == [report] else f" · track {shown.track}"),
        summary=[without_name(finding, name), *details],
        warnings=report.warnings,
        command=page.command,
    )
    data: Data = {
        "overviewTitle": "The excerpt" if observer and observer.is_excerpt else "The whole recording",
        "recordings": [observer.data(shown)] if observer else [],
    }
    if observer and (command := command_for(recording, report, options)):
        strength, room_bytes = options.choice.strength, _MOST_BYTES - len(as_json(data))
        if events := observer.event_data(shown, strength=strength, room_bytes=room_bytes):
            data["choosing"] = {
                "events": events,
                "command": command,
                "strength": strength,
                "isPartial": bool(options.choice.places),
                "rateHz": shown.rate_hz,
            }
    save_page(page, words, data, force=options.force)


def _facts(report: Analysis) -> str:
    seconds = report.duration_s
    length = f"{seconds:.3g} s" if seconds < 60 else clock(round(seconds)).removesuffix(".000")
    channels = {1: "mono", 2: "stereo"}.get(report.channels, f"{report.channels} channels")
    return f"{length} · {channels} · {report.rate_hz / 1000:g} kHz"
