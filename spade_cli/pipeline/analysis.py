"""Analyze one file, and write the label track, plot or page that was asked for."""

from dataclasses import replace
from typing import BinaryIO

from spade_cli.io import TrackChoice, open_tracks
from spade_cli.pipeline.options import Options, PageRequest
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.search import Search
from spade_cli.pipeline.side_files import check_side_files, draw_plot
from spade_cli.report.labels import write_labels
from spade_cli.report.results import Analysis
from spade_cli.report.tracks import combined, worst_of
from spade_cli.restore import Settings


def analyze_file(
    path: str,
    runtime: Runtime,
    *,
    search: Search,
    track: TrackChoice | None = None,
    labels: str | None = None,
    plot: str | None = None,
    page: PageRequest | None = None,
    force: bool = False,
    given: BinaryIO | None = None,
) -> Analysis:
    check_side_files(labels=labels, plot=plot, page=page, audio=[path], force=force)
    with open_tracks(path, track or "all", given) as sources:
        recordings = [Recording(source, search=search, runtime=runtime) for source in sources]
        reports = [
            replace(recording.estimated(recording.analysis(path)), track=source.track_number)
            for recording, source in zip(recordings, sources, strict=True)
        ]
        recording = recordings[reports.index(worst_of(reports))]
        if labels is not None:
            write_labels(labels, worst_of(reports), force=force)
        if plot is not None:
            draw_plot(plot, recording, recording.whole, runtime, force=force)
        report = combined(reports)
        if page is not None:
            from spade_cli.pipeline.page import write_analysis_page

            options = Options(Settings(), search, track=track, force=force)
            write_analysis_page(page, recording, report, runtime, options)
        return report
