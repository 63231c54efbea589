"""Everything that reaches the user's terminal or pipes."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

from spade_cli.errors import writing_to_pipe
from spade_cli.text import printable

if TYPE_CHECKING:
    from tqdm import tqdm

_BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"

_shown_bar: "tqdm[NoReturn] | None" = None
_status_width = 0  # of the status line that is shown


def escape_unencodable() -> None:
    """Let standard output escape what its encoding lacks, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def is_interactive() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def say(text: str) -> None:
    """One line on standard error. The work goes on if nobody listens any more."""
    show_status("")
    try:
        _write_line(sys.stderr, printable(text))
    except OSError:
        abandon(sys.stderr)


def show_status(text: str) -> None:
    """A line on the terminal that the next one replaces. An empty one clears it."""
    global _status_width
    if not (text or _status_width):
        return
    try:
        text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
        sys.stderr.write(f"\r{text.ljust(_status_width)}\r")
        sys.stderr.flush()
    except OSError:
        abandon(sys.stderr)
    _status_width = len(text)


def warn(text: str) -> None:
    say(f"spade: warning: {text}")


def complain(text: str) -> None:
    say(f"spade: error: {text}")


def emit(text: str) -> None:
    """One line of results on standard output."""
    try:
        with writing_to_pipe():
            _write_line(sys.stdout, printable(text))
    except OSError as error:
        abandon(sys.stdout)
        error.filename = "standard output"
        raise


def emit_json(fields: Mapping[str, Any]) -> None:
    import json

    emit(json.dumps(fields, allow_nan=False))


def abandon(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python would fail again flushing it on exit."""
    with open(os.devnull, "wb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), stream.fileno())


def _write_line(stream: TextIO | None, line: str) -> None:
    if stream is None:  # the caller closed it
        return
    if _shown_bar is not None:
        _shown_bar.clear()
    # One write a line keeps the lines of parallel runs apart.
    stream.write(line + "\n")
    stream.flush()
    if _shown_bar is not None:
        _shown_bar.refresh()


@contextmanager
def progress_bar(label: str, *, quiet: bool) -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, as a function that takes a label and the share that is done.

    A share of 0 starts it again, so that the time remaining is that of the pass at hand.
    """
    global _shown_bar
    if quiet or not is_interactive():
        yield lambda _label, _share: None
        return
    from threading import RLock

    from tqdm import tqdm

    # A batch forks its workers, so the bar must bring no thread and no semaphore of its own.
    tqdm.monitor_interval = 0
    tqdm.set_lock(RLock())
    with tqdm(
        total=1, desc=label, bar_format=_BAR_FORMAT, leave=False, miniters=0, smoothing=0, dynamic_ncols=True
    ) as bar:

        def show(label: str, share: float) -> None:
            bar.set_description_str(label, refresh=False)
            if share == 0:
                bar.reset()
            bar.update(share - bar.n)

        _shown_bar = bar
        try:
            yield show
        finally:
            _shown_bar = None
