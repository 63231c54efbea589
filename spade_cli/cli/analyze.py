"""`spade analyze`: is it clipped, where, and how badly."""

from collections import Counter
from contextlib import closing

import click

from spade_cli.batch.plan import plan_analyses
from spade_cli.batch.tasks import Outcome, attempt
from spade_cli.cli import flags, spreadsheet, terminal
from spade_cli.cli.outcomes import batch_bar, batch_page, end_batch, show_basics
from spade_cli.cli.status import ExitStatus
from spade_cli.pipeline.analysis import analyze_file
from spade_cli.pipeline.cores import cores_for
from spade_cli.pipeline.options import Options, PageRequest, parse_track
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.search import parse_search
from spade_cli.report import wording
from spade_cli.report.request import Request
from spade_cli.report.results import Analysis
from spade_cli.report.tracks import tracks_of
from spade_cli.restore import Settings

_EXAMPLES = """\b
Examples:
  spade analyze in.wav
  spade analyze takes --report takes.html
  spade analyze takes --csv > takes.csv
  spade analyze master.wav --check --quiet && echo "safe to publish"
"""
_EVERYDAY = {
    "--report FILE.html": "Write a page to see and hear the damage.",
    "--labels FILE": "Write the damaged places as labels for an editor.",
    "--csv": "Print a table with one row for each file.",
    "--check": "Exit with status 3 if any file is clipped.",
    "-v, --verbose": "Also show levels and other figures.",
}


@click.command("analyze", cls=flags.CommandWithHeadings, epilog=_EXAMPLES, everyday=_EVERYDAY)
@click.argument("paths", nargs=-1, required=True, type=flags.PATH, metavar="FILE...")
@click.option("--check", is_flag=True, help="Exit with status 3 if any file is clipped.")
@click.option(
    "--strict",
    is_flag=True,
    help="With --check: also if one is not clearly clipped (doubtful), or peaks over full scale.",
)
@flags.repair
@flags.threshold
@flags.track
@flags.report
@flags.plot
@flags.labels
@flags.force
@flags.jobs
@flags.quiet
@flags.verbose
@flags.json
@click.option("--csv", "as_csv", is_flag=True, help="Print a table with one row for each file.")
def command(
    *,
    paths: tuple[str, ...],
    check: bool,
    strict: bool,
    track: str | None,
    repair: str,
    threshold: str | None,
    report: PageRequest | None,
    plot: str | None,
    labels: str | None,
    force: bool,
    jobs: int | None,
    quiet: bool,
    verbose: bool,
    as_json: bool,
    as_csv: bool,
) -> int:
    """Tell whether, where and how badly each FILE is clipped. No audio is changed.

    Folders are searched for audio. "-" is standard input.
    """
    search = parse_search(threshold, repair)
    cores, choice = cores_for(jobs), parse_track(track)
    if strict and not check:
        raise click.UsageError("--strict needs --check")
    if as_csv and as_json:
        raise click.UsageError("--csv and --json cannot share standard output; choose one")
    if "-" in paths and len(paths) > 1:
        raise click.UsageError("standard input must be the only FILE")
    plan = plan_analyses(paths)
    if len(plan) > 1 and (plot is not None or labels is not None):
        raise click.UsageError(f"--plot and --labels describe one file, but there are {len(plan)}")
    counts: Counter[str] = Counter()
    is_suspect = False
    if as_csv:
        terminal.emit(spreadsheet.header())

    def show(outcome: Outcome) -> None:
        nonlocal is_suspect
        if isinstance(outcome, Analysis):
            is_suspect |= any(
                each.verdict == "doubtful" or wording.is_over_full_scale(each.peak)
                for each in tracks_of(outcome)
            )
        counts[outcome.verdict if isinstance(outcome, Analysis) else "failed"] += 1
        if as_csv:
            terminal.emit(spreadsheet.row(outcome))
        elif isinstance(outcome, Analysis) and not (quiet or as_json):
            describe = wording.describe_analysis if len(plan) == 1 else wording.brief_analysis
            for line in describe(outcome, Request(verbose=verbose, has_threshold=threshold is not None)):
                terminal.emit(line)
        show_basics(outcome, as_json=Analysis if as_json else None)

    if len(plan) == len(plan.tasks) == 1:
        with terminal.progress_bar("Opening", quiet=quiet) as on_stage:
            outcome = attempt(
                lambda task, runtime: analyze_file(
                    task.path,
                    runtime,
                    search=search,
                    track=choice,
                    labels=labels,
                    plot=plot,
                    page=report,
                    force=force,
                ),
                plan.tasks[0],
                Runtime(on_progress=on_stage),
                alone=True,
            )
        show(outcome)
        if report and isinstance(outcome, Analysis) and not quiet:
            terminal.say(f"Wrote {report.path}")
    else:
        from spade_cli.batch.running import (
            analyze_many,  # one file should not wait for multiprocessing to load
        )

        table = batch_page(
            plan,
            Options(Settings(), search, track=choice, page=report, force=force),
            cores=cores,
            quiet=quiet,
        )
        with (
            batch_bar(len(plan), counts.total, quiet=quiet) as on_progress,
            closing(
                analyze_many(plan, search=search, track=choice, cores=cores, on_progress=on_progress)
            ) as outcomes,
        ):
            for outcome in outcomes:
                show(outcome)
                if table:
                    table.add(outcome)
        end_batch(
            wording.describe_counts(counts, ("clipped", "doubtful", "clean", "failed")), table, quiet=quiet
        )
    if plan.ignored and not quiet:
        terminal.say(wording.describe_ignored(plan.ignored))

    if counts["failed"]:
        return ExitStatus.FAILED
    is_found = counts["clipped"] or (strict and is_suspect)
    return ExitStatus.CLIPPING_FOUND if check and is_found else ExitStatus.DONE
