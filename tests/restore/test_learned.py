"""The learned stage, with the weights that are shipped."""

import subprocess
import sys

import numpy as np
import pytest
import signals
from problems import marks_beyond

from spade_cli.restore import Settings, restore, segment_repair
from spade_cli.solvers import network

RATE_HZ = 16000


def restored(y, marks, rate_hz=RATE_HZ, **flags):
    return np.concatenate([*restore([(y, marks)], rate_hz=rate_hz, settings=Settings(**flags))])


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


def test_it_does_no_harm_where_the_tops_are_soft_and_noisy(monkeypatch):
    clean = 2.5 * signals.voice(9)
    y = clean / (1 + clean**10) ** 0.1 + 0.005 * np.random.default_rng(0).standard_normal(clean.shape)
    learned = restored(y, marks_beyond(y, 0.85))
    without_the_stage(monkeypatch)
    assert signals.sdr_db(clean, learned) > signals.sdr_db(clean, restored(y, marks_beyond(y, 0.85)))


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


def test_the_paper_preset_never_uses_it(monkeypatch):
    monkeypatch.delattr(segment_repair, "correct")
    y, level = signals.clip_percent(signals.music(0.5), 2)
    assert not np.array_equal(restored(y, marks_beyond(y, level), preset="paper"), y)


def test_the_weights_are_a_small_file_in_the_package():
    assert network.WEIGHTS.stat().st_size < 1e6


def test_a_repair_does_not_import_pytorch():
    script = """
import sys, numpy, spade_cli
spade_cli.declip(numpy.sin(numpy.arange(8000) / 9.7).clip(-0.8, 0.8), 16000, threshold=0.8)
assert sys.modules["spade_cli.solvers.network"].trained.cache_info().currsize
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
