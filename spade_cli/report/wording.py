"""What was done and where it went, in plain words."""

import math
import os
import shlex
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from spade_cli.io import CODEC_MARGIN_DB, is_muxed, may_be_lossy, output_suffix
from spade_cli.report import findings
from spade_cli.report.request import Request
from spade_cli.report.results import Analysis, NotDone, Repair
from spade_cli.report.tracks import named_tracks, tracks_of
from spade_cli.text import count

_NOTICEABLE_DB = 3
_OVER_FULL_SCALE = 10 ** (0.005 / 20)
"""What lies under this would be turned down by 0.00 dB."""


def is_over_full_scale(peak: float | None) -> bool:
    return peak is not None and peak > _OVER_FULL_SCALE


def describe_analysis(report: Analysis, request: Request) -> Iterator[str]:
    """What was found in each track."""
    for track in named_tracks(report):
        yield from findings.describe_analysis(track, request)
        if track.verdict != "clipped" and is_over_full_scale(track.peak):
            yield from _unclipped_overs(track, track.peak, report.path)


def brief_analysis(report: Analysis, request: Request) -> Iterator[str]:
    """A line for each track."""
    for track in named_tracks(report):
        yield findings.brief_analysis(track, request) + (
            "; peaks over full scale" if is_over_full_scale(track.peak) else ""
        )


def describe_repair(report: Repair, request: Request) -> Iterator[str]:
    """What was found, what was done, and where it went."""
    for track in named_tracks(report):
        yield from findings.describe_finding(track, request)
        if track.clipped_samples and request.strength < 1:
            yield f"  The strength is {100 * request.strength:g} % of the full repair."
        if request.strength and track.restored_samples < track.clipped_samples:
            yield f"  The excerpt holds {track.restored_samples:,} of those samples."
        if track.restored_samples and not request.dry_run and report.status != "skipped":
            if track.remedy:
                yield f"  The repair {track.remedy}."
            if request.verbose:
                yield f"  Preset: {request.preset}"
            if request.is_partial:
                yield "  Nothing else was repaired."
        yield from _level(track, request, report.path)
    yield from _files(report, request)


def _files(report: Repair, request: Request) -> Iterator[str]:
    output = "standard output" if report.output == "-" else report.output
    beside = [*filter(None, [request.plot]), *request.side_files]
    if report.status == "skipped":
        is_any = request.side_files and not request.dry_run
        written = f"only {' and '.join(request.side_files)}" if is_any else "nothing"
        flag = (
            "--only-clipped" if request.min_severity == "none" else f"--min-severity {request.min_severity}"
        )
        yield f"  {'Would write' if request.dry_run else 'Wrote'} {written}, because of {flag}."
    elif request.dry_run:
        action = "write the repair to" if report.status == "repaired" else "write it unrepaired to"
        yield f"  Would {'not touch' if report.untouched else action} {output}"
    elif report.untouched:
        yield f"  Did not touch {output}" + "".join(f"; wrote {name}" for name in beside)
    else:
        if offset := _offset(report):
            yield f"  The sound {offset}; place it so in an editor, or name a video as the output."
        yield "  Wrote " + " and ".join([output, *beside])
        if report.backup:
            yield f"  Kept the original as {report.backup}"


def _level(track: Repair, request: Request, path: str | None) -> Iterator[str]:
    if track.limited_db:
        yield f"  Kept the loudness, and limited the peaks by up to {track.limited_db:.1f} dB."
    if track.gain_db:
        direction = "down" if track.gain_db < 0 else "up"
        whole = "the whole track" if is_muxed(track.output) else "the whole output"
        reason = " so that its peaks fit" if isinstance(request.gain, str) else ""
        yield f"  Turned {whole} {direction} by {abs(track.gain_db):g} dB{reason}."
        if request.gain == "auto" and track.gain_db < -_NOTICEABLE_DB:
            yield "  To keep the loudness, use --gain limit; for an editor, a WAV with --format float."
        elif request.gain == "auto":
            yield "  To keep the level for an editor, write a WAV with --format float."
    if track.output_peak is None or not is_over_full_scale(track.output_peak):
        return
    if track.verdict != "clipped" and not track.gain_db and is_over_full_scale(track.peak):
        yield from _unclipped_overs(track, track.output_peak, path)
    else:
        # A codec overshoots anew at each gain, and saturated or limited peaks were higher than they show.
        gain_db = (track.gain_db or 0) + _fitting_db(track.output_peak) - track.limited_db
        gain_db -= CODEC_MARGIN_DB * may_be_lossy(track.output)
        flags = "--gain auto" if track.saturated_samples else f"--gain {gain_db:.1f}"
        yield (
            f"  The output peaks at {_over(track.output_peak)}, over full scale, where a player may clip it. "
            f"For listening, use {flags}{'' if request.gain == 'limit' else ' or --gain limit'}."
        )


