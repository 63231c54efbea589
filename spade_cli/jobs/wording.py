"""What was done and where it went, in plain words."""

from collections import Counter
from collections.abc import Iterator

from spade_cli.jobs import findings
from spade_cli.jobs.options import Options
from spade_cli.jobs.reports import NotDone, Repair
from spade_cli.text import count


def describe_repair(report: Repair, options: Options) -> Iterator[str]:
    """What was found, what was done, and where it went."""
    yield from findings.describe_finding(report, by_hand=options.search.threshold is not None)
    output = "standard output" if report.output == "-" else report.output
    page = options.page.path if options.page else None
    if report.restored_samples < report.clipped_samples:
        yield f"  The excerpt holds {report.restored_samples:,} of them."
    if report.status == "skipped":
        written = f"only {page}" if page else "nothing"
        yield f"  {'Would write' if options.dry_run else 'Wrote'} {written}, because of --only-clipped."
        return
    if options.dry_run:
        yield f"  Would {'repair it into' if report.restored_samples else 'write it unrepaired to'} {output}"
        return
    if report.restored_samples:
        yield from findings.describe_remedy(report, preset=options.settings.preset)
    if report.gain_db:
        direction = "down" if report.gain_db < 0 else "up"
        change = f"  Turned the whole output {direction} by {abs(report.gain_db):g} dB"
        reason = " so that its peaks fit. A WAV with --format float keeps the level."
        yield change + (reason if options.gain_db is None else ".")
    yield "  Wrote " + " and ".join(filter(None, (output, options.plot, page)))


def batch_line(report: Repair | NotDone, *, dry_run: bool) -> str | None:
    """One line on a file of a batch, or None if there is no news in it."""
    if isinstance(report, NotDone):
        skipping = dry_run and report.status == "skipped"
        return f"{report.path}: would be skipped, because {report.output} exists" if skipping else None
    if report.verdict == "clean" and not (dry_run or report.gain_db):
        return None
    if report.status == "repaired":
        done = f"{'would repair' if dry_run else 'repaired'} {count(report.restored_samples, 'sample')}"
    else:
        done = f"{report.verdict}, {'would be ' if dry_run else ''}{report.status}"
    if flag := findings.suggested_flag(report):
        done += f" (try {flag})"
    if report.gain_db:
        done += f", gain {report.gain_db:+g} dB"
    return f"{findings.name_of(report)}: {done}" + (
        "" if report.status == "skipped" else f" -> {report.output}"
    )


def describe_passed_over(suffixes: Counter[str]) -> str:
    """
    >>> describe_passed_over(Counter([".txt", ".raw", ".raw"]))
    'Passed over 3 files whose extension is not that of audio (.raw, .txt); name a file to try it.'
    """
    names = [suffix or "none" for suffix, _ in suffixes.most_common()]
    listed = ", ".join(names[:5]) + (", …" if names[5:] else "")
    files = count(suffixes.total(), "file")
    return f"Passed over {files} whose extension is not that of audio ({listed}); name a file to try it."


def describe_counts(counts: Counter[str], kinds: tuple[str, ...]) -> str:
    return f"{count(counts.total(), 'file')}: " + ", ".join(f"{counts[kind]:,} {kind}" for kind in kinds)
