import os
import signal
import time
from types import SimpleNamespace

import pytest

from spade_cli.batch import worker
from spade_cli.batch.pool import run_locally
from spade_cli.batch.tasks import Task
from spade_cli.report.results import NotDone


def _run(work, names, *, cores):
    results = run_locally(work, [Task(name) for name in names], cores=cores, on_progress=lambda *_: None)
    return {task.path: outcome for task, outcome in results}


def _misbehave(task, runtime):
    if task.path.startswith("crash"):
        os.kill(os.getpid(), signal.SIGKILL)
    if task.path == "bug":
        raise KeyError("oops")
    return NotDone(path=task.path, status="skipped")


def test_a_crash_or_a_bug_fails_one_file_and_the_rest_go_on():
    outcomes = _run(_misbehave, ["crash 1", "crash 2", "a", "bug", "b", "c"], cores=2)
    assert [outcomes[name].status for name in "abc"] == ["skipped"] * 3
    assert all("died (status -9)" in outcomes[name].error for name in ("crash 1", "crash 2"))
    assert outcomes["bug"].error.startswith("bug: internal error, KeyError('oops')")


@pytest.mark.parametrize(
    ("megabytes", "threads"),
    [([500], [4]), ([500, 1, 1, 1, 1, 1], [4, 1, 1, 2, 2, 4]), ([9] * 8, [1, 1, 1, 1, 1, 2, 2, 4])],
)
def test_long_files_and_the_last_ones_get_more_threads(megabytes, threads, monkeypatch):
    monkeypatch.setattr("spade_cli.batch.pool.usable_cores", lambda: 4)
    tasks = [Task(str(number), size_bytes=size << 20) for number, size in enumerate(megabytes)]
    given = dict(run_locally(_report_cores, tasks, cores=4, on_progress=lambda *_: None))
    assert [given[task] for task in tasks] == threads


def _report_cores(task, runtime):
    return runtime.cores


@pytest.mark.parametrize("megabytes", [[9] * 4, [500, 1, 1, 1, 1, 1], [9] * 9])
def test_a_batch_that_was_given_some_of_the_cores_takes_no_more(megabytes, monkeypatch):
    monkeypatch.setattr("spade_cli.batch.pool.usable_cores", lambda: 64)
    tasks = [Task(str(number), size_bytes=size << 20) for number, size in enumerate(megabytes)]
    spells = [spell for _, spell in run_locally(_report_spell, tasks, cores=4, on_progress=lambda *_: None)]
    in_use = [sum(cores for start, stop, cores in spells if start <= at < stop) for at, _, _ in spells]
    assert len(spells) == len(tasks) and max(in_use) <= 4


@pytest.mark.parametrize(
    ("usable", "size_bytes", "workers"), [(2, 64_000, 3), (2, 9 << 20, 2), (8, 64_000, 2)]
)
def test_only_short_files_on_a_whole_machine_get_spare_workers(usable, size_bytes, workers, monkeypatch):
    monkeypatch.setattr("spade_cli.batch.pool.usable_cores", lambda: usable)
    tasks = [Task(str(number), size_bytes=size_bytes) for number in range(8)]
    results = run_locally(_report_process, tasks, cores=2, on_progress=lambda *_: None)
    assert len({pid for _, pid in results}) == workers


def _report_process(task, runtime):
    return os.getpid()


def _report_spell(task, runtime):
    start = time.monotonic()
    time.sleep(0.05)
    return start, time.monotonic(), runtime.cores


def test_progress_rises_through_the_stages_and_never_falls(monkeypatch):
    monkeypatch.setattr("spade_cli.batch.worker._REPORT_EVERY_S", -1)
    shares = []
    report = worker._reporter(SimpleNamespace(send=shares.append))
    for stage in ("Checking", "Checking", "Repairing", "Writing"):
        for share in (0, 0.5, 1):
            report(stage, share)
    assert shares == sorted(shares) and shares[1] > 0 and shares[-1] == 1
