"""What holds for every preset, whatever the input."""

import threading
from functools import cache

import numpy as np
import pytest
import signals
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import marks_beyond, solved

from spade_cli.restore import ALGORITHMS, PRESETS, Settings, restore, stream
from spade_cli.restore.segments import SegmentSizes

RATE_HZ = 4000  # makes segments and windows short


def damaged(seconds, channels=1, percent=5):
    y, level = signals.clip_percent(signals.music(seconds, RATE_HZ, channels), percent)
    return y, marks_beyond(y, level)


def restored(y, marks, cuts=(), jobs=1, **flags):
    chunks = zip(np.split(y, cuts), np.split(marks, cuts), strict=True)
    return np.concatenate([y[:0], *restore(chunks, rate_hz=RATE_HZ, settings=Settings(**flags), jobs=jobs)])


def assert_consistent(x, y, marks):
    assert x.shape == y.shape
    assert np.array_equal(x[marks == 0], y[marks == 0])
    assert np.isfinite(x).all()
    assert ((x - y) * marks >= 0).all()


@cache
def one_shot():
    y, marks = damaged(7, channels=2)
    return y, marks, restored(y, marks)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(cuts=st.lists(st.integers(0, 7 * RATE_HZ), max_size=8), jobs=st.integers(1, 4))
def test_streamed_equals_one_shot(cuts, jobs):
    y, marks, expected = one_shot()
    assert np.array_equal(restored(y, marks, sorted(cuts), jobs), expected)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_number_of_jobs_changes_no_bit(preset):
    y, marks = damaged(4)
    assert np.array_equal(restored(y, marks, jobs=3, preset=preset), restored(y, marks, preset=preset))


def test_the_paper_preset_does_not_depend_on_segments(monkeypatch):
    y, marks = damaged(7)
    in_segments = restored(y, marks, preset="paper")
    monkeypatch.setattr(stream, "segment_sizes", lambda *_: SegmentSizes(len(y), 0, 0))
    np.testing.assert_allclose(restored(y, marks, preset="paper"), in_segments, atol=1e-6)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_only_marked_samples_move_and_only_outward(preset, algorithm):
    y, marks = damaged(1, channels=2)
    x = restored(y, marks, preset=preset, algorithm=algorithm)
    assert_consistent(x, y, marks)
    clean = signals.music(1, RATE_HZ, 2)
    assert signals.sdr_db(clean, x) > signals.sdr_db(clean, y) + 5


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("frames", [0, 1, 2, 255, 256, 257, 3 * RATE_HZ - 1, 3 * RATE_HZ, 3 * RATE_HZ + 1])
def test_any_length_with_clipping_in_the_first_and_last_sample(preset, frames):
    y = signals.music(4, RATE_HZ)[:frames]
    marks = np.zeros(y.shape, np.int8)
    marks[:1], marks[-1:] = 1, -1
    assert_consistent(restored(y, marks, preset=preset), y, marks)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("value", [0.0, 1.0, 1e-30, 1e15])
def test_a_constant_that_is_all_clipped(preset, value):
    y, marks = np.full((600, 2), value), np.ones((600, 2), np.int8)
    assert_consistent(restored(y, marks, preset=preset), y, marks)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
@pytest.mark.parametrize("gain", [2.0**-40, 2.0**30])
def test_the_level_does_not_matter(preset, gain):
    y, marks = damaged(1)
    assert np.array_equal(restored(y * gain, marks, preset=preset) / gain, restored(y, marks, preset=preset))


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "paper"])
@pytest.mark.parametrize(
    "flag",
    [
        {"algorithm": "s-spade"},
        {"redundancy": 3},
        {"window": 16},
        {"window": 100},
        {"overlap": 0.25},
        {"relax_step": 4},
        {"relax_every": 2},
        {"epsilon": 1.0},
        {"max_iterations": 3},
    ],
    ids=str,
)
def test_every_flag_overrides_every_preset(preset, flag):
    y, marks = damaged(0.3)
    x = restored(y, marks, preset=preset, **flag)
    assert_consistent(x, y, marks)
    assert not np.array_equal(x, restored(y, marks, preset=preset))


@pytest.mark.parametrize("rate_hz", [1, 100, 11025, 768000])
def test_any_rate(rate_hz):
    clean = signals.music(1.5, channels=2)
    y, level = signals.clip_percent(clean, 3)
    marks = marks_beyond(y, level)
    x = solved(y, marks, rate_hz)
    assert_consistent(x, y, marks)
    assert signals.sdr_db(clean, x) > signals.sdr_db(clean, y) + 5


def test_progress_adds_up_to_the_length():
    y, marks = damaged(7)
    reports = []
    list(restore([(y, marks)], rate_hz=RATE_HZ, settings=Settings(), jobs=2, on_progress=reports.append))
    assert min(reports) >= 0
    assert sum(reports) == len(y)


def test_progress_counts_later_segments_while_the_first_is_under_way(monkeypatch):
    has_moved, waited = threading.Event(), []

    def repair(segment, *_):
        if segment.core.start == 0:
            waited.append(has_moved.wait(20))
        return segment.samples[segment.wanted].copy()

    def on_progress(frames):
        if frames:
            has_moved.set()

    monkeypatch.setattr(stream, "repair", repair)
    list(restore([damaged(7)], rate_hz=RATE_HZ, settings=Settings(), jobs=2, on_progress=on_progress))
    assert waited == [True]


def test_closing_the_stream_ends_its_threads():
    before = set(threading.enumerate())
    chunks = restore([damaged(30)], rate_hz=RATE_HZ, settings=Settings(), jobs=2)
    next(chunks)
    assert set(threading.enumerate()) - before
    chunks.close()
    assert not set(threading.enumerate()) - before


@pytest.mark.parametrize(("jobs", "most_s"), [(2, 20), (64, 50)])
def test_the_stream_reads_only_a_little_ahead(jobs, most_s):
    piece, taken = damaged(1), []

    def endless():
        while True:
            taken.append(1)
            yield piece

    chunks = restore(endless(), rate_hz=RATE_HZ, settings=Settings(preset="fast"), jobs=jobs)
    given_s = sum(len(next(chunks)) for _ in range(10)) / RATE_HZ
    chunks.close()
    assert len(taken) - given_s < most_s
