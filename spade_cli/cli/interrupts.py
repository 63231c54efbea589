"""Ctrl-C, SIGTERM and a closed terminal all end the command the same way.

During the work the stack is unwound. Before and after it there is nothing to clear up, and an exception
would only be garbled or printed by whatever import it lands in.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from spade_cli.batch.stop_signals import StopSignals, install
from spade_cli.cli.status import ExitStatus

_MESSAGE = "spade: interrupted"


def end_at_once() -> None:
    def end(number: int, _: object) -> None:
        with suppress(OSError):
            os.write(2, f"{_MESSAGE}\n".encode())
        _die_of(number, is_interactive=os.isatty(2))
        os._exit(ExitStatus.SIGNALLED + number)

    install(end)


@contextmanager
def ending_cleanly() -> Iterator[Callable[[], None]]:
    """Yields what turns the signals into KeyboardInterrupt. After unwinding, exits with their status."""
    from spade_cli.cli import terminal

    signals = StopSignals()
    try:
        yield signals.install
        end_at_once()
    except KeyboardInterrupt:
        terminal.say(_MESSAGE)
        end_by(signals.received)


def end_by(number: int) -> None:
    """Exit with this signal's status."""
    _die_of(number, is_interactive=os.isatty(2))
    sys.exit(ExitStatus.SIGNALLED + number)


def _die_of(number: int, *, is_interactive: bool) -> None:
    """A shell leaves its `for` loop only if the program died of the signal. It still reports 130."""
    if number == signal.SIGINT and os.name == "posix" and is_interactive:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
