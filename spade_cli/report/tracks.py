"""One report for a file, from those of its audio tracks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from spade_cli.report.results import SEVERITIES, Analysis, Repair

Report = TypeVar("Report", bound=Analysis)
_VERDICTS = {"clean": 0, "doubtful": 1, "clipped": 2}


def combined(tracks: Sequence[Report], warnings: Iterable[str] = ()) -> Report:
    """The first track's report, with the worst verdict and everyone's warnings."""
    everything = dict.fromkeys([*(warning for track in tracks for warning in track.warnings), *warnings])
    sdr_db = min((at.estimated_sdr_db for at in tracks if at.estimated_sdr_db is not None), default=None)
    report = replace(
        tracks[0],
        estimated_sdr_db=sdr_db,
        severity=max((track.severity for track in tracks), key=SEVERITIES.index),
        verdict=worst_of(tracks).verdict,
        warnings=tuple(everything),
        tracks=tuple(replace(track, warnings=()) for track in tracks),
    )
    if any(isinstance(track, Repair) and track.status == "repaired" for track in tracks):
        return replace(report, status="repaired")  # type: ignore[call-arg]
    return report


def tracks_of(report: Report) -> Sequence[Report]:
    return report.tracks or [report]  # type: ignore[return-value]  # they are of its own class


def worst_of(tracks: Sequence[Report]) -> Report:
    """The track that a plot, labels or a page shows."""
    return max(tracks, key=lambda track: (_VERDICTS[track.verdict], track.clipped_percent))


def named_tracks(report: Report) -> list[Report]:
    """For messages: where a file has several tracks, each one's `path` says which it is."""
    tracks = tracks_of(report)
    if [track.track for track in tracks] == [1]:
        return [report]
    name = "standard input" if report.path == "-" else report.path
    return [replace(track, path=f"{name}, track {track.track}") for track in tracks]
