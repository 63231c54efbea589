"""`Stream`: what it repairs, what it leaves, and when it gives it back."""

import numpy as np
import pytest
from overloading import RATE_HZ, filtered, hiss, hot, low_cut, stored, wave
from signals import drums, music, sdr_db, voice

import spade_cli
from spade_cli import Stream, UsageError


def streamed(samples, sizes=(), rate_hz=RATE_HZ, **options):
    stream = Stream(rate_hz, samples.shape[1], **{"preset": "fast", "gain": 0} | options)
    parts = [stream.process(block) for block in np.split(samples, np.cumsum(sizes, dtype=int))]
    return np.concatenate([*parts, stream.flush()])


def gain_db(ideal, damaged, restored, part=slice(None)):
    return sdr_db(ideal[part], restored[part]) - sdr_db(ideal[part], damaged[part])


def test_flat_tops_are_repaired_nearly_as_in_a_file_and_only_outward():
    ideal = hot(5, seconds=2, channels=2) / 2
    damaged = stored(ideal.clip(-0.5, 0.5))
    restored = streamed(damaged)
    in_file = spade_cli.declip(damaged, RATE_HZ, preset="fast", jobs=1)
    assert gain_db(ideal, damaged, restored) > max(gain_db(ideal, damaged, in_file) - 4, 8)
    assert np.array_equal(restored[abs(damaged) < 0.5], damaged[abs(damaged) < 0.5])
    assert (abs(restored) >= abs(damaged)).all()


def test_the_first_tops_are_repaired():
    ideal = hot(5, drums, seconds=1) / 2
    damaged = ideal.clip(-0.5, 0.5)
    assert gain_db(ideal, damaged, streamed(damaged), slice(RATE_HZ // 4)) > 3


def test_the_level_follows_a_knob_and_a_clean_take_passes():
    loud, levels = hot(10, seconds=1.5), (0.4, 0.1, 0.3)
    ideal = np.concatenate([*(level * loud for level in levels), music(1, seed=1)])
    damaged = np.concatenate([*(level * loud.clip(-1, 1) for level in levels), music(1, seed=1)])
    restored = streamed(damaged)
    for take in range(len(levels)):
        assert (
            gain_db(ideal, damaged, restored, slice(take * len(loud) + RATE_HZ // 2, (take + 1) * len(loud)))
            > 6
        )
    assert np.array_equal(restored[-RATE_HZ * 3 // 4 :], damaged[-RATE_HZ * 3 // 4 :])


def test_dithered_tops_are_repaired():
    ideal = hot(5, seconds=2) / 2
    damaged = stored(ideal.clip(-0.5, 0.5) + hiss(ideal.shape, -90))
    assert gain_db(ideal, damaged, streamed(damaged)) > 8


def test_a_filter_is_learned_as_the_feed_goes_on():
    loud = hot(8, seconds=3) / 3
    ideal, damaged = filtered(loud, low_cut), stored(filtered(loud.clip(-1 / 3, 1 / 3), low_cut))
    assert gain_db(ideal, damaged, streamed(damaged), slice(2 * RATE_HZ, None)) > 5


@pytest.mark.parametrize(
    "clean",
    [
        music(2, channels=2) / 0.9,
        stored(0.003 * voice(2)),
        stored(wave(lambda phase: 0.999 * np.sin(2 * np.pi * phase))),
        stored(wave(lambda phase: 0.5 * np.sign(phase - 0.5))),
        np.full((RATE_HZ, 1), -0.0),
    ],
    ids=["at full scale", "faint", "tones", "square waves", "silence"],
)
def test_clean_sound_passes_bit_for_bit(clean):
    assert streamed(clean, gain="limit").tobytes() == clean.tobytes()


@pytest.mark.parametrize("seed", range(4))
def test_the_sizes_of_the_blocks_do_not_change_the_output(seed):
    rng = np.random.default_rng(seed)
    damaged = hot(8, seconds=1, channels=1 + (seed == 2), seed=seed).clip(-1, 1)
    damaged = stored(filtered(damaged, low_cut) / 2 if seed % 2 else damaged)
    options = {"latency": rng.uniform(60, 300), "gain": "limit"}
    whole = streamed(damaged, **options)
    assert not np.array_equal(whole, damaged)
    sizes = rng.geometric(1 / rng.choice([2, 100, 2000], 60)) - 1
    assert streamed(damaged, sizes, **options).tobytes() == whole.tobytes()


@pytest.mark.parametrize(("rate_hz", "latency"), [(4000, 20), (44100, 20), (16000, 100), (8000, 1000)])
@pytest.mark.parametrize("gain", ["limit", 0])
def test_no_more_than_the_latency_is_held_back(rate_hz, latency, gain):
    stream = Stream(rate_hz, 1, latency=latency, gain=gain)
    assert stream.latency_frames == rate_hz * latency // 1000
    size, held = 1 + stream.latency_frames // 100, []
    for _ in range(300):
        held.append(sum(held[-1:]) + size - len(stream.process(np.zeros(size))))
    assert 0.9 * stream.latency_frames < max(held) <= stream.latency_frames
    assert len(stream.flush()) == held[-1]


@pytest.mark.parametrize("frames", [0, 1, 5, 700])
def test_a_brief_feed_comes_back_whole(frames):
    damaged = hot(20, seconds=1).clip(-1, 1)[2000 : 2000 + frames]
    assert streamed(damaged, gain="limit", threshold=1).shape == damaged.shape


@pytest.mark.parametrize("latency", [20, 100])
def test_the_limiter_keeps_the_peaks_in_range_and_spares_a_clean_channel(latency):
    damaged = np.hstack([hot(10, seconds=1).clip(-1, 1), music(1, seed=3)])
    restored = streamed(damaged, gain="limit", latency=latency, threshold=1)
    assert abs(restored).max() <= 1
    assert np.count_nonzero(abs(restored) > 0.999) < np.count_nonzero(abs(damaged) == 1) / 100
    assert restored[:, 0].std() > 0.6 * damaged[:, 0].std()
    assert np.array_equal(restored[:, 1], damaged[:, 1])


def test_strength_and_gain_scale_the_repair():
    damaged = hot(5, seconds=0.5).clip(-1, 1)
    change = streamed(damaged) - damaged
    assert change.any()
    assert np.allclose(streamed(damaged, strength=0.25, gain=-20), (damaged + change / 4) / 10)


def test_shapes_and_types_are_kept_and_a_flush_begins_anew():
    damaged = hot(5, seconds=0.5, channels=2).clip(-1, 1).astype(np.float32)
    stream = Stream(RATE_HZ, 2, channel_axis=0, preset="fast", gain=0)
    for _ in range(2):
        restored = np.hstack([stream.process(damaged.T), stream.flush()])
        assert restored.dtype == np.float32
        assert np.array_equal(restored.T, streamed(damaged))
    mono = Stream(RATE_HZ, 1)
    assert mono.process(np.array([16384], np.int16)).shape == (0,)
    assert mono.flush().tolist() == [0.5]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Stream(RATE_HZ, 1, latency=19), "latency"),
        (lambda: Stream(RATE_HZ, 1, gain="auto"), "limit"),
        (lambda: Stream(RATE_HZ, 0), "channels"),
        (lambda: Stream(100, 1), "rate"),
        (lambda: Stream(RATE_HZ, 2).process(np.zeros(8)), "channels"),
        (lambda: Stream(RATE_HZ, 1).process(np.array([np.nan])), "NaN"),
    ],
)
def test_what_is_impossible_is_named(call, cause):
    with pytest.raises(UsageError, match=cause):
        call()
