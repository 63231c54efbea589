import json

import numpy as np
import pytest
import signals
import soundfile as sf

from spade_cli.errors import SpadeError
from spade_cli.measure.comparison import compare_files
from spade_cli.measure.gain_finder import MOST_PAIRS, GainFinder


def rounded(x, bits=16):
    return np.round(x * 2 ** (bits - 1)) / 2 ** (bits - 1)


CLEAN = rounded(signals.music(2.5, channels=2))
LEVEL = 0.25
CLIPPED = np.clip(CLEAN, -LEVEL, LEVEL)
RESTORED = CLIPPED + 0.9 * (CLEAN - CLIPPED)  # a tenth of the error is left: 20 dB
NOISE = np.random.default_rng(0).standard_normal(CLEAN.shape)


def delta_db(restored, clean=CLEAN, clipped=CLIPPED):
    return signals.sdr_db(clean, restored) - signals.sdr_db(clean, clipped)


@pytest.fixture
def files(tmp_path):
    def write(
        restored, subtype="DOUBLE", *, clean=CLEAN, clipped=CLIPPED, clean_subtype="PCM_16", rate_hz=16000
    ):
        paths = [tmp_path / name for name in ("clean.wav", "clipped.wav", "restored.wav")]
        sf.write(paths[0], clean, 16000, clean_subtype)
        sf.write(paths[1], clipped, 16000, "PCM_16")
        sf.write(paths[2], restored, rate_hz, subtype)
        return paths

    return write


def test_the_figures_are_the_papers(files):
    result = compare_files(*files(RESTORED))
    cut = np.abs(CLEAN) >= LEVEL - 2**-15
    assert result.whole.before_db == pytest.approx(signals.sdr_db(CLEAN, CLIPPED))
    assert result.whole.after_db == pytest.approx(signals.sdr_db(CLEAN, RESTORED))
    assert result.clipped_only.before_db == pytest.approx(signals.sdr_db(CLEAN[cut], CLIPPED[cut]))
    assert result.whole.delta_db == pytest.approx(20) == result.clipped_only.delta_db
    assert (result.gain, result.reliable_identical, result.warnings) == (1, True, [])
    assert result.clipped_samples == np.count_nonzero(cut)


@pytest.mark.parametrize("gain_db", [-30, -4.3, -0.01, 0.5])
@pytest.mark.parametrize("stored_as", ["float", "rounded", "floored", "dithered"])
def test_a_constant_gain_is_seen_through(files, gain_db, stored_as):
    gain = 10 ** (gain_db / 20)
    dither = np.random.default_rng(1).triangular(-1, 0, 1, CLEAN.shape) / 32768
    stored = {
        "float": gain * RESTORED,
        "rounded": rounded(gain * RESTORED),
        "floored": np.floor(gain * RESTORED * 32768) / 32768,
        "dithered": rounded(gain * RESTORED + dither),
    }[stored_as]
    result = compare_files(*files(stored, "FLOAT" if stored_as == "float" else "PCM_16"))
    assert 20 * np.log10(result.gain) == pytest.approx(gain_db, abs=0.001)
    assert result.whole.delta_db == pytest.approx(delta_db(stored / gain), abs=0.01)
    assert (result.reliable_identical, result.reliable_changed) == (False, 0)


TAMPERINGS = {
    "noise": RESTORED + 0.003 * NOISE,
    "ripple of overlap-add": RESTORED
    * (1 + 0.04 * (np.abs(np.sin(np.arange(len(CLEAN)) / 41)) - 2 / np.pi))[:, None],
    "all loud samples": np.where(np.abs(RESTORED) > 0.4 * LEVEL, 1.03 * RESTORED, RESTORED),
    "a third of the time": np.where(
        np.arange(len(CLEAN))[:, None] < len(CLEAN) / 3, 0.9 * RESTORED, RESTORED
    ),
}


@pytest.mark.parametrize("gain", [1, 0.6])
@pytest.mark.parametrize("tampering", TAMPERINGS)
def test_changed_reliable_samples_are_reported_and_not_taken_for_a_gain(files, tampering, gain):
    result = compare_files(*files(gain * TAMPERINGS[tampering]))
    assert result.whole.delta_db == pytest.approx(delta_db(TAMPERINGS[tampering]), abs=0.01)
    assert result.reliable_changed > 1000


