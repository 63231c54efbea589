"""The page that `--report` writes for a batch: a row for each file, and players for the worst few.

Which files are worst is known only at the end. Those few are then checked again and their outputs are
read back, so that nothing is repaired twice and the workers need not know of the page.
"""

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from spade_cli.batch.plan import BatchPlan
from spade_cli.batch.running import Progress, analyze_many
from spade_cli.batch.tasks import Outcome, Task
from spade_cli.errors import SpadeError
from spade_cli.io import open_source, place
from spade_cli.pipeline.excerpt import chosen_frames
from spade_cli.pipeline.failures import explain
from spade_cli.pipeline.observer import PageObserver
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.page import result_of, save_page, without_name
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.side_files import check_side_files
from spade_cli.report import findings
from spade_cli.report.document import Words
from spade_cli.report.payload import Data
from spade_cli.report.results import Analysis, NotDone, Repair
from spade_cli.report.table import AUDIO_BYTES_BESIDE_TABLE, Row, table_data, worst_first
from spade_cli.report.tracks import named_tracks, tracks_of, worst_of
from spade_cli.text import count, printable

_PLAYERS = 3


class BatchPage:
    """Takes each outcome of a batch. Making it refuses a page that could not be written."""

    def __init__(self, plan: BatchPlan, options: Options, *, output_dir: str | None = None) -> None:
        assert options.page is not None
        self._request, self._plan, self._options = options.page, plan, options
        self.path = options.page.path
        self._rows: list[Row] = []
        self._worst: list[Analysis] = []
        self._seen_early: dict[str | None, PageObserver] = {}
        files: list[Task | NotDone] = [*plan.tasks, *plan.settled]
        names = [name for file in files for name in (file.path, file.output) if name]
        # The batch itself makes its output folder.
        is_in_output_dir = output_dir is not None and place(Path(options.page.path).parent) == place(
            output_dir
        )
        check_side_files(
            page=options.page, audio=names, force=options.force, missing_folder_ok=is_in_output_dir
        )

    def keep_originals(self, *, cores: int, on_progress: Progress) -> None:
        """Files to be repaired in place must be ranked, and their excerpts taken, while they still exist."""
        doomed = [task for task in self._plan.tasks if task.output and place(task.output) == place(task.path)]
        if not doomed:
            return
        worst: list[Analysis] = []
        outcomes = analyze_many(
            BatchPlan(tasks=doomed),
            search=self._options.search,
            track=self._options.track,
            cores=cores,
            on_progress=on_progress,
        )
        with closing(outcomes):
            for outcome in outcomes:
                worst = _ranked(worst, outcome)
        for found in worst:
            with suppress(SpadeError, OSError):  # its repair will fail too, and say why
                self._seen_early[found.path] = self._observer(found, Runtime())

    def add(self, outcome: Outcome) -> None:
        self._rows.append(_row(outcome))
        self._worst = _ranked(self._worst, outcome)

    def write(self, summary: str, runtime: Runtime) -> None:
        warnings: list[str] = []
        recordings = list(self._recordings(runtime, warnings))
        table = table_data(self._rows)
        result, files = next(iter(table["counts"].items()))
        words = Words(
            title=_common_folder(self._rows) or count(len(self._rows), "file"),
            result=result,
            badge=f"{files:,} {result}",
            facts="",
            summary=[summary],
            warnings=warnings,
            command=self._request.command,
        )
        title = "The worst files" if len(recordings) > 1 else "The worst file"
        data = {"overviewTitle": title, "recordings": recordings, "table": table}
        save_page(self._request, words, data, force=self._options.force)

    def _recordings(self, runtime: Runtime, warnings: list[str]) -> Iterator[Data]:
        for report in self._worst:
            path = report.path or ""
            try:
                observer = self._heard(report, runtime)
            except (SpadeError, OSError) as error:
                warnings.append(f"no player for {explain(error, path)}")
                continue
            request = self._options.request(verbose=False)
            lines = findings.describe_finding(report, request) if isinstance(report, Repair) else [path]
            yield observer.data(report) | {
                "path": printable(path),
                "name": printable(Path(path).name),
                "clippedPercent": _percent(report),
                "summary": printable(next(iter(lines))),
            }

    def _heard(self, report: Analysis, runtime: Runtime) -> PageObserver:
        path = report.path or ""
        output = report.output if isinstance(report, Repair) and report.status == "repaired" else None
        observer = self._seen_early.get(path)
        if observer is None:
            if not os.path.isfile(path) or (output and place(output) == place(path)):  # noqa: PTH113
                raise SpadeError(f"{path}: the original cannot be read again")
            observer = self._observer(report, runtime)
        if output and not (os.path.isfile(output) and observer.read_back(output)):  # noqa: PTH113
            raise SpadeError(f"{path}: {output} cannot be lined up with it")
        return observer

    def _observer(self, found: Analysis, runtime: Runtime) -> PageObserver:
        with open_source(found.path or "", found.track) as source:
            recording = Recording(
                source, search=self._options.search, runtime=runtime, choice=self._options.choice
            )
            frames = len(recording.whole)
            span = chosen_frames(self._options, name=source.name, rate_hz=source.rate_hz, frames=frames)
            audio_bytes = AUDIO_BYTES_BESIDE_TABLE // _PLAYERS
            return PageObserver(recording, span, found, runtime, most_places=1, audio_bytes=audio_bytes)


def _ranked(worst: list[Analysis], outcome: Outcome) -> list[Analysis]:
    """The few files that are most worth hearing."""
    if isinstance(outcome, NotDone) or outcome.verdict == "clean":
        return worst
    outcome = worst_of(tracks_of(outcome))
    if isinstance(outcome, Repair) and outcome.verdict == "clipped" and not outcome.restored_samples:
        return worst  # its damage lies outside the excerpt
    return sorted([*worst, outcome], key=lambda report: worst_first(_row(report)))[:_PLAYERS]


def _common_folder(rows: list[Row]) -> str:
    with suppress(ValueError):  # the paths have nothing in common
        return Path(os.path.commonpath([row.path for row in rows])).name
    return ""


def _percent(report: Analysis) -> float:
    """Rounded as it is shown, since a second rounding may land on another figure."""
    percent = report.clipped_percent
    return round(percent, 2) if percent >= 0.01 else min(float(f"{percent:.4g}"), 0.009999)


def _row(outcome: Outcome) -> Row:
    path = outcome.path or ""
    if isinstance(outcome, NotDone):
        return Row(path, outcome.status, without_name(outcome.error or f"{outcome.output} exists", path))
    warnings, has_tracks = outcome.warnings, named_tracks(outcome) != [outcome]
    outcome = worst_of(tracks_of(outcome))
    flag = findings.suggested_flag(outcome)
    notes = [
        f"Track {outcome.track}." if has_tracks else None,
        outcome.cause and f"It was {outcome.cause}.",
        outcome.doubt,
        flag and f"If you hear distortion, try {flag}",
    ]
    notes += [f"Warning: {warning.removeprefix(f'{path}: ')}" for warning in warnings]
    is_known = outcome.verdict != "doubtful"
    return Row(
        path,
        result_of(outcome),
        " ".join(filter(None, notes)),
        damaged_percent=_percent(outcome) if is_known else None,
        damaged_samples=outcome.clipped_samples if is_known else None,
        duration_s=round(outcome.duration_s, 2),
        gain_db=outcome.gain_db if isinstance(outcome, Repair) else None,
        estimated_sdr_db=outcome.estimated_sdr_db,
        severity=outcome.severity,
    )