def _unclipped_overs(track: Analysis, peak: float, path: str | None) -> Iterator[str]:
    lost = "Nothing is lost" if track.verdict == "clean" else "Nothing is lost by that"
    yield f"  It peaks at {_over(peak)}, over full scale. {lost}, but it may crackle in a player."
    name = f"./{path}" if path and path != "-" and path.startswith("-") else path or "-"
    quieter = Path(name).stem + "-quieter" + output_suffix(name, "same" if is_muxed(name) else None)
    quieter = "quieter.wav" if name == "-" else os.path.join(os.path.dirname(name), quieter)  # noqa: PTH118, PTH120
    gain_db = _fitting_db(track.peak) - CODEC_MARGIN_DB * is_muxed(name)
    yield f"  To turn it down: {shlex.join(['spade', 'declip', name, quieter, '--gain', f'{gain_db:.1f}'])}"


def _fitting_db(peak: float) -> float:
    return -math.ceil(200 * math.log10(peak)) / 10


def _over(peak: float) -> str:
    return f"+{max(20 * math.log10(peak), 0.1):.1f} dBFS"


def _offset(report: Repair) -> str | None:
    if report.offset_s is None or abs(report.offset_s) < 0.0005:
        return None
    return f"starts {abs(report.offset_s):.3f} s {'after' if report.offset_s > 0 else 'before'} the picture"


def batch_lines(report: Repair | NotDone, request: Request) -> Iterator[str]:
    """A line for each track of a batch's file, unless it is clean and was written as it is."""
    dry_run = request.dry_run
    if isinstance(report, NotDone):
        if dry_run and report.status == "skipped":
            yield f"{report.path}: would be skipped, because {report.output} exists"
        return
    for track in named_tracks(report):
        peak = track.output_peak or 0
        news = [
            track.severity != "none" and track.status == "skipped" and f"its damage is {track.severity}",
            track.doubtful_events
            and track.verdict == "clipped"
            and f"left {count(len(track.doubtful_events), 'doubtful place')} alone",
            track.gain_db and f"turned {'down' if track.gain_db < 0 else 'up'} by {abs(track.gain_db):g} dB",
            track.limited_db and f"peaks limited by up to {track.limited_db:.1f} dB",
            is_over_full_scale(peak) and f"peaks over full scale at {_over(peak)}",
            track.status != "skipped" and _offset(track),
        ]
        if track.verdict == "clean" and not (dry_run or any(news)):
            continue
        if track.status == "repaired":
            done = f"{'would repair' if dry_run else 'repaired'} {findings.damage_of(track)}"
            done += f" in {count(track.restored_samples, 'sample')}" if request.verbose else ""
        else:
            verdict = findings.UNCLEAR if track.verdict == "doubtful" else track.verdict
            done = f"{verdict}, {'would be ' if dry_run else ''}{track.status}"
        done += findings.brief_suggestion(track)
        done = ", ".join([done, *(each for each in news if isinstance(each, str))])
        yield f"{findings.name_of(track)}: {done}" + (
            "" if track.status == "skipped" else f" -> {track.output}"
        )


class BatchAdvice:
    """What is worth saying once, at the end of a batch."""

    def __init__(self, request: Request, *, container: str | None) -> None:
        self._gain, self._container = request.gain, container
        self._gains_db: set[float] = set()
        self._pictures_left = 0

    def add(self, report: Repair) -> None:
        self._gains_db |= {track.gain_db for track in tracks_of(report) if track.gain_db is not None}
        self._pictures_left += report.offset_s is not None and report.status != "skipped"

    def lines(self) -> Iterator[str]:
        lowest, highest = min(self._gains_db, default=0), max(self._gains_db, default=0)
        if self._gain == "album" and self._gains_db:
            yield f"Every file that was written got the same gain, {lowest:g} dB, so their balance is kept."
        if self._gain == "auto" and lowest != highest:
            yield f"Gains differ from {highest:g} to {lowest:g} dB; --gain album keeps the files in balance."
        if self._gain == "auto" and lowest < -_NOTICEABLE_DB:
            yield "To keep them as loud as they were, use --gain limit."
        if self._pictures_left and self._container is None:
            videos = count(self._pictures_left, "video")
            yield f"Only the sound of {videos} is written; --container same keeps the picture."


def describe_ignored(suffixes: Counter[str]) -> str:
    """
    >>> describe_ignored(Counter([".txt", ".raw", ".raw"]))
    'Ignored 3 files not named as audio (.raw, .txt); to try one, give its name.'
    """
    names = [suffix or "no extension" for suffix, _ in suffixes.most_common()]
    listed = ", ".join(names[:5]) + (", …" if names[5:] else "")
    files = count(suffixes.total(), "file")
    return f"Ignored {files} not named as audio ({listed}); to try one, give its name."


def describe_counts(counts: Counter[str], kinds: tuple[str, ...]) -> str:
    return f"{count(counts.total(), 'file')}: " + ", ".join(f"{counts[kind]:,} {kind}" for kind in kinds)
