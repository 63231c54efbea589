"""Ctrl-C, SIGTERM and a closed terminal all end the command the same way: by unwinding."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from spade_cli.batch.stop_signals import StopSignals
from spade_cli.cli import terminal
from spade_cli.cli.status import ExitStatus


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Turn the signals into KeyboardInterrupt and, once that has unwound, exit with their status."""
    signals = StopSignals()
    try:
        signals.install()
        yield
    except KeyboardInterrupt:
        terminal.say("spade: interrupted")
        if signals.received == signal.SIGINT and os.name == "posix" and terminal.is_interactive():
            # A shell leaves its `for` loop only if the program died of the signal. It still reports 130.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        sys.exit(ExitStatus.SIGNALLED + signals.received)
