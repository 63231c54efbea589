"""The learned stage, with the weights that are shipped."""

import subprocess
import sys

import numpy as np
import pytest
import signals
from problems import marks_beyond, solved

from spade_cli import solvers
from spade_cli.restore import agreement, recipes, segment_repair
from spade_cli.solvers import network
from spade_cli.solvers.correction import CELL_FRAMES

RATE_HZ = 16000


def restored(y, marks, rate_hz=RATE_HZ, **flags):
    return solved(y, marks, rate_hz, **flags)


def without_the_stage(monkeypatch):
    monkeypatch.setattr(segment_repair, "correct", lambda _group, _rough, estimate, *_, **__: estimate)


@pytest.mark.parametrize(
    ("preset", "rate_hz", "least_db"),
    [
        ("fast", 16000, 0.3),
        ("balanced", 8000, 0.5),
        ("balanced", 16000, 0.5),
        ("balanced", 96000, 0.5),
        ("best", 16000, 0.5),
    ],
)
def test_it_improves_a_synthetic_voice(preset, rate_hz, least_db, monkeypatch):
    clean = signals.voice(2, rate_hz)
    y, level = signals.clip_percent(clean, 3)
    learned = restored(y, marks_beyond(clean, level), rate_hz, preset=preset)
    without_the_stage(monkeypatch)
    unlearned = restored(y, marks_beyond(clean, level), rate_hz, preset=preset)
    assert signals.sdr_db(clean, learned) > signals.sdr_db(clean, unlearned) + least_db


def test_soft_and_noisy_tops_do_not_mislead_it(monkeypatch):
    """It gains on such recordings, but on these synthetic sounds it only breaks even."""

    def sdr_db(clean):
        y = clean / (1 + clean**10) ** 0.1 + 0.005 * np.random.default_rng(0).standard_normal(clean.shape)
        return signals.sdr_db(clean, restored(y, marks_beyond(y, 0.85)))

    sounds = [2.5 * signals.voice(6), 2 * signals.music(3), 2 * signals.drums(3)]
    learned_db = np.mean([*map(sdr_db, sounds)])
    without_the_stage(monkeypatch)
    assert learned_db > np.mean([*map(sdr_db, sounds)]) - 0.5


def test_samples_that_are_all_but_unknown_stay_as_the_refinement_left_them(monkeypatch):
    clean = signals.music(1)
    y, level = signals.clip_percent(clean, 2)
    marks, lost = marks_beyond(clean, level), slice(3000, 13000, 500)
    y[lost], marks[lost] = -1, 1
    learned = restored(y, marks)
    without_the_stage(monkeypatch)
    unlearned = restored(y, marks)
    assert np.array_equal(learned[lost], unlearned[lost])
    assert not np.array_equal(learned, unlearned)


@pytest.mark.parametrize("channels", [1, 2])
def test_an_estimate_that_is_all_but_perfect_is_left_alone(channels, monkeypatch):
    clean = signals.music(2, 8000, channels)
    y, level = signals.clip_percent(clean, 0.3)
    left_alone = restored(y, marks_beyond(clean, level), 8000, preset="best")
    monkeypatch.setattr(agreement, "_SETTLED", 0)
    corrected = restored(y, marks_beyond(clean, level), 8000, preset="best")
    assert signals.sdr_db(clean, left_alone) > signals.sdr_db(clean, corrected) + 1


@pytest.mark.parametrize("seed", range(4))
def test_slightly_clipped_drums_that_were_limited_before_lose_under_a_decibel(seed):
    drums = signals.drums(2, 44100, seed=seed)
    clean = np.tanh(2.5 * drums / np.abs(drums).max())
    y, level = signals.clip_percent(clean, 0.05)
    repaired = restored(y, marks_beyond(clean, level), 44100)
    assert signals.sdr_db(clean, repaired) > signals.sdr_db(clean, y) - 1


def test_a_last_pass_removes_hiss_from_long_gaps(monkeypatch):
    clean = signals.music(2)
    y, level = signals.clip_percent(clean, 40)

    def hiss_db():
        error = restored(y, marks_beyond(clean, level), preset="fast") - clean
        return 10 * np.log10(np.sum(np.abs(np.fft.rfft(error[:, 0])[len(clean) // 4 :]) ** 2))

    polished_db = hiss_db()
    monkeypatch.setattr(recipes, "POLISH_FROM_DENSITY", 2)
    assert polished_db < hiss_db() - 3


def test_each_course_of_best_runs_on_four_grids(monkeypatch):
    tasks = []
    monkeypatch.setattr(solvers, "correct", lambda task, _stop: tasks.append(task) or task.estimate)
    y, level = signals.clip_percent(signals.drums(1, 8000), 5)
    restored(y, marks_beyond(y, level), 8000, preset="best")
    grids = [task.views[-1].offset / len(task.views[-1].window) for task in tasks]
    assert sorted(grids) == sorted([0, 1 / 8, 1 / 4, 3 / 8] * 3)  # the small rounds, then two courses


def test_later_rounds_go_to_the_moments_with_most_error(monkeypatch):
    tasks, correct = [], solvers.correct
    monkeypatch.setattr(solvers, "correct", lambda task, stop: tasks.append(task) or correct(task, stop))
    clean = signals.music(2.9)
    y, level = signals.clip_percent(clean, 3)
    skipping = restored(y, marks_beyond(clean, level))
    moved = [np.count_nonzero(task.marks * task.free.repeat(CELL_FRAMES)) for task in tasks]
    assert moved[0] > moved[1] > moved[2] > 0
    assert moved[2] < 0.6 * np.count_nonzero(tasks[0].marks)
    monkeypatch.setattr("spade_cli.restore.learned._worth_a_round", lambda *_: True)
    whole = restored(y, marks_beyond(clean, level))
    assert signals.sdr_db(clean, skipping) > signals.sdr_db(clean, whole) - 0.4


def test_the_paper_preset_never_uses_it(monkeypatch):
    monkeypatch.delattr(segment_repair, "correct")
    y, level = signals.clip_percent(signals.music(0.5), 2)
    assert not np.array_equal(restored(y, marks_beyond(y, level), preset="paper"), y)


@pytest.mark.parametrize("channels", [1, 2])
def test_the_larger_networks_improve_heavily_clipped_drums(channels, monkeypatch):
    clean = signals.drums(2, RATE_HZ) * [1, 0.8][:channels]
    y, level = signals.clip_percent(clean, 25)
    with_them = restored(y, marks_beyond(clean, level), preset="best")
    whole = segment_repair.recipe
    monkeypatch.setattr(segment_repair, "recipe", lambda *given: whole(*given)._replace(courses=()))
    without = restored(y, marks_beyond(clean, level), preset="best")
    assert signals.sdr_db(clean, with_them) > signals.sdr_db(clean, without) + 0.2


def test_the_weights_are_small_files_in_the_package():
    assert network.WEIGHTS["small"].stat().st_size < 1e6
    assert sum(path.stat().st_size for path in network.WEIGHTS["small"].parents[1].rglob("*.npz")) < 5e6


def test_a_repair_does_not_import_pytorch():
    script = """
import sys, numpy, spade_cli
spade_cli.declip(numpy.sin(numpy.arange(8000) / 9.7).clip(-0.8, 0.8), 16000, threshold=0.8)
assert sys.modules["spade_cli.solvers.network"].trained.cache_info().currsize
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
