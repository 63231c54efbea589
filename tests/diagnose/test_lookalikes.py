"""Synthetic audio that never clipped. Nothing in it may be marked."""

import numpy as np
import pytest
from signals import clip_percent, drums, music, sdr_db

import spade_cli
from spade_cli.diagnose import parse_threshold

RATE_HZ = 48000
T = np.arange(RATE_HZ) / RATE_HZ


def sine(hz, t=T):
    return np.sin(2 * np.pi * hz * t)


def hollow(hz, t=T, harmonics=5):
    """Odd harmonics only, which flatten the crests as a clarinet's do."""
    return sum(sine(n * hz, t) / n for n in range(1, harmonics + 1, 2))


def melody(wave, note_s=0.25, sounding=0.6):
    t = T[: round(note_s * RATE_HZ)]
    envelope = np.clip(100 * np.minimum(t, sounding * note_s - t), 0, 1)
    return np.concatenate([envelope * wave(110 * 2 ** (step / 12), t) for step in np.arange(16) * 7 % 24])


def limited(x, level, reach=80):
    """A look-ahead limiter: the gain dips smoothly, just enough, around each peak."""
    needed = np.pad(np.minimum(1, level / abs(x[:, 0])), 2 * reach, constant_values=1)
    held = np.lib.stride_tricks.sliding_window_view(needed, 2 * reach + 1).min(axis=1)
    window = np.hanning(2 * reach + 1)
    return x * np.convolve(held, window / window.sum(), "valid")[:, None]


CLEAN = {
    **{f"{hz} Hz": lambda hz=hz: sine(hz) for hz in (5, 20, 50, 440, 997, 1000, 8000, 12000, 19000)},
    "sweep": lambda: np.sin(2 * np.pi * 20 / np.log(1000) * 1000**T),
    "linear sweep": lambda: sine(20 + 2000 * T),
    "two tones": lambda: (sine(697) + sine(1209)) / 2,
    "tremolo": lambda: sine(440) * (0.8 + 0.2 * sine(5)),
    "hum": lambda: (sine(50) + sine(150) / 9) * 1.1,
    "buzzing hum": lambda: hollow(60),
    "bass note": lambda: sine(41.2) * np.exp(-T),
    "beeps": lambda: melody(sine),
    "hollow melody": lambda: melody(hollow),
    "swelling hollow note": lambda: hollow(220) * (0.9 + 0.1 * sine(0.4)),
    "triangle": lambda: 2 / np.pi * np.arcsin(sine(110)),
    "sawtooth": lambda: 2 * (110 * T % 1) - 1,
}


@pytest.mark.parametrize("name", CLEAN)
def test_tones_at_any_level(find, name):
    x = CLEAN[name]()
    dither = np.random.default_rng(0).triangular(-1, 0, 1, len(x)) / 32768
    for peak in (1, 0.1, 0.01, 0.001):
        for bits, noise in ((16, 0), (16, dither), (8, 0), (0, 0)):
            found, marks, _ = find(peak * x + noise, RATE_HZ, bits=bits)
            assert found.verdict != "clipped" and not marks.any(), (peak, bits, np.any(noise))


@pytest.mark.parametrize("name", ["50 Hz", "1000 Hz", "sweep", "beeps", "hollow melody", "buzzing hum"])
@pytest.mark.parametrize(("container", "subtype"), [("MP3", None), ("WAV", "ULAW")])
def test_coded_tones(find, coded, name, container, subtype):
    y = coded(0.7 * CLEAN[name](), RATE_HZ, container, subtype)
    assert find(y, RATE_HZ, bits=0)[0].verdict != "clipped"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sound", [music, drums])
def test_normalised_and_quiet_recordings(find, coded, sound, seed):
    x = sound(4, seed=seed, channels=2) / 0.9
    for peak in (1, 0.01, 0.003, 0.0005):
        assert find(peak * x)[0].verdict == "clean", peak
    assert find(3 * x, bits=0)[0].verdict == "clean"
    for subtype in ("ULAW", "ALAW", "PCM_U8"):
        for peak in (0.99, 0.3, 0.05):
            assert find(coded(peak * x, 16000, "WAV", subtype))[0].verdict != "clipped", (subtype, peak)


@pytest.mark.parametrize("codes", [2, 4, 10, 30, 100])
@pytest.mark.parametrize("sound", [music, drums])
def test_coarse_audio_turned_up(find, sound, codes):
    assert find(np.round(sound(2, RATE_HZ) * codes) / codes, RATE_HZ)[0].verdict != "clipped"


def test_near_silence(find):
    hiss = np.random.default_rng(0).integers(-1, 2, len(T)) / 32768
    for x in (
        0 * T,
        0 * T + 0.25,
        hiss,
        hiss + 0.01,
        np.where(T == 0.5, 1.0, 0),
        np.maximum(sine(3), 0) * hiss,
    ):
        assert find(x, RATE_HZ)[0].verdict == "clean"


def test_loop_that_repeats_its_peak(find):
    assert find(np.tile(drums(0.5) / 0.9, (60, 1)))[0].verdict != "clipped"


