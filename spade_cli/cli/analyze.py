"""`spade analyze`: is it clipped, where, and how badly."""

from collections import Counter
from contextlib import closing

import click

from spade_cli.batch.plan import plan_analyses
from spade_cli.batch.tasks import Outcome, attempt
from spade_cli.cli import flags, terminal
from spade_cli.cli.outcomes import batch_bar, batch_page, end_batch, show_basics
from spade_cli.cli.status import ExitStatus
from spade_cli.jobs import findings, wording
from spade_cli.jobs.analysis import analyze_file
from spade_cli.jobs.cores import cores_for
from spade_cli.jobs.options import Options, PageRequest
from spade_cli.jobs.reports import Analysis
from spade_cli.jobs.runtime import Runtime
from spade_cli.jobs.search import parse_search
from spade_cli.restore import Settings

_EXAMPLES = """\b
Examples:
  spade analyze in.wav
  spade analyze in.wav --plot in.png --labels clipped.txt
  spade analyze takes --report takes.html
  spade analyze takes --json
  spade analyze master.wav --check --quiet && echo "safe to publish"
"""


@click.command("analyze", cls=flags.CommandWithHeadings, epilog=_EXAMPLES)
@click.argument("paths", nargs=-1, required=True, type=flags.PATH, metavar="FILE...")
@click.option("--check", is_flag=True, help="Exit with status 3 if any file is clipped.")
@flags.repair
@flags.threshold
@flags.report
@flags.plot
@click.option(
    "--labels",
    type=flags.PATH,
    metavar="FILE",
    help="Write the clipped stretches as an Audacity label track.",
)
@flags.force
@flags.jobs
@flags.quiet
@flags.json
def command(
    *,
    paths: tuple[str, ...],
    check: bool,
    repair: str,
    threshold: str | None,
    report: PageRequest | None,
    plot: str | None,
    labels: str | None,
    force: bool,
    jobs: int | None,
    quiet: bool,
    as_json: bool,
) -> int:
    """Tell whether, where and how badly each FILE is clipped. No audio is changed.

    Folders are searched for audio. "-" is standard input.
    """
    search = parse_search(threshold, repair)
    cores = cores_for(jobs)
    if "-" in paths and len(paths) > 1:
        raise click.UsageError("standard input must be the only FILE")
    plan = plan_analyses(paths)
    if len(plan) > 1 and (plot is not None or labels is not None):
        raise click.UsageError(f"--plot and --labels describe one file, but there are {len(plan)}")
    counts: Counter[str] = Counter()

    def show(outcome: Outcome) -> None:
        counts[outcome.verdict if isinstance(outcome, Analysis) else "failed"] += 1
        if isinstance(outcome, Analysis) and not (quiet or as_json):
            for line in findings.describe_analysis(outcome, by_hand=threshold is not None):
                terminal.emit(line)
        show_basics(outcome, as_json=Analysis if as_json else None)

    if len(plan) == len(plan.tasks) == 1:
        with terminal.progress_bar("Opening", quiet=quiet) as on_stage:
            outcome = attempt(
                lambda task, runtime: analyze_file(
                    task.path, runtime, search=search, labels=labels, plot=plot, page=report, force=force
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
            plan, Options(Settings(), search, page=report, force=force), cores=cores, quiet=quiet
        )
        with (
            batch_bar(len(plan), counts.total, quiet=quiet) as on_progress,
            closing(analyze_many(plan, search=search, cores=cores, on_progress=on_progress)) as outcomes,
        ):
            for outcome in outcomes:
                show(outcome)
                if table:
                    table.add(outcome)
        end_batch(
            wording.describe_counts(counts, ("clipped", "doubtful", "clean", "failed")), table, quiet=quiet
        )
    if plan.passed_over and not quiet:
        terminal.say(wording.describe_passed_over(plan.passed_over))

    if counts["failed"]:
        return ExitStatus.FAILED
    return ExitStatus.CLIPPING_FOUND if check and counts["clipped"] else ExitStatus.DONE
