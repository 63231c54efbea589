"""The result does not depend on how the audio arrives, and the memory not on how much does."""

import tracemalloc

import numpy as np
import pytest
from signals import clip_percent, drums, music

from spade_cli.diagnose import Stretch, diagnose, parse_threshold


@pytest.mark.parametrize("chunk_frames", [997, 96000, 10**6])
def test_chunk_size_changes_nothing(find, chunk_frames):
    y = clip_percent(music(30, 8000, channels=2), 4)[0]
    y *= np.interp(np.arange(len(y)) / 8000, [10, 14], [1, 0.5])[:, None]
    expected, marks, y = find(y, 8000)
    found = find(y, 8000, chunk_frames=chunk_frames)[0]
    assert found == expected and found.verdict == "clipped"
    starts = range(0, len(y), chunk_frames)
    assert np.array_equal(
        np.vstack([found.marks(range(len(y))[at : at + chunk_frames]) for at in starts]), marks
    )


@pytest.mark.parametrize("chunk_frames", [1, 7, 1000])
def test_runs_and_stretches_cross_chunks(find, chunk_frames):
    y = np.zeros((1000, 2))
    y[100:120, 0], y[120:125, 0], y[110:150, 1], y[240:242, 0], y[900:, 1] = 0.5, -0.5, 0.5, 0.5, -0.5
    found = find(y, 1000, chunk_frames=chunk_frames, threshold=parse_threshold(0.5))[0]
    assert (found.clipped_samples, found.longest_run) == (167, 100)
    assert found.worst == (Stretch(0.9, 1.0, 100), Stretch(0.1, 0.242, 67))


@pytest.mark.parametrize("chunk_frames", [333, 5000])
def test_dense_clipping_is_ranked_by_the_second(find, chunk_frames):
    y = np.zeros(4000)
    y[250:3800:10] = y[2300:2400] = 0.5
    found, _, y = find(y, 1000, chunk_frames=chunk_frames, threshold=parse_threshold(0.5))
    assert found.worst[0] == Stretch(2.25, 3.241, 190)


@pytest.mark.parametrize("frames", [0, 1, 2, 3, 5, 159, 160, 161, 1000])
def test_very_short_audio(find, frames):
    found = find(music(1, channels=2)[:frames])[0]
    assert (found.verdict, found.frames) == ("clean", frames)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-310, 1e-20, 3e38, 1e300])
def test_extreme_floats_raise_no_warning(find, scale):
    found = find(scale * music(1).clip(-0.5, 0.5), bits=0)[0]
    assert found.verdict == ("clipped" if scale > 1e-30 else "clean")


def noise_by_the_minute(minutes, thump_minute):
    """Four minutes over and over, at 1 kHz to keep an hour cheap. One thump clips for nine samples."""
    for minute in range(minutes):
        x = np.random.default_rng(minute % 4).normal(0, 0.05, (60000, 1))
        if minute == thump_minute:
            x[5000:5041, 0] = 1.25 * np.hanning(41) ** 2
        yield np.round(x.clip(-1, 1 - 2**-15) * 32768) / 32768


def test_one_thump_in_an_hour():
    found = diagnose(
        lambda: noise_by_the_minute(60, 30), rate_hz=1000, channels=1, step=2**-15, kinds=["clipping"]
    )
    assert found.worst == (Stretch(1805.016, 1805.025, 9),)


def test_memory_does_not_grow_with_length():
    def peak_bytes(minutes):
        tracemalloc.start()
        diagnose(
            lambda: noise_by_the_minute(minutes, 1), rate_hz=1000, channels=1, step=2**-15, kinds=["clipping"]
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(24) < peak_bytes(8) + 200_000


def test_level_holds_through_blocks_too_lightly_clipped_to_judge(find):
    x = drums(40, 8000)
    x[: 5 * 8000] *= 2
    level = float(np.sort(x[5 * 8000 :, 0])[-3])
    _, marks, y = find(np.minimum(x, level), 8000, bits=0)
    assert np.array_equal(marks, y == level)


def test_a_second_core_changes_nothing(find):
    y = (music(40, 8000, channels=2) * np.linspace(1, 2, 320000)[:, None]).clip(-0.5, 0.5)
    y[200000:] *= 0.6
    (alone, alone_marks, _), (helped, helped_marks, _) = (find(y, 8000, cores=cores) for cores in (1, 2))
    assert len(alone.levels) > 2
    assert helped == alone
    assert np.array_equal(helped_marks, alone_marks)
