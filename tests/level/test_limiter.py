import numpy as np
import pytest
import signals

from spade_cli.level import limiter
from spade_cli.level.limiter import Limiter

RATE_HZ = 16_000


def limited(x, cuts=(), rate_hz=RATE_HZ):
    return np.concatenate(list(Limiter(rate_hz).limited(np.split(x, cuts))))


def true_peak(x):
    padded = np.pad(x, ((256, 256), (0, 0)))
    return np.abs(16 * np.fft.irfft(np.fft.rfft(padded, axis=0), 16 * len(padded), axis=0)).max()


@pytest.mark.parametrize("make", [signals.music, signals.drums])
def test_peaks_fit_with_one_smooth_gain_for_all_channels(make):
    x = 3 * make(2, channels=2)
    y = limited(x)
    assert 0.9 < true_peak(y) < 1
    gain = y / x
    assert np.allclose(gain[:, 0], gain[:, 1]) and gain.max() <= 1
    assert np.abs(np.diff(gain[:, 0])).max() < 0.02  # a flat top would take a sudden change


def test_a_peak_between_the_samples_is_heeded():
    x = 1.3 * np.sin(np.pi / 2 * np.arange(4000) + np.pi / 4)[:, None] * np.hanning(4000)[:, None]
    assert np.abs(x).max() < 0.92 and true_peak(limited(x)) < 1


def test_nothing_changes_away_from_a_peak():
    x = 0.3 * signals.music(2)
    x[16_000] = 2
    changed = np.flatnonzero(limited(x) != x)
    assert changed.min() > 16_000 - 0.03 * RATE_HZ and changed.max() < 16_000 + 0.15 * RATE_HZ


def test_neither_chunks_nor_blocks_leave_a_trace(monkeypatch):
    x = 20 * signals.drums(2, channels=2)
    whole = limited(x)
    assert np.array_equal(limited(x, [0, 1, 1, 700, 20_000]), whole)
    monkeypatch.setattr(limiter, "_BLOCK_SAMPLES", 1)
    assert np.allclose(limited(x), whole, rtol=1e-9, atol=0)


@pytest.mark.parametrize(("frames", "rate_hz"), [(1, 48_000), (5, 1), (300, 2_000_000)])
def test_any_length_and_rate_fit(frames, rate_hz):
    y = limited(np.full((frames, 1), 4.0), rate_hz=rate_hz)
    assert y.shape == (frames, 1) and np.abs(y).max() < 1
