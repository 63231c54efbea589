"""`--gain album`: repair every file, choose the one gain, and only then write them.

Until all are written, a note in the output folder holds the gain, for resuming an interrupted run. Beside
it lies a receipt for each output, written before that gets its name, by which it is known again.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from spade_cli.batch.plan import BatchPlan
from spade_cli.batch.tasks import FileJob, Outcome, Task
from spade_cli.errors import SpadeError
from spade_cli.io import is_taken, place, replacing
from spade_cli.pipeline.analysis import analyze_file
from spade_cli.pipeline.held_repair import Held, hold_repair, write_held
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.receipt import sha256_of
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.search import parse_search
from spade_cli.report.results import Analysis, NotDone

Run = Callable[[FileJob, Sequence[Task], tuple[float, float]], Generator[tuple[Task, Outcome], None, None]]
"""Runs the tasks, as the given share of the batch's progress."""

_PREFIX = ".spade-album-"
_REPAIRING_SHARE = 0.85
_REDO = "use --force to write them all again, or name a gain in decibels"


class _Note(NamedTuple):
    path: Path
    gain_db: float
    names: frozenset[str]
    """Of the outputs, in the folder."""
    stamps: dict[str, list[int]]
    """In an older note, without receipts: the size and time of change of each output's input."""

    @property
    def receipts(self) -> Path:
        return self.path.with_suffix(".receipts")

    def receipt(self, output: str) -> Path:
        name = _name(output, self.path.parent)
        return self.receipts / hashlib.sha256(os.fsencode(name)).hexdigest()[:32]

    def digests(self, output: str) -> dict[str, str]:
        """Of the "output" that was written, and of the "input" that it replaced in place."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self.receipt(output).read_bytes()))
        return {}

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
        shutil.rmtree(self.receipts, ignore_errors=True)


def repair_album(
    plan: BatchPlan, options: Options, output_dir: str, run: Run
) -> Generator[Outcome, None, None]:
    folder = Path(output_dir).absolute()
    kept = [each.output for each in plan.settled if each.output and is_taken(each.output)]
    in_place = [task for task in plan.tasks if place(task.output or "") == place(task.path)]
    earlier = _earlier_note(folder, kept, in_place)
    done = _replaced(in_place, earlier, run) if earlier else []
    yield from plan.settled
    yield from (NotDone(path=task.path, output=task.output, status="skipped") for task in done)

    spools = folder / f"{_PREFIX}{os.urandom(6).hex()}"
    try:
        spools.mkdir()
        held, failures = [], 0
        first_step = partial(_hold, options=options, folder=spools)
        tasks = [task for task in plan.tasks if task not in done]
        with closing(run(first_step, tasks, (0, _REPAIRING_SHARE))) as results:
            for task, outcome in results:
                if isinstance(outcome, Held):
                    held.append(task._replace(held=outcome))
                else:
                    failures += isinstance(outcome, NotDone)
                    yield outcome
        note = _settle_gain(held, folder, earlier if kept or done else None)
        second_step = partial(_write, options=options._replace(gain=note.gain_db), note=note)
        held.sort(key=lambda task: -task.effort)
        with closing(run(second_step, held, (_REPAIRING_SHARE, 1))) as results:
            for _, outcome in results:
                failures += isinstance(outcome, NotDone)
                yield outcome
        if not failures:
            note.remove()
    finally:
        shutil.rmtree(spools, ignore_errors=True)


def _hold(task: Task, runtime: Runtime, *, options: Options, folder: Path) -> Outcome:
    assert task.output is not None
    return hold_repair(task.path, task.output, options, runtime, folder=folder)


def _write(task: Task, runtime: Runtime, *, options: Options, note: _Note) -> Outcome:
    output = task.output
    assert output is not None and task.held is not None

    def write_receipt(finished: Path) -> None:
        digests = {"output": _digest(finished)}
        if place(output) == place(task.path):
            digests["input"] = _digest(task.path)
        with replacing(note.receipt(output), force=True) as temporary:
            temporary.write_text(json.dumps(digests))

    return write_held(task.held, task.path, output, options, runtime, on_finished=write_receipt)


def _digest(path: str | Path) -> str:
    """Empty for a file that cannot be read, which its repair will report."""
    with suppress(OSError):
        return sha256_of(path)
    return ""


def _earlier_note(folder: Path, kept: list[str], in_place: list[Task]) -> _Note | None:
    """The note of an unfinished run on these files. Outputs that are to be kept must be its own."""
    names = {_name(output, folder) for output in kept or [task.output or "" for task in in_place]}
    note = next((note for note in _notes(folder) if names & note.names), None)
    for output in kept:
        digests = note.digests(output) if note else {}
        is_from_old_note = note and not digests and _name(output, folder) in note.stamps
        if not is_from_old_note and digests.get("output") != _digest(output):
            raise SpadeError(
                f"{output}: exists, and not from an unfinished --gain album, so its gain is unknown "
                f"and the other files cannot be matched to it; {_REDO}"
            )
    return note


def _notes(folder: Path) -> list[_Note]:
    notes = []
    for path in sorted(folder.glob(f"{_PREFIX}*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = json.loads(path.read_bytes())
            stamps = dict(found["stamps"])
            notes.append(_Note(path, float(found["gain_db"]), frozenset(found.get("names", stamps)), stamps))
    return notes


def _replaced(in_place: list[Task], note: _Note, run: Run) -> list[Task]:
    """The files that an earlier run already replaced in place. None must be turned down twice."""
    done, presumed = [], []
    for task in in_place:
        if digests := note.digests(task.output or ""):
            if (digest := _digest(task.path)) == digests.get("output"):
                done.append(task)
            elif digest not in ("", digests.get("input")):
                raise _cannot_tell(task, note)
        elif (stamp := note.stamps.get(_name(task.output or "", note.path.parent))) is not None:
            with suppress(OSError):
                status = Path(task.path).stat()
                presumed += [task] * (stamp != [status.st_size, status.st_mtime_ns])
    # A copy has a new time too. It gives itself away if it is still clipped.
    with closing(run(_analyze, presumed, (0, 0))) as results:
        for task, found in results:
            if isinstance(found, Analysis) and found.verdict == "clipped":
                raise _cannot_tell(task, note)
    return done + presumed


def _analyze(task: Task, runtime: Runtime) -> Outcome:
    return analyze_file(task.path, runtime, search=parse_search(None, "clipping"), track=None)


def _cannot_tell(task: Task, note: _Note) -> SpadeError:
    return SpadeError(
        f"{task.path}: has changed since an unfinished --gain album, which may or may not have turned it "
        f"down by {-note.gain_db:g} dB; put all the originals back and delete {note.path}"
    )


def _settle_gain(tasks: list[Task], folder: Path, earlier: _Note | None) -> _Note:
    """Choose the gain, and write it down before any output has it."""
    repairs = {_name(task.output or "", folder): task.held for task in tasks if task.held}
    neediest = min(repairs.values(), key=lambda held: held.fitting_gain_db, default=None)
    gain_db = neediest.fitting_gain_db if neediest else 0.0
    if earlier:
        if neediest and gain_db < earlier.gain_db:
            raise SpadeError(
                f"{neediest.path}: needs a gain of {gain_db:g} dB, but the files of the interrupted run "
                f"got {earlier.gain_db:g} dB; {_REDO}"
            )
        note = earlier._replace(
            names=earlier.names.union(repairs),
            stamps={name: stamp for name, stamp in earlier.stamps.items() if name not in repairs},
        )
    else:
        note = _Note(folder / f"{_PREFIX}{os.urandom(6).hex()}.json", gain_db, frozenset(repairs), {})
    for other in _notes(folder):
        if other.path != note.path and other.names & repairs.keys():  # its outputs are written anew
            other.remove()
    if repairs:
        note.receipts.mkdir(exist_ok=True)
        with replacing(note.path, force=True) as temporary:
            fields = {"gain_db": note.gain_db, "names": sorted(note.names), "stamps": note.stamps}
            temporary.write_text(json.dumps(fields))
    return note


def _name(output: str, folder: Path) -> str:
    return Path(os.path.relpath(output, folder)).as_posix()