@pytest.mark.parametrize("ratio", [2, 3, 4, 5.5125, 6, 12])
@pytest.mark.parametrize("sound", [music, drums])
def test_audio_upsampled_by_holding_or_by_lines(find, sound, ratio):
    x = sound(2, 8000)[:, 0]
    places = np.arange(int(ratio * len(x))) / ratio
    for y in (x[places.astype(int)], np.interp(places, np.arange(len(x)), x)):
        assert find(y, round(8000 * ratio))[0].verdict != "clipped"


@pytest.mark.parametrize("ratios", [(5, 9, 13, 7), (20, 11, 30)])
def test_sampler_that_interpolates_at_many_pitches(find, ratios):
    x = music(3, 8000)[:, 0]
    places = np.cumsum(1 / np.repeat(np.tile(ratios, 8), 4000))
    assert find(np.interp(places, np.arange(len(x)), x), 44100)[0].verdict != "clipped"


def handful():
    x = music(2) / 2
    x[[3000, 9000, 15000, 21000], 0] = 0.7
    return x


DOUBTFUL = {
    "handful": handful,
    "limiter": lambda: limited(music(6), clip_percent(music(6), 10)[1]),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_weak_evidence_is_named_and_gets_a_threshold(find, name):
    x = DOUBTFUL[name]()
    found, marks, _ = find(x)
    assert (found.verdict, found.clipped_samples, marks.any()) == ("doubtful", 0, False)
    assert name in found.doubt
    assert find(x, threshold=parse_threshold(found.suggested_threshold))[0].verdict == "clipped"


def test_a_square_wave_is_named_but_gets_no_flag_since_a_trial_of_it_made_spikes(find):
    found, marks, _ = find(0.5 * np.sign(sine(331.7) + 1e-9))
    assert (found.verdict, marks.any()) == ("doubtful", False)
    assert "square" in found.doubt
    assert (found.suggested_threshold, found.suggested_repair) == (None, None)


@pytest.mark.parametrize(("reach", "percent"), [(16, 1), (16, 10), (80, 1), (80, 10), (80, 40)])
def test_limiting_is_never_repaired_unasked(find, coded, reach, percent):
    for sound in (music, drums):
        y = limited(sound(4), clip_percent(sound(4), percent)[1], reach)
        y *= 0.9 / abs(y).max()
        assert find(y)[0].verdict != "clipped"
        assert find(coded(y, 16000, "MP3"), bits=0)[0].verdict != "clipped"


@pytest.mark.parametrize("sound", [music, drums])
def test_a_limiter_that_is_faster_than_a_kick_drum_clips_it_and_a_repair_does_no_harm(sound):
    x = sound(4)
    y = limited(x, clip_percent(x, 40)[1], 16)
    assert sdr_db(x, spade_cli.declip(y, 16000, preset="fast", repair="auto")) >= sdr_db(x, y)


@pytest.mark.parametrize("harmonics", [9, 41])
def test_band_limited_square_waves(find, harmonics):
    for x in (hollow(220, harmonics=harmonics), melody(lambda hz, t: hollow(hz, t, harmonics))):
        assert find(0.7 * x, RATE_HZ)[0].verdict != "clipped"


@pytest.mark.parametrize("offset", np.linspace(-1.7, 1.7, 12))
def test_a_constant_is_clean_though_its_mean_is_rounded(find, offset):
    assert find(np.full(5000, offset), bits=0)[0].verdict == "clean"


def test_hiss_of_a_few_coarse_codes_that_were_dithered_since(find):
    rng = np.random.default_rng(0)
    codes = np.round(rng.normal(1.5, 1, 32000)).clip(0, 4)
    assert find((200 * codes + rng.integers(-1, 1, 32000)) / 32768)[0].verdict != "clipped"


def turned_down_and_dithered(codes):
    return (141 * np.round(codes) + np.random.default_rng(0).triangular(-2.5, 0, 2.5, len(codes))) / 32768


def test_eight_bit_audio_that_was_turned_down_and_dithered(find):
    rng = np.random.default_rng(0)
    hiss = np.convolve(rng.standard_normal(160000), np.hanning(5), "same")
    codes = hiss * np.repeat(rng.choice([2, 3, 4, 20], 20), 8000)
    assert find(turned_down_and_dithered(codes))[0].verdict != "clipped"


@pytest.mark.parametrize(("dither_codes", "fade_frames"), [(2.5, 3000), (7, 1)])
def test_the_same_with_a_fade_or_wider_dither(find, dither_codes, fade_frames):
    rng = np.random.default_rng(0)
    hiss = np.convolve(rng.standard_normal(160000), np.hanning(5), "same")
    codes = np.round(hiss * np.repeat(rng.choice([2, 3, 4, 20], 20), 8000))
    fades = np.minimum(np.arange(len(codes)) % 16000 / fade_frames, 1)
    dither = rng.triangular(-dither_codes, 0, dither_codes, len(codes))
    assert find((141 * codes * fades + dither) / 32768)[0].verdict != "clipped"


def test_the_same_is_still_found_if_it_clipped(find):
    codes = (250 * music(2)[:, 0]).clip(-128, 127)
    _, marks, _ = find(turned_down_and_dithered(codes))
    assert np.array_equal(marks[:, 0] != 0, (np.round(codes) == -128) | (np.round(codes) == 127))
