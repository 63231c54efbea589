"""What `declip` and `analyze` show alike: progress, failures, warnings and JSON."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields

from spade_cli.batch.tasks import Outcome
from spade_cli.cli import terminal
from spade_cli.jobs.reports import Analysis, NotDone

_EMPTY_LISTS = dict.fromkeys(("levels", "worst", "repairs", "warnings"), ())


def show_basics(outcome: Outcome, *, as_json: type[Analysis] | None) -> None:
    """Errors and warnings, which no flag silences, and the JSON line with every field of `as_json`."""
    if isinstance(outcome, NotDone):
        if outcome.error:
            terminal.complain(outcome.error)
    else:
        for warning in outcome.warnings:
            terminal.warn(warning)
    if as_json:
        known = {name: value for name, value in asdict(outcome).items() if value is not None}
        blank = {field.name: None for field in fields(as_json)} | _EMPTY_LISTS
        terminal.emit_json(blank | {"error": None} | known)


@contextmanager
def batch_bar(files: int, files_done: Callable[[], int], *, quiet: bool) -> Iterator[Callable[[float], None]]:
    """The one bar of a batch, as a function that takes the share that is done."""
    with terminal.progress_bar(f"0/{files} files", quiet=quiet) as show:
        yield lambda share: show(f"{files_done()}/{files} files", share)
