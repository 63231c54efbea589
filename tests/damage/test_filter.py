import numpy as np
import pytest
from overloading import RATE_HZ, filtered, hiss, hot, kinds_found, low_cut, repaired, wave
from signals import drums, music

from spade_cli.damage.filtered.offset import with_offset
from spade_cli.damage.filtered.response import Response

# The response, the words for it, and the least gain in dB.
FILTERS = {
    "capacitor": (lambda s: s / (s + 20), "bass under about 20 Hz", 15),
    "low-cut": (low_cut, "bass under about 80 Hz", 15),
    "low-pass": (lambda s: 1 / (1 + s / 2000), "treble over about 2 kHz", 15),
    "shelf": (lambda s: (s + 500) / (s + 250) / 2, "treble over about 300 Hz", 15),
    "telephone": (
        lambda s: low_cut(s, 300) / (1 + 1.414 * s / 3400 + (s / 3400) ** 2),
        "300 Hz and the treble",
        12,
    ),
}


def through(response, x, offset=0.0):
    ideal, damaged = (filtered(0.4 * signal, response) + offset for signal in (x, x.clip(-1, 1)))
    return ideal, damaged + hiss(x.shape)


@pytest.mark.parametrize("name", FILTERS)
def test_clipping_under_a_filter(name):
    response, words, least_gain_db = FILTERS[name]
    found, _, _, gain_db = repaired(*through(response, hot(5)))
    assert gain_db > least_gain_db
    assert found.repairs == ("filter",)
    assert words in found.cause
    assert [(at.kind, at.smeared) for at in found.levels] == [("filtered", True)]


def test_the_level_is_that_before_the_filter_whatever_offset_came_after():
    found, _, _, gain_db = repaired(*through(low_cut, hot(5, channels=2), offset=0.01))
    assert gain_db > 14
    assert [(at.lower, at.upper) for at in found.levels] == [pytest.approx((-0.4, 0.4), rel=0.05)] * 2
    assert found.clipped_percent == pytest.approx(5, abs=1)


def test_samples_far_from_any_peak_stay_as_they_are():
    x = np.vstack([hot(5), 0.3 * music(2, seed=1)])
    _, recorded, restored, _ = repaired(*through(low_cut, x))
    assert not np.array_equal(restored, recorded)
    assert np.array_equal(restored[-RATE_HZ:], recorded[-RATE_HZ:])


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("sound", [music, drums])
def test_a_filter_alone_is_no_overload(name, sound):
    assert not kinds_found(through(FILTERS[name][0], sound(2))[1])


@pytest.mark.parametrize("duty", [0.5, 0.2])
def test_a_synthesisers_filtered_square_wave_is_left_alone(duty):
    square = wave(lambda phase: np.sign(phase - duty))
    assert not kinds_found(through(low_cut, square)[1])


def mid_side(mid):
    side = 0.3 * np.roll(music(len(mid) / RATE_HZ, seed=3), 100)
    return 0.3 * np.hstack([mid + side, mid - side])


def test_a_clipped_mid_that_was_stored_as_left_and_right():
    mid = hot(5)
    found, recorded, restored, gain_db = repaired(mid_side(mid), mid_side(mid.clip(-1, 1)))
    assert gain_db > 15
    assert found.repairs == ("filter",)
    assert "clipped in the mid," in found.cause
    assert np.array_equal(restored[abs(mid[:, 0]) < 0.999], recorded[abs(mid[:, 0]) < 0.999])
    assert np.diff(restored) == pytest.approx(np.diff(recorded), abs=1e-12)


def test_unclipped_mid_and_side_are_left_alone():
    assert not kinds_found(mid_side(hot(5)))


def test_one_sign_clipped_under_the_others_peaks():
    x = hot(1)
    ideal, damaged = (filtered(0.3 * signal, low_cut) for signal in (x, np.minimum(x, 0.7)))
    found, _, _, gain_db = repaired(ideal, damaged + hiss(x.shape))
    assert gain_db > 12
    assert [(at.lower, at.upper) for at in found.levels] == [(None, pytest.approx(0.21, rel=0.1))]


def test_the_stairs_of_a_coarsely_coded_rumble_are_no_flat_tops():
    rumble = filtered(hiss((3 * RATE_HZ, 1)), lambda s: low_cut(s, 30) / (1 + s / 60) ** 4)
    assert not kinds_found(np.round(rumble * 30 / abs(rumble).max()) / 128)


def test_tops_that_wander_under_a_slow_high_pass():
    x = hot(10)
    ideal, damaged = (filtered(0.4 * signal, lambda s: s / (s + 4)) for signal in (x, x.clip(-1.6, 0.8)))
    found, _, _, gain_db = repaired(ideal, damaged + hiss(x.shape, -65))
    assert gain_db > 17
    assert found.repairs == ("filter",)


def test_each_channel_is_judged_by_its_own_tops():
    ideal, damaged = through(low_cut, hot(5))
    clean = 0.5 * music(3, seed=4)
    found, recorded, restored, gain_db = repaired(*(np.hstack([x, 0.4 * x, clean]) for x in (ideal, damaged)))
    assert [at.upper for at in found.levels] == pytest.approx([0.4, 0.16], rel=0.05)
    assert np.array_equal(restored[:, 2], recorded[:, 2])
    assert gain_db > 14


def test_a_vanishing_low_cut_spreads_no_offset_over_the_block():
    change = np.zeros((RATE_HZ, 1))
    change[100:200] = 1
    assert abs(Response.of(RATE_HZ, low_hz=0.01).applied(change) - change)[RATE_HZ // 2 :].max() < 1e-3


def test_the_offset_is_read_from_the_tops():
    x = hot(8)
    marks = (np.sign(x) * (abs(x) > 1)).astype(np.int8)
    wander = 0.05 * np.sin(2 * np.pi * 3 * np.arange(len(x))[:, None] / RATE_HZ)
    left = (with_offset(x.clip(-1, 1) + wander, marks, rate_hz=RATE_HZ) - x.clip(-1, 1))[marks != 0]
    assert left.std() < 0.25 * wander[marks != 0].std()


@pytest.mark.parametrize(("name", "least_gain_db"), [("low-cut", 17), ("shelf", 15.8)])
def test_clipping_that_shifts_the_mean(name, least_gain_db):
    x = hot(15)
    ideal, damaged = (filtered(0.3 * signal, FILTERS[name][0]) for signal in (x, np.minimum(x, 0.7)))
    assert repaired(ideal, damaged + hiss(x.shape)).gain_db > least_gain_db


def test_tops_that_clipped_again_after_a_filter_are_repaired_without_undoing_it():
    first = filtered(hot(40, drums, seconds=2).clip(-1, 1), FILTERS["capacitor"][0])
    outcome = repaired(
        filtered(hot(40, drums, seconds=2), FILTERS["capacitor"][0]) * 1.1, (1.1 * first).clip(-1, 1)
    )
    assert outcome.found.repairs == ("clipping",)
    assert outcome.gain_db > 5


@pytest.mark.parametrize("seed", [1, 2])
def test_a_voice_band_is_tried_where_it_hides_the_tops_of_bright_sound(seed):
    assert repaired(*through(FILTERS["telephone"][0], hot(10, seconds=2, seed=seed))).gain_db > 8
