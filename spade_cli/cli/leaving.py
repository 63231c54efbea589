"""The end of the process."""

import atexit
import os
import sys
from collections.abc import Callable
from contextlib import suppress


def quick_exit() -> Callable[[int], None]:
    """Returns what exits without taking every module apart, which would be a twentieth of a short run.

    Threads are still awaited, and all exit handlers that are registered after this call still run.
    """
    statuses: list[int] = []

    @atexit.register
    def leave() -> None:
        with suppress(OSError, ValueError):  # Python's own exit tells of that
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            if statuses:
                os._exit(statuses[0])

    def exit_with(status: int) -> None:
        statuses.append(status)
        sys.exit(status)

    return exit_with
