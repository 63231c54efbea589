"""What was found in a recording, in plain words.

The first line says how much it matters and what was done. Amounts and times follow, and levels and SDRs
are added only on request.
"""

import math
from collections.abc import Iterator, Sequence

from spade_cli.report.request import Request
from spade_cli.report.results import SEVERITIES, Analysis, Event, Level, Repair
from spade_cli.text import clock, count

_MOST_LEVELS = 16
_MOST_EVENTS = 8
KIND_NAMES = {
    "flat": "plain clipping",
    "smeared": "blurred clipping",
    "moving": "clipping at a changing level",
    "filtered": "filtered clipping",
    "saturated": "saturation",
    "wrapped": "wraparound",
    "flipped": "flipped peaks",
}
_UNREACHED = "no sample reaches the threshold"
UNCLEAR = "not clearly clipped"


def describe_analysis(report: Analysis, request: Request) -> Iterator[str]:
    """The summary of `analyze` for one track."""
    yield f"{name_of(report)}: {_verdict(report, request)}."
    yield from _details(report, request)
    if report.remedy:
        yield f"  A repair {report.remedy}."
    if report.verdict == "clipped" and request.verbose:
        yield from _levels(report)
    yield from _doubts(report, request)


def brief_analysis(report: Analysis, request: Request) -> str:
    """One line, for one of many."""
    if report.verdict != "clipped":
        verdict = "clean" if report.verdict == "clean" else f"doubtful, {UNCLEAR}"
        return f"{name_of(report)}: {verdict}{_peak(report, request)}{brief_suggestion(report)}"
    doubts = f", and {len(report.doubtful_events):,} doubtful" if report.doubtful_events else ""
    figures = f"; {_amount(report)}, {_sdr(report) or 'SDR unknown'}" if request.verbose else ""
    places = count(len(report.events), "place")
    return f"{name_of(report)}: clipped, {_graded(report, 'damage')} in {places}{doubts}{figures}"


def describe_finding(report: Repair, request: Request) -> Iterator[str]:
    """The opening lines of a repair's summary, for one track."""
    where = f"in {_chosen(request, report)}, " if request.is_partial else ""
    yield f"{name_of(report)}: {where}{_outcome(report, request)}."
    yield from _details(report, request)
    if report.verdict == "clipped" and request.verbose:
        yield from _levels(report)
    yield from _doubts(report, request)


def damage_of(report: Analysis) -> str:
    """As in "severe clipping"."""
    return _graded(report, "clipping" if _is_clipping(report) else "distortion")


def event_details(event: Event, report: Analysis, *, verbose: bool = True) -> list[str]:
    """All but its times. What is the same for the whole recording is left out."""
    kinds = {event.kind, *(each.kind for each in report.levels), *(each.kind for each in report.events)}
    details = [
        event.estimated_sdr_db is not None and event.severity + (f" ({_sdr(event)})" if verbose else ""),
        (len(kinds) > 1 or (verbose and kinds != {"flat"})) and KIND_NAMES[event.kind],
        (report.channels > 1 or report.channel_names) and channels_of(event.channels, report),
        event.timecode and f"timecode {event.timecode}",
    ]
    return [detail for detail in details if isinstance(detail, str)]


def _verdict(report: Analysis, request: Request) -> str:
    if report.verdict == "clipped":
        return f"clipped, with {_graded(report, 'damage')}"
    if report.verdict == "doubtful":
        return f"{UNCLEAR} (doubtful), so spade declip would leave it alone{_peak(report, request)}"
    return (
        _unreached(report) if request.has_threshold else f"clean, no clipping found{_peak(report, request)}"
    )


def _outcome(report: Repair, request: Request) -> str:
    if report.verdict != "clipped":
        clean = _unreached(report) if request.has_threshold else "no clipping found"
        return f"{clean if report.verdict == 'clean' else UNCLEAR}, so the sound is left alone"
    if report.status != "repaired":
        return f"found {damage_of(report)}, which is not repaired"
    return f"{'would repair' if request.dry_run else 'repaired'} {damage_of(report)}"


def _unreached(report: Analysis) -> str:
    return f"{_UNREACHED} (peak {report.peak:.4g}, {dbfs(report.peak)})"


def _peak(report: Analysis, request: Request) -> str:
    return f" (peak {dbfs(report.peak)})" if request.verbose else ""


def _graded(report: Analysis, noun: str) -> str:
    """An hour with one ruined laugh is slight as a whole, so the grade of its worst event is told too."""
    if report.severity == "none":
        return noun
    worst = max([report.severity, *(event.severity for event in report.events)], key=SEVERITIES.index)
    return f"{report.severity} {noun}" + ("" if worst == report.severity else f" ({worst} at its worst)")


def _sdr(graded: Analysis | Event) -> str | None:
    return None if graded.estimated_sdr_db is None else f"SDR about {round(graded.estimated_sdr_db)} dB"


def _is_clipping(report: Analysis) -> bool:
    return not any(level.kind in ("saturated", "wrapped") for level in report.levels)


