"""Run a batch on this machine, in worker processes.

Short clips spend their time in Python, where the GIL keeps threads from helping. The standard library's pools
cannot stop a running task or name the task that killed a worker.
"""

import math
import multiprocessing
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from itertools import accumulate
from multiprocessing.connection import wait

from spade_cli.batch.stop_signals import signals_held
from spade_cli.batch.tasks import FileJob, Outcome, Task
from spade_cli.batch.worker import serve
from spade_cli.io import remove_leftovers
from spade_cli.pipeline.cores import usable_cores

_STOP_WITHIN_S = 1.2
_SHORT_FILE_BYTES = 500_000
_MOST_WORKERS_ON_WINDOWS = 61
"""Before Python 3.13, one wait there takes at most 63 handles, its own among them."""


def run_locally(
    work: FileJob, tasks: Sequence[Task], *, cores: int, on_progress: Callable[[Task, float], None]
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each outcome as it comes. Closing the generator stops all workers."""
    waiting = deque(zip(tasks, _share_cores(tasks, cores), strict=True))
    workers: list[_Worker] = []
    # With every core at its disposal, spare threads and workers harm nobody and take up idle time.
    has_machine = cores == usable_cores() > 1

    def hand_out() -> None:
        while waiting:
            task, threads = waiting[0]
            in_use = [worker.threads for worker in workers if worker.task]
            if sys.platform == "win32" and len(in_use) >= _MOST_WORKERS_ON_WINDOWS:
                return
            if has_machine:
                if len(in_use) >= _most_workers(task, cores):
                    return
            elif not (threads := min(threads, cores - sum(in_use))):
                return
            if len(in_use) == len(workers):
                with signals_held():  # no worker may exist that is not on the list
                    workers.append(_Worker(work))
            next(worker for worker in workers if not worker.task).begin(task, threads)
            waiting.popleft()

    try:
        hand_out()
        while busy := {worker.connection: worker for worker in workers if worker.task}:
            ready = wait(list(busy))
            for worker in [worker for connection, worker in busy.items() if connection in ready]:
                task, message = worker.receive()
                if isinstance(message, float):
                    on_progress(task, message)
                    continue
                if not worker.process.is_alive():
                    workers.remove(worker)
                hand_out()
                yield task, message
    finally:
        for worker in workers:
            worker.process.terminate()
        deadline = time.monotonic() + _STOP_WITHIN_S
        for worker in workers:
            worker.bury(deadline)


def _most_workers(task: Task, cores: int) -> int:
    """A short file spends a good part of its time waiting for the disk to confirm the output."""
    return cores + cores // 2 if task.size_bytes < _SHORT_FILE_BYTES else cores


def _share_cores(tasks: Sequence[Task], cores: int) -> list[int]:
    """Each task's threads: its share of the work that is left when it begins.

    So one of many clips gets one thread, while a long file among them, or the last file, gets all.
    """
    left = reversed(list(accumulate(task.effort for task in reversed(tasks))))
    return [math.ceil(cores * task.effort / effort) for task, effort in zip(tasks, left, strict=True)]


class _Worker:
    """The pool's end of a worker process."""

    def __init__(self, work: FileJob) -> None:
        # Forking spares each worker the imports. Only Linux's system libraries are safe to fork.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(far_end, work))  # type: ignore[attr-defined]
        self.process.start()
        far_end.close()
        self.task: Task | None = None
        self.threads = 0

    def begin(self, task: Task, threads: int) -> None:
        self.task, self.threads = task, threads
        with suppress(ConnectionError):  # the worker has died, which `receive` will find
            self.connection.send((task, threads))

    def receive(self) -> tuple[Task, Outcome | float]:
        task = self.task
        assert task is not None
        try:
            message = self.connection.recv()
        except (EOFError, ConnectionError):
            self.bury(time.monotonic() + _STOP_WITHIN_S)
            cause = f"the process at work on it died (status {self.process.exitcode})"
            message = task.failed(f"{task.path}: {cause}; if memory ran out, try fewer --jobs")
        if not isinstance(message, float):
            self.task = None
        return task, message

    def bury(self, deadline: float) -> None:
        """Wait for the process to end, end it at the deadline, and clear up what it could not."""
        self.process.join(max(0, deadline - time.monotonic()))
        self.process.kill()
        self.process.join()
        self.connection.close()
        if self.task and self.process.exitcode:
            remove_leftovers(self.task.output, pid=self.process.pid)
