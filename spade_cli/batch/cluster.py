"""Run a batch on an existing Dask cluster whose workers share this machine's file system."""

# Much of Dask's client has no annotations.
# mypy: allow-untyped-calls

from __future__ import annotations  # older Dask's Future takes no type argument

import logging
import os
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import NamedTemporaryFile

from distributed import Client, Future, KilledWorker
from distributed.versions import VersionMismatchWarning

from spade_cli import __version__
from spade_cli.batch import cluster_worker
from spade_cli.batch.tasks import FileJob, Outcome, Task
from spade_cli.errors import SpadeError
from spade_cli.io import remove_leftovers
from spade_cli.report.results import NotDone, Repair
from spade_cli.report.tracks import tracks_of

CONNECT_S = 5
WAIT_FOR_WORKERS_S = 60
TASKS_PER_THREAD = 2
"""One running and one queued. More would only fill the scheduler's memory."""
_CENSUS_EVERY_S = 1
_RESUME = "then resume with --skip-existing"
_INSTALL = f"install spade-cli {__version__} for the scheduler and every worker"


def run_on_cluster(
    work: FileJob, tasks: Sequence[Task], *, address: str, output_dir: str
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each outcome as it comes. Dask gives a lost worker's tasks to the others."""
    with (
        NamedTemporaryFile(dir=Path(output_dir).absolute(), prefix=".spade-cluster-") as token,
        _connection(address) as client,
    ):
        threads = _threads_by_worker(client, address)
        _inspect_workers(client, tasks, token.name)
        submit = partial(client.submit, cluster_worker.run, version=__version__, token=token.name, pure=False)
        waiting = deque(tasks)
        flying: dict[Future[Outcome], Task] = {}
        landed: SimpleQueue[Future[Outcome]] = SimpleQueue()
        maybe_redone: set[Task] = set()
        while waiting or flying:
            while waiting and len(flying) < TASKS_PER_THREAD * sum(threads.values()):
                future = submit(work, _absolute(waiting[0]))
                flying[future] = waiting.popleft()
                future.add_done_callback(landed.put)
            finished = _drain(landed)
            earlier, threads = threads, _threads_by_worker(client, address)
            if earlier.keys() - threads.keys():
                maybe_redone.update(flying.values())
            for future in finished:
                task = flying.pop(future)
                if task in maybe_redone and task.output:
                    remove_leftovers(task.output)
                yield task, _outcome(future, task)


@contextmanager
def _connection(address: str) -> Iterator[Client]:
    # Dask's errors reach us as exceptions. It also logs them, under many names and even after closing.
    logging.disable()
    warnings.simplefilter("ignore", VersionMismatchWarning)  # a table of every library; ours is checked
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:  # a bad address, a closed port and another program's port each raise their own
        raise SpadeError(
            f"{address}: no Dask scheduler answers; check the address, such as tcp://HOST:8786, "
            "and that `dask scheduler` runs there"
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=1)


def _threads_by_worker(client: Client, address: str) -> dict[str, int]:
    """The workers of the moment. If there are none, wait: they may be starting or restarting."""
    deadline = time.monotonic() + WAIT_FOR_WORKERS_S
    try:
        while not (threads := client.nthreads()):
            if time.monotonic() > deadline:
                raise SpadeError(
                    f"{address}: no worker for {WAIT_FOR_WORKERS_S} s; start a `dask worker`, {_RESUME}"
                )
            time.sleep(0.2)
    except (OSError, RuntimeError, AttributeError) as error:  # the latter two once the client has given up
        raise SpadeError(f"{address}: lost the scheduler; start it again, {_RESUME}") from error
    return dict(threads)


def _inspect_workers(client: Client, tasks: Sequence[Task], token: str) -> None:
    """One clear error before any work, in place of one for each file."""
    sample = [_absolute(task).path for task in tasks[:1] if os.path.lexists(task.path)]
    try:
        problems = client.run(cluster_worker.inspect, __version__, sample, token, on_error="return")
    except Exception as error:
        raise SpadeError(f"the scheduler cannot run spade ({error!r}); {_INSTALL}") from error
    for worker, problem in problems.items():
        if isinstance(problem, str):
            raise SpadeError(f"worker {worker} {problem}")
        if problem is not None and not isinstance(problem, OSError):  # a worker just lost is no obstacle
            raise SpadeError(f"worker {worker} cannot run spade ({problem!r}); {_INSTALL}")


def _absolute(task: Task) -> Task:
    """Workers have working folders of their own."""
    return task._replace(
        path=str(Path(task.path).absolute()), output=task.output and str(Path(task.output).absolute())
    )


def _drain(landed: SimpleQueue[Future[Outcome]]) -> list[Future[Outcome]]:
    try:
        first = landed.get(timeout=_CENSUS_EVERY_S)
    except Empty:
        return []
    return [first, *(landed.get() for _ in range(landed.qsize()))]


def _outcome(future: Future[Outcome], task: Task) -> Outcome:
    """The result under the names that the user gave."""
    try:
        outcome = future.result()
    except KilledWorker:
        return task.failed(f"{task.path}: every worker that took it died; see the workers' logs")
    except Exception as error:
        return task.failed(f"{task.path}: the cluster could not run it ({error!r}); {_INSTALL}")
    finally:
        future.release()
    assert isinstance(outcome, Repair | NotDone) and task.output is not None
    if isinstance(outcome, NotDone):
        return replace(outcome, path=task.path, output=task.output)
    tracks = tuple(replace(track, path=task.path, output=task.output) for track in tracks_of(outcome))
    return replace(outcome, path=task.path, output=task.output, tracks=tracks)
