"""Repair one file, from its path to its report."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from spade_cli.errors import SpadeError, UsageError
from spade_cli.io import Source, TrackChoice, is_muxed, open_tracks
from spade_cli.io.replace.backup import backup_name, keep_backup
from spade_cli.pipeline.destination import Destination
from spade_cli.pipeline.excerpt import chosen_frames
from spade_cli.pipeline.levelling import Part
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.receipt import receipts, sha256_of
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.side_files import check_side_files, draw_plot
from spade_cli.report.results import SEVERITIES, Repair
from spade_cli.report.tracks import combined, tracks_of, worst_of
from spade_cli.text import named


def repair_file(
    path: str,
    output: str,
    options: Options,
    runtime: Runtime,
    *,
    in_batch: bool = False,
    given: BinaryIO | None = None,
    on_done: Callable[[Repair], None] = lambda _report: None,
) -> Repair:
    """Whatever can be refused is refused before the audio is read.

    `on_done` gets the report as soon as the sound is in place, since labels or a page may still fail.
    """
    with open_destination(path, output, options, in_batch=in_batch, given=given) as destination:
        recordings, parts = examine(path, destination, runtime)
        reports = [part.report for part in parts]
        shown, page = reports.index(worst_of(reports)), None
        recording, part = recordings[shown], parts[shown]
        if options.plot is not None:
            plot = partial(draw_plot, options.plot, recording, part.span, runtime, force=options.force)
            parts[shown] = parts[shown]._replace(draw=lambda after: plot(after=after))
        if options.page:
            from spade_cli.pipeline.page import RepairPage

            page = RepairPage(recording, part.span, part.report, options, runtime)
            parts[shown] = parts[shown]._replace(watch=page.watch)
        report = combined(reports)
        if report.status != "skipped" and options.dry_run:
            destination.check(parts)  # only now is it known whether the read was whole
            report = replace(report, untouched=destination.is_untouched(parts))
        elif report.status != "skipped":
            report = deliver(parts, destination, runtime)
    on_done(report)
    if options.labels is not None and not options.dry_run:
        from spade_cli.report.labels import write_labels

        write_labels(options.labels, tracks_of(report)[shown], force=options.force)
    if page:
        page.write(report)
    return report


def repair_alone(
    path: str, output: str, options: Options, runtime: Runtime, given: BinaryIO | None = None
) -> Repair:
    """As `repair_file`, with the files beside it that a batch has only one of."""
    audio = [path, output, *[backup_name(output)] * options.backup]
    check_side_files(
        plot=options.plot,
        labels=options.labels,
        receipt=options.receipt,
        page=options.page,
        audio=audio,
        force=options.force,
    )
    with receipts(options) as add_receipt:
        return repair_file(path, output, options, runtime, given=given, on_done=add_receipt)


@contextmanager
def open_destination(
    path: str, output: str, options: Options, *, in_batch: bool, given: BinaryIO | None = None
) -> Iterator[Destination]:
    """Open the tracks of `path` that go into `output`."""
    holds_all = is_muxed(output) and not options.is_excerpt
    choice: TrackChoice = options.track or ("all" if holds_all else "first")
    with open_tracks(path, choice, given) as sources:
        if len(sources) > 1 and not holds_all:
            raise UsageError(
                f"{output}: {'an excerpt' if is_muxed(output) else 'this kind of file'} holds one track, "
                f"and {sources[0].name} has {len(sources)}; choose one with --track N"
            )
        if is_muxed(output):
            from spade_cli.pipeline.video_destination import VideoDestination

            yield VideoDestination(output, sources, options, in_batch=in_batch)
        else:
            yield Destination(output, sources, options, in_batch=in_batch)


def examine(path: str, destination: Destination, runtime: Runtime) -> tuple[list[Recording], list[Part]]:
    """Find the damage in each track. Nothing is repaired until a part is read."""
    options, recordings, parts = destination.options, [], []
    for source in destination.sources:
        _check_choice(source, options)
    for source in destination.sources:
        recording = Recording(source, search=options.search, runtime=runtime, choice=options.choice)
        span = chosen_frames(options, name=source.name, rate_hz=source.rate_hz, frames=len(recording.whole))
        clipped = recording.clipped_samples(span)
        report = Repair(
            **vars(replace(recording.analysis(path), track=source.track_number)),
            output=destination.output,
            status="repaired" if clipped else "unchanged",
            restored_samples=clipped,
            gain_db=None,
            saturated_samples=0,
            offset_s=None if destination.keeps_timestamps else _offset_s(source, span),
        )
        if options.search.threshold is not None and _is_far_too_low(report):
            doubt = (
                f"the threshold looks too low: {report.clipped_percent:.0f} % of the samples reach it, "
                f"and peaks reach {report.peak:.3g}; set it just under the level where they are cut off"
            )
            report = replace(report, warnings=(*report.warnings, *named(source.name, [doubt])))
        if options.dry_run or options.min_severity != "none" or not options.choice.strength:
            report = recording.estimated(report)
        recordings.append(recording)
        restored = partial(recording.restored, span, options.settings)
        parts.append(Part(source, span, report, restored, scope=recording.scope, measured=recording.measured))
    worst = max(SEVERITIES.index(part.report.severity) for part in parts)
    is_clean = not any(part.report.restored_samples for part in parts)
    if (options.only_clipped and is_clean) or worst < SEVERITIES.index(options.min_severity):
        parts = [part._replace(report=replace(part.report, status="skipped")) for part in parts]
    return recordings, parts


def _check_choice(source: Source, options: Options) -> None:
    """Before the audio is read, as far as its header can be believed."""
    track = source.stream.track
    is_exact = source.frames and not (track or source.sample_format.lossy or source.warnings)
    duration_s = source.frames / source.rate_hz if is_exact else None
    options.choice.check(source.name, channels=source.channels, duration_s=duration_s)
    if (options.choice.places or options.labels) and track and track.media.is_unedited:
        raise SpadeError(
            f"{source.name}: its edit list hides some of its sound, so a player's times are not those "
            "that are repaired; leave out --only, --regions and --labels, or name the output .wav"
        )


def deliver(parts: list[Part], destination: Destination, runtime: Runtime) -> Repair:
    output = destination.output
    if destination.in_batch:
        Path(output).parent.mkdir(parents=True, exist_ok=True)
    source, inner = destination.sources[0], destination.publishing.on_finished
    input_sha256 = sha256_of(source.file.original_path()) if destination.options.receipt else None
    output_sha256, backup = input_sha256, None  # if nothing is written

    def on_finished(finished: Path) -> None:
        nonlocal output_sha256, backup
        output_sha256 = input_sha256 and sha256_of(finished)
        if backup := destination.backup:
            keep_backup(backup, source)
        if inner:
            inner(finished)

    destination.publishing = destination.publishing._replace(on_finished=on_finished)
    reports, warnings = destination.write(parts, runtime)
    reports = [part.measured(report) for part, report in zip(parts, reports, strict=True)]
    warnings += [
        f"{report.saturated_samples:,} samples clipped again at a gain of {report.gain_db:g} dB; "
        "use --gain auto, a lower gain or --format float"
        for report in reports
        if report.saturated_samples
    ]
    report = combined(reports, named("standard output" if output == "-" else output, warnings))
    return replace(report, backup=backup, input_sha256=input_sha256, output_sha256=output_sha256)


def _offset_s(source: Source, span: range) -> float | None:
    track = source.stream.track
    offset_s = track.offset_s() if track else None
    return None if offset_s is None else round(offset_s + span.start / source.rate_hz, 4) + 0.0  # never -0.0


def _is_far_too_low(report: Repair) -> bool:
    """Real clipping can take most of the samples too, but then it leaves no peaks far beyond its level."""
    sizes = [abs(side or 0) for level in report.levels for side in (level.lower, level.upper)]
    return report.clipped_percent > 50 and report.peak > 2 * max(sizes)
