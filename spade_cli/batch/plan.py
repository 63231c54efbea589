"""From the paths on a command line to the files of a batch and their outputs."""

# ruff: noqa: PTH110, PTH112, PTH113 (where access is denied, os.path answers no but pathlib raises)

import os
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from spade_cli.batch.tasks import Task
from spade_cli.errors import SpadeError, UsageError
from spade_cli.io import is_named_as_audio, is_taken, output_suffix, place, refusal
from spade_cli.pipeline.destination import KEEP_EXISTING
from spade_cli.pipeline.failures import explain
from spade_cli.report.results import NotDone


@dataclass(frozen=True)
class BatchPlan:
    tasks: list[Task] = field(default_factory=list)
    settled: list[NotDone] = field(default_factory=list)
    """Files and folders whose outcome is known without opening them."""
    ignored: Counter[str] = field(default_factory=Counter)
    """The files in its folders that were not taken for audio, by extension."""

    def __len__(self) -> int:
        return len(self.tasks) + len(self.settled)


def plan_analyses(inputs: Sequence[str]) -> BatchPlan:
    plan = BatchPlan()
    for path in dict.fromkeys(path for path, _ in _files(inputs, plan)):
        plan.tasks.append(Task(path, size_bytes=_size_bytes(path)))
    return plan


def plan_repairs(
    inputs: Sequence[str],
    output_dir: str,
    *,
    force: bool,
    skip_existing: bool,
    container: str | None = None,
    backup: bool = False,
) -> BatchPlan:
    """Mirror each folder's contents, and put each file named by itself, in `output_dir`."""
    plan = BatchPlan()
    tasks = []
    for path, relative in _files(inputs, plan, leave_out=Path(output_dir)):
        output = Path(output_dir, relative.parent, relative.stem + output_suffix(path, container))
        tasks.append(Task(path, str(output), _size_bytes(path)))
    # Beside other inputs the folder is skipped, but whoever named it may keep originals there.
    output_dir_is_named = place(output_dir) in map(place, inputs)
    for task in _without_collisions(tasks):
        assert task.output is not None
        if force and output_dir_is_named and _would_replace_another(task.path, task.output):
            raise UsageError(
                f"{task.path} would be written over {task.output}, whose folder is named as an input; "
                "leave that folder out, or choose another --output-dir"
            )
        is_input = place(task.output) == place(task.path)
        if force or (backup and is_input and not skip_existing) or not is_taken(task.output):
            plan.tasks.append(task)
        elif skip_existing:
            plan.settled.append(NotDone(path=task.path, output=task.output, status="skipped"))
        else:
            advice = "choose another --output-dir" if is_input else KEEP_EXISTING
            cause = refusal(task.output, is_input=is_input, advice=advice)
            plan.settled.append(task.failed(f"{task.output}: {cause}"))
    # Long files go first, so that the end of the batch does not wait for one of them.
    plan.tasks.sort(key=lambda task: -task.effort)
    return plan


def _files(
    inputs: Sequence[str], plan: BatchPlan, *, leave_out: Path | None = None
) -> list[tuple[str, Path]]:
    """Each file, with its path below the input that led to it."""
    closed = frozenset() if leave_out is None else frozenset({place(leave_out)})
    files: list[tuple[str, Path]] = []
    for name in inputs:
        if len(inputs) > 1 and place(name) in closed:  # as in `spade declip * --output-dir out`
            continue
        if name != "-" and os.path.isdir(name):
            files += [(str(path), path.relative_to(name)) for path in _search(Path(name), closed, plan)]
        else:
            files.append((name, Path(Path(name).name)))
    if not files and not plan.settled:
        raise SpadeError(f"{', '.join(inputs)}: no audio files found; name a file to try it regardless")
    return files


def _search(folder: Path, closed: frozenset[Hashable], plan: BatchPlan) -> Iterator[Path]:
    """Audio files by extension, following links. `closed` holds the folders not to enter."""
    closed |= {place(folder)}  # a link back to it would never end
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError as error:
        plan.settled.append(NotDone(path=str(folder), error=explain(error, str(folder))))
        return
    for entry in entries:
        path = folder / entry.name
        if entry.name.startswith("."):  # such as the "._take.wav" that macOS leaves on other disks
            continue
        if os.path.isdir(path):
            if place(path) not in closed:
                yield from _search(path, closed, plan)
        # A broken link is kept, to be reported. A pipe is not: opening it would wait for ever.
        elif (os.path.isfile(path) or not os.path.exists(path)) and is_named_as_audio(path):
            yield path
        else:
            plan.ignored[path.suffix.lower()] += 1


def _without_collisions(tasks: list[Task]) -> list[Task]:
    """Drop files that were named twice, and refuse to let one output land on another file of the batch."""
    sources = [place(task.path) for task in tasks]
    readers = dict(zip(sources, tasks, strict=True))
    writers: dict[Hashable, tuple[Hashable, Task]] = {}
    for source, task in zip(sources, tasks, strict=True):
        assert task.output is not None
        output = place(task.output)
        first_source, first = writers.setdefault(output, (source, task))
        if first_source != source:
            raise UsageError(
                f"{first.path} and {task.path} would both be written to {task.output}; "
                "rename one, or repair them into different folders"
            )
        if output != source and output in readers:
            raise UsageError(
                f"{task.path} would be written over the input {readers[output].path}; "
                "choose another --output-dir"
            )
    return [task for _, task in writers.values()]


def _would_replace_another(path: str, output: str) -> bool:
    return is_taken(output) and place(output) != place(path)


def _size_bytes(path: str) -> int:
    try:
        return Path(path).stat().st_size
    except OSError:  # opening the file will report it
        return 0
