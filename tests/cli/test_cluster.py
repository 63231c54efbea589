"""A real Dask scheduler and real worker processes, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from spade_cli import declip_file

pytest.importorskip("distributed")

from spade_cli.batch import cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ENDLESS = ["--preset", "paper", "--epsilon", "0", "--relax-every", "1000000"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self._start("dask_scheduler", "--port", "0")
        self.address = self._await(self.scheduler, "Scheduler at:").split()[-1]

    def add_worker(self, *, preload=""):
        flags = ["--no-nanny", "--nthreads", "1", "--local-directory", self.folder]
        worker = self._start(
            "dask_worker", self.address, *flags, *(["--preload", preload] if preload else [])
        )
        self._await(worker, "Registered to:")
        return worker

    def stop(self, processes):
        for process in processes:
            with process:
                process.kill()

    def _start(self, program, *flags):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *flags]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE, text=True))
        return self.processes[-1]

    def _await(self, process, phrase):
        return next(line for line in process.stderr if phrase in line)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    dask = Cluster(tmp_path_factory.mktemp("dask"))
    yield dask
    dask.stop(dask.processes)


@pytest.fixture
def dask(running):
    """The scheduler, without the workers of other tests."""
    yield running
    running.stop(running.processes[1:])


def test_the_files_of_a_killed_worker_are_done_again(
    dask, start_spade, recording, tmp_path, wait_until, is_writing
):
    names = [f"{seed % 3}/{seed}.wav" for seed in range(12)]
    for seed, name in enumerate(names):
        recording(f"in/{name}", seed=seed, seconds=3, percent=5)
    (tmp_path / "in/bad.wav").write_text("no audio")
    victim, _ = dask.add_worker(), dask.add_worker()
    out = tmp_path / "out"
    run = start_spade(
        "declip", "in", "--output-dir", "out", "--scheduler", dask.address, "--json", cwd=tmp_path
    )

    def caught_writing():
        victim.send_signal(signal.SIGSTOP)
        os.waitpid(victim.pid, os.WUNTRACED)
        return is_writing(victim.pid, out) or victim.send_signal(signal.SIGCONT)

    wait_until(caught_writing)
    victim.kill()
    lines = [json.loads(line) for line in run.communicate(timeout=120)[0].splitlines()]
    expected = [("in/bad.wav", "failed"), *((f"in/{name}", "repaired") for name in names)]
    assert sorted((line["path"], line["status"]) for line in lines) == sorted(expected)
    assert run.returncode == 1
    assert {path for path in out.rglob("*") if path.is_file()} == {out / name for name in names}
    for name in names:
        declip_file(tmp_path / "in" / name, tmp_path / "alone.wav", force=True)
        assert (out / name).read_bytes() == (tmp_path / "alone.wav").read_bytes()


def test_a_cluster_does_not_replace_the_input_by_a_roundabout_name(dask, spade_here, recording):
    dask.add_worker()
    original = recording("a.wav").read_bytes()
    done = spade_here("declip", "a.wav", "--output-dir", "new/..", "--scheduler", dask.address)
    assert done.returncode == 1 and "the input itself" in done.stderr
    assert Path("a.wav").read_bytes() == original


def test_a_file_that_appears_after_planning_is_kept(dask, spade_here, recording, monkeypatch):
    def after_planning(*_):
        Path("out/a.wav").write_bytes(b"theirs")
        declip_file("b.wav", "out/b.wav")  # as a worker would that was lost before it could report

    dask.add_worker()
    monkeypatch.setattr(cluster, "_inspect_workers", after_planning)
    inputs = recording("a.wav").name, recording("b.wav").name
    done = spade_here("declip", *inputs, "--output-dir", "out", "--scheduler", dask.address, "--json")
    statuses = {line["path"]: line["status"] for line in map(json.loads, done.stdout.splitlines())}
    assert statuses == {"a.wav": "failed", "b.wav": "repaired"}
    assert Path("out/a.wav").read_bytes() == b"theirs"


def test_few_jobs_are_in_flight_and_ctrl_c_stops_them(
    dask, start_spade, recording, tmp_path, wait_until, is_writing
):
    inputs = [recording(f"{number}.wav") for number in range(6)]
    worker, out = dask.add_worker(), tmp_path / "out"
    run = start_spade("declip", *inputs, "--output-dir", out, "--scheduler", dask.address, *ENDLESS)
    wait_until(lambda: is_writing(worker.pid, out))
    with cluster.Client(dask.address) as client:
        assert client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) <= 2
    run.send_signal(signal.SIGINT)
    assert run.communicate(timeout=30)[1].strip() == "spade: interrupted"
    wait_until(lambda: not is_writing(worker.pid, out) and not list(out.iterdir()))


@pytest.mark.parametrize(
    ("preload", "cause"),
    [
        ("import spade_cli\nspade_cli.__version__ = '0.0.1'", "has spade 0.0.1"),
        ("import sys\nsys.modules['spade_cli'] = None", "cannot run spade"),
    ],
    ids=["other version", "not installed"],
)
def test_an_unfit_worker_is_one_clear_error(dask, spade_here, recording, preload, cause):
    dask.add_worker(preload=preload)
    done = spade_here("declip", recording("a.wav"), "--output-dir", "out", "--scheduler", dask.address)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and cause in line and not list(Path("out").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_path_that_workers_cannot_see_is_one_clear_error(dask, spade_here, recording):
    dask.add_worker()
    here = Path("/proc/self/cwd")  # another folder to each process
    for source, output_dir in [(here / "a.wav", "out"), ("a.wav", here / "out")]:
        recording("a.wav")
        done = spade_here("declip", source, "--output-dir", output_dir, "--scheduler", dask.address)
        (line,) = done.stderr.splitlines()
        assert done.returncode == 1 and f"cannot see {here}" in line


def test_a_lost_scheduler_is_one_clear_error(start_spade, recording, tmp_path, wait_until, is_writing):
    doomed, out = Cluster(tmp_path), tmp_path / "out"
    try:
        worker = doomed.add_worker()
        flags = ["--output-dir", out, "--scheduler", doomed.address, "--quiet", *ENDLESS]
        run = start_spade("declip", recording("a.wav"), *flags)
        wait_until(lambda: is_writing(worker.pid, out))
        doomed.scheduler.kill()
        (line,) = run.communicate(timeout=60)[1].splitlines()
    finally:
        doomed.stop(doomed.processes)
    assert run.returncode == 1 and "lost the scheduler" in line


def test_a_cluster_without_workers_is_given_up(dask, spade_here, recording, monkeypatch):
    monkeypatch.setattr(cluster, "WAIT_FOR_WORKERS_S", 0)
    done = spade_here("declip", recording("a.wav"), "--output-dir", "out", "--scheduler", dask.address)
    assert done.returncode == 1 and "no worker" in done.stderr


def test_an_unreachable_scheduler_is_one_clear_error(spade_here, recording, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = spade_here("declip", recording("a.wav"), "--output-dir", "out", "--scheduler", address)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and f"{address}: no Dask scheduler answers" in line


def test_an_album_on_a_cluster_is_the_same_as_here(dask, spade_here, recording):
    dask.add_worker()
    recording("in/a.wav", percent=8), recording("in/b.wav", percent=0)
    flags = ["--gain", "album", "--preset", "fast"]
    assert (
        spade_here("declip", "in", "--output-dir", "far", "--scheduler", dask.address, *flags).returncode == 0
    )
    spade_here("declip", "in", "--output-dir", "near", *flags)
    far, near = ({path.name: path.read_bytes() for path in Path(name).iterdir()} for name in ("far", "near"))
    assert far == near and far["b.wav"] != Path("in/b.wav").read_bytes()
