"""How well the presets repair synthetic audio."""

import numpy as np
import pytest
import signals
from problems import marks_beyond, solved

from spade_cli.restore import Settings, material
from spade_cli.restore.channels import damaged_groups
from spade_cli.restore.recipes import segment_sizes
from spade_cli.restore.segments import Segment
from spade_cli.solvers import native

RATE_HZ = 16000


def clipped(clean, percent):
    """Each channel at a level of its own."""
    levels = np.maximum(np.quantile(np.abs(clean), 1 - percent / 100, axis=0), 1e-9)
    return np.clip(clean, -levels, levels), marks_beyond(clean, levels)


def restored(clean, percent, **flags):
    return solved(*clipped(clean, percent), RATE_HZ, **flags)


def gains_db(clean, percent, **flags):
    """For each channel."""
    x, y = restored(clean, percent, **flags), clipped(clean, percent)[0]
    return 10 * np.log10(np.sum((clean - y) ** 2, axis=0) / np.sum((clean - x) ** 2, axis=0))


def group_of(clean, percent):
    whole = slice(0, len(clean))
    segment = Segment(*clipped(clean, percent), 0, whole, whole)
    return damaged_groups(segment, together=True, exact_scales=False)[0]


def test_slower_presets_repair_better():
    clean = signals.music(2)
    fast, balanced, best = (gains_db(clean, 30, preset=name)[0] for name in ("fast", "balanced", "best"))
    assert 10 < fast < balanced < best


@pytest.mark.parametrize("percent", [0.02, 0.1, 1, 10])
@pytest.mark.parametrize("seed", range(4))
def test_drums_get_better(percent, seed):
    assert gains_db(signals.drums(3, seed=seed), percent)[0] > 0


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_held_tones_do_not_overshoot(preset):
    t = np.arange(RATE_HZ)[:, None] / RATE_HZ
    clean = sum(np.sin(2 * np.pi * hz * t) for hz in (220, 331, 587)) * np.sin(np.pi * t)
    assert np.abs(restored(clean, 40, preset=preset)).max() == pytest.approx(np.abs(clean).max(), rel=0.1)


def test_peaks_at_an_abrupt_end_do_not_overshoot():
    t = np.arange(RATE_HZ)[:, None] / RATE_HZ
    clean = np.sin(2 * np.pi * 220 * t + 1) + np.sin(2 * np.pi * 331 * t + 2)
    assert np.abs(restored(clean, 20) - clean)[-500:].max() < 0.05


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_no_seam_where_segments_join(preset):
    join = segment_sizes(Settings(preset=preset), RATE_HZ, 1).core_frames
    t = np.arange(join + RATE_HZ)[:, None] / RATE_HZ
    clean = sum(np.sin(2 * np.pi * hz * t) for hz in (220, 331, 587))
    clean += 0.01 * np.random.default_rng(0).standard_normal(t.shape)
    error = restored(clean, 10, preset=preset) - clean
    assert error[join - 500 : join + 500].std() < 1.5 * error[RATE_HZ : 2 * RATE_HZ].std()


def test_an_intact_channel_helps_a_clipped_one():
    rng = np.random.default_rng(0)
    source = signals.drums(2)
    clean = source * [1, 0.4] + 1e-3 * rng.standard_normal((len(source), 2))
    y, marks = np.clip(clean, -0.4, 0.4), marks_beyond(clean, 0.4)
    together, alone = (solved(y, marks, RATE_HZ, independent_channels=flag) for flag in (False, True))
    assert signals.sdr_db(clean, together) > signals.sdr_db(clean, alone) + 5


def test_dual_mono_and_a_silent_channel_are_restored_as_mono():
    mono = signals.music(1)
    expected = restored(mono, 5)
    assert np.array_equal(restored(mono * [1, 1, 0], 5), expected * [1, 1, 0])


@pytest.mark.parametrize(
    "clean",
    [
        np.hstack([signals.music(2), 1e-3 * signals.drums(2)]),
        np.hstack([signals.music(2, seed=1), 30 * signals.music(2, seed=2)]),
        signals.music(1, channels=8),
        np.hstack([signals.music(1, seed=seed) for seed in range(8)]),
    ],
    ids=["faint drums", "loud neighbour", "eight related", "eight unrelated"],
)
def test_channels_together_are_no_worse_than_alone(clean):
    assert gains_db(clean, 5).mean() >= gains_db(clean, 5, independent_channels=True).mean() - 0.01


def test_held_notes_are_told_from_drums():
    t = np.arange(2 * RATE_HZ)[:, None] / RATE_HZ
    assert material.is_sustained(group_of(np.sin(2000 * t) + np.sin(3100 * t), 1), 1024)
    assert not material.is_sustained(group_of(signals.drums(2), 1), 1024)


def test_one_thump_is_dense_clipping():
    clean = 0.01 * signals.music(3)
    clean[20480:20992] += np.sin(np.arange(512) / 30)[:, None]
    assert material.density(group_of(clean, 0.5), 1024) == pytest.approx(0.005 * len(clean) / 1024, rel=0.01)


def test_numpy_repairs_as_well_as_the_kernel(monkeypatch):
    clean = signals.music(1, channels=2)
    expected = gains_db(clean, 5)
    monkeypatch.setattr(native, "chosen", lambda: None)
    np.testing.assert_allclose(gains_db(clean, 5), expected, atol=0.5)
