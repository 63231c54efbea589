"""The check that every write must pass: once before the work, and again at the moment of publishing.

- Without `force`, nothing is replaced. With it, only the file that was there when the writing began.
- Only a recording replaces a recording. A plot, a label track or a page never does.
- An input is replaced only if it was read whole and has not changed since it was opened.
  `losses.py` sees to it that its replacement lacks nothing.

A writer of audio passes the `source` that it is made from; every other file is a side file.
"""

import filecmp
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from spade_cli.errors import writing_to_pipe
from spade_cli.io.identity import is_taken, place, real_path, version_at
from spade_cli.io.problems import FileProblem, blaming
from spade_cli.io.read.source import Source
from spade_cli.io.replace import access
from spade_cli.io.replace.atomic import staged
from spade_cli.io.scratch import copy_rest, scratch_file, using_temporary_folder

ANOTHER_NAME = "choose another name"
_SNIFFED_BYTES = 1 << 16
_PICTURE_STARTS = (b"\x89PNG", b"%PDF")
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x1f]")


class Publishing(NamedTuple):
    """The options of `replacing`, for the writers that pass them on."""

    force: bool = False
    repeated: bool = False
    on_finished: Callable[[Path], None] | None = None


def output_name(path: str | os.PathLike[str]) -> str:
    return "standard output" if os.fspath(path) == "-" else os.fspath(path)


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Standard output, pipes and devices such as /dev/null are written to, never replaced."""
    try:
        return os.fspath(path) == "-" or Path(path).is_fifo() or Path(path).is_char_device()
    except OSError:
        return False


def check_writable(
    path: str | os.PathLike[str],
    *,
    force: bool = False,
    source: Source | None = None,
    missing_folder_ok: bool = False,
    repeated: bool = False,
    advice: str = ANOTHER_NAME,
) -> None:
    """Raise the SpadeError that `replacing` would, without writing. `advice` is for a name that is taken."""
    if is_stream(path):
        return
    with blaming(output_name(path), "write"):
        final = real_path(path)
        if os.fspath(path).endswith(("/", os.sep)) or final.is_dir():
            raise FileProblem("is a folder; name a file to write")
        if source and leads_to(path, source):
            if not force:
                raise FileProblem(refusal(path, is_input=True))
            check_replaceable(path, source)
        if is_taken(path):
            if source is None and _may_be_recording(final):
                raise FileProblem(f"may hold a recording, which only a recording can replace; {ANOTHER_NAME}")
            if not (force or repeated):
                raise FileProblem(refusal(path, advice=advice))
            with suppress(FileNotFoundError):  # a broken link
                if not stat.S_ISREG(final.stat().st_mode):
                    raise FileProblem(f"is not an ordinary file; {ANOTHER_NAME}")
                if not os.access(final, os.W_OK):
                    raise FileProblem(f"is write-protected; {ANOTHER_NAME}")
        _check_folder(final.parent, missing_ok=missing_folder_ok)


@contextmanager
def replacing(
    path: str | os.PathLike[str],
    *,
    force: bool = False,
    source: Source | None = None,
    repeated: bool = False,
    on_finished: Callable[[Path], None] | None = None,
) -> Iterator[Path]:
    """Yield a temporary path to write to; on a clean exit its content appears under `path`, whole.

    The temporary path has no telling extension: open it and write, but do not move or delete it.
    An OSError inside the block, such as a full disk, becomes a SpadeError that names `path`.
    If `path` is the file of `source`, that is closed at the end of the block and cannot be read again.
    `repeated` is for work that may have been done before: a file with the very same bytes is no obstacle.
    `on_finished` gets the whole file before it has its name.
    """
    with blaming(output_name(path), "write"):
        if is_stream(path):
            with scratch_file() as temporary:
                with using_temporary_folder():
                    yield temporary
                if on_finished:
                    on_finished(temporary)
                _send(temporary, path)
            return
        final, earlier = real_path(path), version_at(path)
        check_writable(path, force=force, source=source, repeated=repeated)

        def should_replace(new: Path) -> bool:
            replaced = source if source and leads_to(final, source) else None
            if replaced:
                if not replaced.was_read_through:
                    raise FileProblem(f"was not read to its end, so it is not replaced; {ANOTHER_NAME}")
                check_replaceable(final, replaced)
            if not force:
                if repeated and filecmp.cmp(new, final, shallow=False):
                    return False
                raise FileProblem(refusal(final))
            if version_at(final) != earlier:
                raise FileProblem(f"appeared or changed during the work, so it is kept; {ANOTHER_NAME}")
            lost = access.inherit(final, new) if earlier else []
            if replaced:
                if lost:
                    raise not_in_place(f"its {', '.join(lost)} would be lost")
                replaced.release()  # Windows replaces no open file
            return True

        with staged(final, should_replace) as temporary:
            yield temporary
            if on_finished:
                on_finished(temporary)


def refusal(path: str | os.PathLike[str], *, is_input: bool = False, advice: str = ANOTHER_NAME) -> str:
    """Why a taken name is refused. It never names --force without saying what that would cost."""
    if is_input:
        return f"is the input itself; {advice} (--force would replace the original for good)"
    if _may_be_recording(real_path(path)):
        return f"already exists; {advice} (--force would destroy the recording in it)"
    return f"already exists; {advice}, or use --force to replace it"


def leads_to(path: str | os.PathLike[str], source: Source) -> bool:
    """Whether `path` leads to the file that was opened, or to whatever has taken its name since."""
    if (found := version_at(path)) is None:
        return False
    file = source.file
    return found.is_same_file(file.version) or (not file.piped and place(path) == file.place)


def check_replaceable(path: str | os.PathLike[str], source: Source) -> None:
    if version_at(path) != source.file.version:
        raise FileProblem("changed while it was being read, so it is kept; try again when it is complete")
    if source.was_read_through and source.warnings:
        raise not_in_place(f"it may hold more than was read ({source.warnings[0]})")


def not_in_place(reason: str) -> FileProblem:
    return FileProblem(
        f"is not replaced in place, since {reason}; "
        "write the repair under another name or into another folder"
    )


def _may_be_recording(file: Path) -> bool:
    """Anything but text or a picture: a damaged recording, or one of unknown format, is one too."""
    if not file.is_file():
        return False
    try:
        with file.open("rb") as opened:
            head = opened.read(_SNIFFED_BYTES)
    except OSError:
        return True
    return not head.startswith(_PICTURE_STARTS) and bool(_NOT_TEXT.search(head))


def _check_folder(folder: Path, *, missing_ok: bool) -> None:
    while missing_ok and not folder.exists() and folder != folder.parent:
        folder = folder.parent
    if not folder.is_dir():
        raise FileProblem(f"the folder {folder} does not exist; create it first")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise FileProblem(f"the folder {folder} is not writable; choose another")


def _send(temporary: Path, path: str | os.PathLike[str]) -> None:
    with temporary.open("rb") as file, writing_to_pipe():
        if os.fspath(path) == "-":
            copy_rest(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            with Path(path).open("wb") as stream:
                copy_rest(file, stream)
