import numpy as np
import pytest
from overloading import RATE_HZ, flipped, hot, kinds_found, repaired, wave, wrapped
from signals import drums, music

from spade_cli.damage.simulate import Take
from spade_cli.damage.wrapped.undo import unwrap


@pytest.mark.parametrize(("sound", "percent"), [(music, 1), (drums, 1), (music, 30)])
def test_wrapped_peaks_come_back_exactly(sound, percent):
    x = hot(percent, sound)
    found, recorded, restored, _ = repaired(x, wrapped(x))
    assert abs(restored - x).max() <= 2**-16
    assert found.repairs == ("wraparound",)
    assert [(at.kind, at.lower, at.upper, at.smeared) for at in found.levels] == [("wrapped", -1, 1, False)]
    assert found.clipped_samples == np.count_nonzero(restored != recorded)


@pytest.mark.parametrize("start", range(0, 384, 48))
def test_wrapped_peaks_come_back_wherever_the_windows_are_cut(start):
    x = hot(5, drums)[start:]
    undone = unwrap(wrapped(x), None, rail=1.0, rate_hz=RATE_HZ, blur=None)
    assert abs(undone.samples - x).max() <= 2**-16


def test_a_peak_that_wrapped_more_than_once():
    x = 6 * music(2, 3 * RATE_HZ)
    assert abs(x).max() > 5
    assert abs(repaired(x, wrapped(x), 3 * RATE_HZ).restored - x).max() <= 2**-16


def test_one_wrapped_peak_is_enough():
    x = music(2) * 1.02 / 0.9
    assert 0 < np.count_nonzero(abs(x) > 1) < 12
    assert abs(repaired(x, wrapped(x)).restored - x).max() <= 2**-16


@pytest.mark.parametrize("gain", [0.5, 0.37])
def test_wrapped_and_then_turned_down(gain):
    x = hot(2, channels=2)
    outcome = repaired(gain * x, gain * wrapped(x))
    assert outcome.gain_db > 55
    assert outcome.found.levels[0].upper == pytest.approx(gain, rel=1e-3)


def test_a_burst_that_cannot_be_unwrapped_shifts_nothing_after_it():
    x = hot(2)
    burst = slice(RATE_HZ, RATE_HZ + 400)
    x[burst] = np.random.default_rng(0).normal(0, 1.2, (400, 1))
    found, _, restored, _ = repaired(x, wrapped(x))
    wrong = np.flatnonzero(abs(restored - x) > 1e-4)
    assert found.repairs == ("wraparound",)
    assert burst.start - 50 < wrong.min() < wrong.max() < burst.stop + 50


@pytest.mark.parametrize(("beyond", "least_gain_db"), [(1.0, 25), (1.25, 25)])
def test_flipped_overs(beyond, least_gain_db):
    x = hot(4)
    found, recorded, restored, gain_db = repaired(x, flipped(x, beyond))
    assert gain_db > least_gain_db
    assert {at.kind for at in found.levels} - {"flat"} == {"flipped"}
    assert np.array_equal(restored[abs(x) < 0.999], recorded[abs(x) < 0.999])


def test_flipped_overs_whose_leaps_were_rounded():
    def halved_twice(signal):
        spectrum = np.fft.rfft(signal, axis=0)[: len(signal) // 8 + 1]
        spectrum *= np.interp(np.linspace(0, 1, len(spectrum)), [0.6, 1], [1, 0])[:, None]
        return 0.7 * np.fft.irfft(spectrum, axis=0) / 4

    x = hot(4, rate_hz=4 * RATE_HZ)
    outcome = repaired(halved_twice(x), halved_twice(flipped(x, 1.1)))
    assert {at.kind for at in outcome.found.levels} == {"flipped"}
    assert outcome.gain_db > 15


def test_wrapped_and_then_coded():
    take = Take.of(music(3, 2 * RATE_HZ), 2 * RATE_HZ).driven(2).wrapped().scaled(0.7).coded("mp3", 96)
    outcome = repaired(take.ideal, take.recorded, take.rate_hz)
    assert "wraparound" in outcome.found.repairs
    assert outcome.gain_db > 10


def clicks():
    x = 0.5 * music(2)
    x[1000::3000], x[1001::3000] = 1, -1
    return x


LOOKALIKES = {
    "noise": lambda: np.random.default_rng(0).uniform(-1, 1, (2 * RATE_HZ, 1)),
    "sawtooth": lambda: wave(lambda phase: 2 * phase - 1),
    "square": lambda: wave(lambda phase: np.sign(phase - 0.5)),
    "pulse": lambda: wave(lambda phase: np.sign(phase - 0.1)),
    "clicks": clicks,
    "heavy clipping": lambda: (40 * drums(2)).clip(-1, 1),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_leaps_of_another_origin(name):
    assert not kinds_found(LOOKALIKES[name]()) & {"wrapped", "flipped"}
