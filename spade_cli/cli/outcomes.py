"""What `declip` and `analyze` show alike: progress, failures, warnings, JSON and a batch's page."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from spade_cli.batch.tasks import Outcome
from spade_cli.cli import terminal
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.runtime import Runtime
from spade_cli.report.json_line import json_fields
from spade_cli.report.results import Analysis, NotDone, Repair
from spade_cli.text import count

if TYPE_CHECKING:
    from spade_cli.batch.page import BatchPage
    from spade_cli.batch.plan import BatchPlan


class Repeats:
    """A batch gives each warning about its outputs once, and at the end how often it held."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def absorbs(self, warning: str, outcome: Analysis) -> bool:
        text = warning.removeprefix(f"{outcome.output}: ") if isinstance(outcome, Repair) else warning
        # In place, the output's name is also that of a damaged input, whose warnings are always shown.
        if text == warning or (isinstance(outcome, Repair) and outcome.untouched):
            return False
        self._counts[text] += 1
        return self._counts[text] > 1

    def tell(self) -> None:
        for text, files in self._counts.items():
            if files > 1:
                terminal.warn(f"and for {count(files - 1, 'more file')}: {text}")


def show_basics(
    outcome: Outcome, *, as_json: type[Analysis] | None, repeats: "Repeats | None" = None
) -> None:
    """Errors and warnings, which no flag silences, and the JSON line with every field of `as_json`."""
    if isinstance(outcome, NotDone):
        if outcome.error:
            terminal.complain(outcome.error)
    else:
        for warning in outcome.warnings:
            if not (repeats and repeats.absorbs(warning, outcome)):
                terminal.warn(warning)
    if as_json:
        terminal.emit_json(json_fields(outcome, as_json))


@contextmanager
def batch_bar(files: int, files_done: Callable[[], int], *, quiet: bool) -> Iterator[Callable[[float], None]]:
    """The one bar of a batch, as a function that takes the share that is done."""
    with terminal.progress_bar(f"0/{files} files", quiet=quiet) as show:
        yield lambda share: show(f"{files_done()}/{files} files", share)


def batch_page(
    plan: "BatchPlan", options: Options, *, cores: int, quiet: bool, output_dir: str | None = None
) -> "BatchPage | None":
    """The page that `--report` asked for, ready to take the outcomes."""
    if options.page is None:
        return None
    from spade_cli.batch.page import BatchPage

    page = BatchPage(plan, options, output_dir=output_dir)
    with terminal.progress_bar("Checking", quiet=quiet) as show:
        page.keep_originals(cores=cores, on_progress=lambda share: show("Checking", share))
    return page


def end_batch(summary: str, page: "BatchPage | None", *, quiet: bool) -> None:
    if not quiet:
        terminal.say(summary)
    if page:
        with terminal.progress_bar("Drawing", quiet=quiet) as on_stage:
            page.write(summary, Runtime(on_progress=on_stage))
        if not quiet:
            terminal.say(f"Wrote {page.path}")
