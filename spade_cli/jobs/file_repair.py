"""Repair one file, from its path to its report."""

import math
import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from spade_cli.arrays import Samples
from spade_cli.audio import Target, check_target, open_source, open_target
from spade_cli.jobs.excerpt import chosen_frames
from spade_cli.jobs.headroom import extremes, fitting_gain_db
from spade_cli.jobs.options import Options
from spade_cli.jobs.recording import Recording
from spade_cli.jobs.reports import Repair
from spade_cli.jobs.runtime import Runtime
from spade_cli.jobs.side_files import check_side_files, draw_plot
from spade_cli.jobs.spool import Spool
from spade_cli.text import named

_SPOOL_MEMORY_BYTES = 4 << 20
KEEP_EXISTING = "use --skip-existing to keep it"
# `spade declip *.wav` in a folder of two takes names the second as the output.
_IF_MEANT_AS_INPUT = "use --output-dir DIR to repair several files, or choose another name"


def repair_file(
    path: str, output: str, options: Options, runtime: Runtime, *, in_batch: bool = False
) -> Repair:
    """Whatever can be refused is refused before the audio is read."""
    check_side_files(plot=options.plot, page=options.page, audio=[path, output], force=options.force)
    with open_source(path) as source:
        check_output = partial(
            check_target,
            output,
            source,
            format=options.format,
            force=options.force,
            missing_folder_ok=in_batch,
            repeated=options.repeated,
            advice=KEEP_EXISTING if in_batch else _IF_MEANT_AS_INPUT,
        )
        check_output()
        recording = Recording(source, search=options.search, runtime=runtime)
        span = chosen_frames(options, name=source.name, rate_hz=source.rate_hz, frames=len(recording.whole))
        clipped = recording.clipped_samples(span)
        report = Repair(
            **vars(recording.analysis(path)),
            output=output,
            status="repaired" if clipped else "skipped" if options.only_clipped else "unchanged",
            restored_samples=clipped,
            gain_db=None,
            saturated_samples=0,
        )
        if options.search.threshold is not None and _is_far_too_low(report):
            doubt = (
                f"the threshold looks too low: it marks {report.clipped_percent:.0f} % of the samples, "
                f"and peaks reach {report.peak:.3g}; set it just under the flat tops"
            )
            report = replace(report, warnings=(*report.warnings, *named(source.name, [doubt])))
        page = None
        if options.page:
            from spade_cli.jobs.page import RepairPage

            page = RepairPage(recording, span, report, options, runtime)
        if report.status == "skipped":
            if page:
                page.write(report)
            return report
        if options.dry_run:
            check_output()  # only now is it known whether the read was whole
            return report
        if in_batch:
            Path(output).parent.mkdir(parents=True, exist_ok=True)
        with open_target(
            output,
            source,
            format=options.format,
            force=options.force,
            repeated=options.repeated,
            start_frame=span.start,
            frames=None if span == recording.whole else len(span),
        ) as target:
            if page:
                page.watch(target)
            gain_db, saturated = _write(recording, span, target, options, runtime)
    warnings = list(target.warnings)
    if saturated:
        warnings.append(
            f"{saturated:,} samples clipped again at a gain of {gain_db:g} dB; "
            "use --gain auto, a lower gain or --format float"
        )
    everything = (*report.warnings, *named("standard output" if output == "-" else output, warnings))
    report = replace(report, gain_db=gain_db, saturated_samples=saturated, warnings=everything)
    if page:
        page.write(report)
    return report


def _is_far_too_low(report: Repair) -> bool:
    """Real clipping can take most of the samples too, but then it leaves no peaks far beyond its level."""
    sizes = [abs(side or 0) for level in report.levels for side in (level.lower, level.upper)]
    return report.clipped_percent > 50 and report.peak > 2 * max(sizes)


def _write(
    recording: Recording, span: range, target: Target, options: Options, runtime: Runtime
) -> tuple[float, int]:
    """Returns the gain and the number of samples that saturated."""
    gain_db = options.gain_db
    if gain_db is None and _cannot_overflow(recording, target):
        gain_db = 0.0
    with closing(recording.restored(span, options.settings)) as pairs:
        if gain_db is not None and options.plot is None:
            return gain_db, _pour((after for _, after in pairs), target, gain_db)
        from tempfile import SpooledTemporaryFile  # slow to load, and a fixed gain does without

        with SpooledTemporaryFile(_SPOOL_MEMORY_BYTES, dir=os.fspath(target.scratch_dir)) as file:
            spool = Spool(file, partial(recording.original, span))
            low, high = extremes(spool.record(pairs))
            if gain_db is None:
                gain_db = fitting_gain_db(low, high, target.sample_format)
            saturated = _pour(runtime.counted(spool.replay(), "Writing", len(span)), target, gain_db)
            if options.plot is not None:
                draw_plot(options.plot, recording, span, runtime, force=options.force, after=spool.replay)
            return gain_db, saturated


def _cannot_overflow(recording: Recording, target: Target) -> bool:
    """Whether 0 dB is known to fit without seeing the repair."""
    room, had = target.sample_format, recording.audio.sample_format
    if recording.detection.verdict == "clipped":
        return room.highest == math.inf
    # A lossy file can decode to more than full scale.
    holds_any_input = not had.lossy and room.lowest <= had.lowest and had.highest <= room.highest
    return holds_any_input or recording.detection.peak <= room.highest


def _pour(chunks: Iterable[Samples], target: Target, gain_db: float) -> int:
    factor = 10 ** (gain_db / 20)
    return sum(target.write(chunk * factor if gain_db else chunk) for chunk in chunks)