def _amount(report: Analysis) -> str:
    noun = "clipped sample" if _is_clipping(report) else "overloaded sample"
    percent = "under 0.01" if report.clipped_percent < 0.01 else f"{report.clipped_percent:.2f}"
    return f"{count(report.clipped_samples, noun)} ({percent} %)"


def _details(report: Analysis, request: Request) -> Iterator[str]:
    if report.verdict != "clipped":
        return
    if report.cause:
        yield f"  It was {report.cause}."
    yield f"  Found {_amount(report)} in {count(len(report.events), 'place')}:"
    yield from _listed(report.events, report, request)


def _levels(report: Analysis) -> Iterator[str]:
    if sdr := _sdr(report):
        yield f"  As a whole: {sdr}, peak {dbfs(report.peak)}"
    yield from (f"  {_level(level, report)}" for level in report.levels[:_MOST_LEVELS])
    if len(report.levels) > _MOST_LEVELS:
        yield f"  and {count(len(report.levels) - _MOST_LEVELS, 'more level')}; --json lists all"
    run_ms = 1000 * report.longest_run / report.rate_hz
    yield f"  Longest run: {count(report.longest_run, 'sample')} ({run_ms:.2f} ms)"
    if report.worst:
        yield "  Worst stretches:"
    for at in report.worst:
        yield f"    {clock(at.start_s)} to {clock(at.end_s)}, {count(at.clipped_samples, 'sample')}"


def _listed(events: Sequence[Event], report: Analysis, request: Request) -> Iterator[str]:
    """In order of time. Of many, the worst of each kind is shown, and then the worst of the rest."""
    ranked = sorted(events, key=lambda at: math.inf if at.estimated_sdr_db is None else at.estimated_sdr_db)
    firsts = {event.kind: event for event in reversed(ranked)}.values()
    shown = list(dict.fromkeys([*firsts, *ranked]))[:_MOST_EVENTS]
    for event in sorted(shown, key=lambda event: event.start_s):
        details = event_details(event, report, verbose=request.verbose)
        yield "    " + ", ".join([f"{clock(event.start_s)} to {clock(event.end_s)}", *details])
    if len(events) > len(shown):
        yield f"    and {len(events) - len(shown):,} more; --json lists all"


def _chosen(request: Request, report: Analysis) -> str:
    places = "the chosen place" if request.places == 1 else f"the {request.places:,} chosen places"
    return " of ".join(
        [places] * bool(request.places) + [channels_of(request.channels, report)] * bool(request.channels)
    )


def channels_of(channels: Sequence[int], report: Analysis) -> str:
    names = dict(enumerate(report.channel_names))
    listed = (f"{at + 1} ({names[at]})" if names.get(at) else str(at + 1) for at in channels)
    return f"channel{'s' * (len(channels) > 1)} {' + '.join(listed)}"


def suggested_flag(report: Analysis) -> str | None:
    """The one flag that would repair a doubtful file."""
    if report.suggested_repair:
        return f"--repair {report.suggested_repair}"
    return f"--threshold {report.suggested_threshold}" if report.suggested_threshold else None


def brief_suggestion(report: Analysis) -> str:
    flag = suggested_flag(report)
    return f" (if you hear distortion, try {flag})" if flag else ""


def _doubts(report: Analysis, request: Request) -> Iterator[str]:
    if report.doubt:
        yield f"  {report.doubt}"
    for doubt in dict.fromkeys(event.doubt for event in report.doubtful_events):
        yield "  Left alone:" if doubt == report.doubt else f"  Left alone: {doubt}"
        yield from _listed([at for at in report.doubtful_events if at.doubt == doubt], report, request)
    if report.doubtful_events and not report.doubt:
        yield "  If you hear distortion there, --only START-END repairs that place on weaker evidence."
    if flag := suggested_flag(report):
        yield f"  If it sounds fine, do nothing. If you hear distortion, try spade declip with {flag}"
        yield f"  {_meaning(report)}"


def _meaning(report: Analysis) -> str:
    """Of the suggested flag."""
    if report.suggested_repair:
        return "That tells spade what happened, so it needs less evidence."
    lower, _, upper = (report.suggested_threshold or "").partition(",")
    side = "downward " if upper == "none" else "upward " if lower == "none" else ""
    return f"That treats every {side}peak which reaches this level as clipped (1 is full scale)."


def name_of(report: Analysis) -> str | None:
    return "standard input" if report.path == "-" else report.path


def _level(level: Level, report: Analysis) -> str:
    sides = [f"{side:+.4f} ({dbfs(side)})" for side in (level.lower, level.upper) if side is not None]
    throughout = level.start_s == 0 and math.isclose(level.end_s, report.duration_s, abs_tol=1e-3)
    when = "" if throughout else f", {clock(level.start_s)} to {clock(level.end_s)}"
    return f"Channel {level.channel + 1}{when}: {level.kind} at {' and '.join(sides)}"


def dbfs(level: float) -> str:
    decibels = 20 * math.log10(abs(level)) if level else -math.inf
    return f"{round(decibels, 1) + 0.0:.1f} dBFS"  # adding zero drops the sign of -0.0
