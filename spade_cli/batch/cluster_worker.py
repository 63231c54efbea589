"""The functions that run on a Dask worker."""

import os
from pathlib import Path

from distributed import get_worker

from spade_cli import __version__
from spade_cli.batch.tasks import FileJob, Outcome, Task, attempt
from spade_cli.errors import SpadeError
from spade_cli.pipeline.runtime import Runtime, Stage


def inspect(version: str, inputs: list[str], token: str) -> str | None:
    """Why this worker cannot take part, or None.

    `token` is a file that the client has just made in the output folder. A worker with a folder of
    the same name on a disk of its own would otherwise write there unnoticed.
    """
    if version != __version__:
        return f"has spade {__version__}, but this is {version}; install the same version everywhere"
    advice = "mount the shared file system at the same path on every machine"
    for path in inputs:
        if not os.path.lexists(path):
            return f"cannot see {path}; {advice}"
    if not os.path.lexists(token):
        return f"cannot see {Path(token).parent}; {advice}"
    return None


def run(work: FileJob, task: Task, *, version: str, token: str) -> Outcome:
    """Do one task on one core: the worker's own threads and processes fill the others."""
    worker = get_worker()
    if problem := inspect(version, [], token):  # it may have joined after the inspection of all
        return task.failed(f"{task.path}: worker {worker.address} {problem}")
    if not os.path.lexists(task.path):
        return task.failed(
            f"{task.path}: worker {worker.address} finds no such file; is it on the shared disk?"
        )
    state = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(stage: Stage, share: float) -> None:
        if state.state == "cancelled":  # Dask cannot stop a running thread; it only notes the wish
            raise SpadeError(f"{task.path}: cancelled")

    return attempt(work, task, Runtime(cores=1, on_progress=stop_if_cancelled))
