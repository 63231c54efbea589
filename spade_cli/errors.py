"""The exceptions that callers may catch."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class SpadeError(Exception):
    """Work could not be done. The message is one line: the file, the cause and what to do."""


class UsageError(SpadeError, ValueError):
    """An argument is impossible, whatever the audio."""


@contextmanager
def writing_to_pipe() -> Iterator[None]:
    """Raise BrokenPipeError if the reader has left. Windows calls that an invalid argument."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, "Broken pipe") from error
        raise