def test_one_code_in_one_reliable_sample_is_noticed(files):
    restored = rounded(RESTORED)
    restored.flat[np.flatnonzero(np.abs(CLEAN) < 0.1)[500]] += 2**-15
    result = compare_files(*files(restored, "PCM_16"))
    assert (result.gain, result.reliable_changed, result.largest_change) == (1, 1, 2**-15)


def test_a_given_gain_overrides_the_one_found(files):
    assert compare_files(*files(RESTORED / 2), gain=1).whole.delta_db == pytest.approx(delta_db(RESTORED / 2))


def test_rounding_a_finer_original_is_not_clipping(files):
    clean = signals.music(2.5, channels=2)
    result = compare_files(*files(RESTORED, clean=clean, clean_subtype="DOUBLE"))
    assert result.clipped_samples == np.count_nonzero(np.abs(CLEAN) >= LEVEL - 2**-15)


def test_the_gain_holds_when_most_pairs_are_dropped():
    finder, rng = GainFinder(), np.random.default_rng(0)
    for _ in range(6):
        clipped = rng.uniform(-1, 1, MOST_PAIRS // 2)
        finder.add(clipped, rounded(0.7 * clipped, bits=8))
    assert finder.gain(step=2**-7) == pytest.approx(0.7, rel=1e-4)


def test_files_in_the_wrong_order_get_a_warning(files):
    clean, clipped, restored = files(RESTORED)
    assert "order" in compare_files(clipped, clean, restored).warnings[0]


@pytest.mark.parametrize("restored", [np.roll(RESTORED, 40, axis=0), -RESTORED, 0 * RESTORED])
def test_a_result_that_does_not_line_up_gets_a_warning(files, restored):
    result = compare_files(*files(restored))
    assert result.gain == 1
    assert "delayed or inverted" in result.warnings[0]


@pytest.mark.parametrize(
    ("restored", "rate_hz", "message"),
    [
        (RESTORED[:-1], 16000, r"lengths differ.*has 40000.*restored.wav has 39999"),
        (RESTORED[:, 0], 16000, r"channel counts differ.*restored.wav has 1"),
        (RESTORED, 8000, r"rates differ.*restored.wav has 8000"),
    ],
)
def test_files_that_do_not_match_are_refused(files, restored, rate_hz, message):
    with pytest.raises(SpadeError, match=message):
        compare_files(*files(restored, rate_hz=rate_hz))


@pytest.mark.parametrize("samples", [CLEAN, np.zeros(50), np.zeros(0)], ids=["music", "silence", "empty"])
def test_identical_files_give_valid_json(spade_here, files, samples):
    done = spade_here("compare", *files(samples, clean=samples, clipped=samples), "--json")
    result = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (result["sdr_before_db"], result["delta_sdr_db"], result["clipped_samples"]) == (None, 0, 0)


def test_clip_declip_and_compare_in_a_row(spade_here, tmp_path):
    clean, clipped, plain, quieter = (
        tmp_path / f"{name}.wav" for name in ("clean", "clipped", "plain", "quieter")
    )
    sf.write(clean, signals.music(1), 16000, "PCM_16")
    assert spade_here("clip", clean, clipped, "--sdr", 12).returncode == 0
    assert spade_here("declip", clipped, plain, "--format", "float", "--gain", 0).returncode == 0
    assert spade_here("declip", clipped, quieter, "--gain", -3).returncode == 0
    x, y, z = (sf.read(path)[0] for path in (clean, clipped, plain))
    for restored in (plain, quieter):
        result = json.loads(spade_here("compare", clean, clipped, restored, "--json").stdout)
        assert result["sdr_before_db"] == pytest.approx(12, abs=0.01)
        assert result["delta_sdr_db"] == pytest.approx(delta_db(z, x, y), abs=0.01)
    assert "gain of -3 dB" in spade_here("compare", clean, clipped, quieter).stdout
