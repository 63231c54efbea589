"""`spade declip` at work: run one file or a batch, and tell the user how it went."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from spade_cli.batch.tasks import Task, attempt
from spade_cli.cli import terminal
from spade_cli.cli.outcomes import Repeats, batch_bar, batch_page, end_batch, show_basics
from spade_cli.cli.status import ExitStatus
from spade_cli.io import is_taken, place
from spade_cli.measure.folders import make_output_dir
from spade_cli.pipeline.file_repair import repair_alone
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.receipt import receipts
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.side_files import check_side_files
from spade_cli.report import wording
from spade_cli.report.results import NotDone, Repair
from spade_cli.restore import slow_path_notice

if TYPE_CHECKING:
    from spade_cli.batch.plan import BatchPlan

_STATUSES = ("repaired", "unchanged", "skipped", "failed")


def repair_one(
    path: str,
    output: str,
    options: Options,
    *,
    cores: int,
    skip_existing: bool,
    quiet: bool,
    verbose: bool,
    as_json: bool,
) -> ExitStatus:
    if skip_existing and output != "-" and is_taken(output):
        show_basics(NotDone(path=path, output=output, status="skipped"), as_json=Repair if as_json else None)
        if not quiet:
            terminal.say(f"{path}: skipped, because {output} exists.")
        return ExitStatus.DONE

    stages_begun: set[str] = set()
    with terminal.progress_bar("Opening", quiet=quiet) as show_stage:

        def on_progress(stage: str, share: float) -> None:
            if stage == "Repairing" and stage not in stages_begun:
                _mention_slow_path(options)
            stages_begun.add(stage)
            show_stage(stage, share)

        outcome = attempt(
            lambda _, runtime: repair_alone(path, output, options, runtime),
            Task(path, output),
            Runtime(cores=cores, on_progress=on_progress),
            alone=True,
        )
    if isinstance(outcome, Repair) and not quiet:
        for line in wording.describe_repair(outcome, options.request(verbose=verbose)):
            terminal.say(line)
    show_basics(outcome, as_json=Repair if as_json else None)
    return ExitStatus.FAILED if isinstance(outcome, NotDone) else ExitStatus.DONE


def repair_batch(
    inputs: Sequence[str],
    output_dir: str,
    options: Options,
    *,
    cores: int,
    container: str | None,
    scheduler: str | None,
    skip_existing: bool,
    quiet: bool,
    verbose: bool,
    as_json: bool,
) -> ExitStatus:
    # One file should not wait for multiprocessing to load.
    from spade_cli.batch.plan import plan_repairs
    from spade_cli.batch.running import repair_many

    plan = plan_repairs(
        inputs,
        output_dir,
        force=options.force,
        skip_existing=skip_existing,
        container=container,
        backup=options.backup,
    )
    if options.receipt is not None:
        _check_receipt(plan, options, output_dir)
    if scheduler is None:
        _mention_slow_path(options)
    counts: Counter[str] = Counter()
    repeats = Repeats()
    request = options.request(verbose=verbose)
    advice = wording.BatchAdvice(request, container=container)
    page = batch_page(plan, options, cores=cores, quiet=quiet, output_dir=output_dir)
    options = options._replace(page=None)  # it is the batch's, not each file's
    with batch_bar(len(plan), counts.total, quiet=quiet) as on_progress, receipts(options) as add_receipt:
        outcomes = repair_many(
            plan, options, output_dir=output_dir, cores=cores, scheduler=scheduler, on_progress=on_progress
        )
        with closing(outcomes):
            for outcome in outcomes:
                assert isinstance(outcome, Repair | NotDone)
                add_receipt(outcome)
                counts[outcome.status] += 1
                if page:
                    page.add(outcome)
                if isinstance(outcome, Repair):
                    advice.add(outcome)
                for line in () if quiet else wording.batch_lines(outcome, request):
                    terminal.say(line)
                show_basics(outcome, as_json=Repair if as_json else None, repeats=repeats)
    repeats.tell()
    ending = f"; outputs are in {output_dir}" if counts["repaired"] or counts["unchanged"] else ""
    if options.dry_run:
        ending = " (a dry run: nothing was written)"
    for line in () if quiet else advice.lines():
        terminal.say(line)
    end_batch(wording.describe_counts(counts, _STATUSES) + ending, page, quiet=quiet)
    if plan.ignored and not quiet:
        terminal.say(wording.describe_ignored(plan.ignored))
    return ExitStatus.FAILED if counts["failed"] else ExitStatus.DONE


def _check_receipt(plan: "BatchPlan", options: Options, output_dir: str) -> None:
    files: list[Task | NotDone] = [*plan.tasks, *plan.settled]
    names = [name for file in files for name in (file.path, file.output) if name]
    names += [options.page.path] if options.page else []
    is_in_output_dir = place(Path(options.receipt or "").parent) == place(output_dir)
    check_side_files(
        receipt=options.receipt, audio=names, force=options.force, missing_folder_ok=is_in_output_dir
    )
    if is_in_output_dir and not options.dry_run:
        make_output_dir(Path(output_dir))


def _mention_slow_path(options: Options) -> None:
    if notice := slow_path_notice(options.settings):
        terminal.warn(notice)
