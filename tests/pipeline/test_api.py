import csv
import dataclasses
import inspect
import io
import pickle

import numpy as np
import pytest
import signals
import soundfile as sf

import spade_cli
from spade_cli import SpadeError, UsageError, analyze, damage_mask, declip, declip_array, declip_file
from spade_cli.cli.declip import command
from spade_cli.restore import Settings

CLEAN = signals.music(1, channels=2)
CLIPPED, LEVEL = signals.clip_percent(CLEAN, 2)


def test_every_public_name_exists_and_no_other():
    assert all(hasattr(spade_cli, name) for name in spade_cli.__all__)
    assert dir(spade_cli) == sorted(spade_cli.__all__)
    assert not hasattr(spade_cli, "Settings")


@pytest.mark.parametrize("function", [declip, declip_array, declip_file])
def test_keywords_are_named_as_the_flags(function):
    parameters = inspect.signature(function).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert {field.name for field in dataclasses.fields(Settings)} <= keywords
    assert keywords - {"channel_axis"} <= {flag.name for flag in command.params}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("pick", [np.s_[:], np.s_[:, 0], np.s_[:, :1], np.s_[:, ::-1]])
def test_the_result_is_a_better_array_of_the_same_shape_and_type(dtype, pick):
    given = CLIPPED.astype(dtype)[pick]
    given.flags.writeable = False
    result = declip(given, 16000)
    assert (result.shape, result.dtype) == (given.shape, dtype)
    assert signals.sdr_db(CLEAN[pick], result) > signals.sdr_db(CLEAN[pick], given) + 5
    reliable = np.abs(given) < 0.999 * LEVEL
    assert np.array_equal(result[reliable], given[reliable])


@pytest.mark.parametrize("threshold", [None, "0dB"])
@pytest.mark.parametrize("dtype", ["float64", "int16", "int32"])
def test_an_array_is_repaired_exactly_as_its_file(recording, tmp_path, dtype, threshold):
    path = recording("in.wav", channels=2)
    report = declip_file(path, tmp_path / "out.wav", format="double", threshold=threshold)
    samples, rate = sf.read(path, dtype=dtype)
    result = declip(samples, rate, threshold=threshold)
    assert result.max() > 1 and result.min() < -1
    assert np.array_equal(result, sf.read(report.output)[0])
    from_file = analyze(path, threshold=threshold)
    assert analyze(samples, rate, threshold=threshold) == dataclasses.replace(from_file, path=None)


@pytest.mark.parametrize("given", [CLEAN, np.zeros(0), np.zeros((0, 2)), np.ones(1), np.zeros(99)])
def test_audio_without_clipping_comes_back_as_an_equal_copy(given):
    result = declip(given, 16000)
    assert np.array_equal(result, given)
    assert not np.shares_memory(result, given)


@pytest.mark.parametrize(
    ("samples", "rate", "options", "cause"),
    [
        (CLIPPED.T, 16000, {}, "transpose"),
        (CLIPPED[None], 16000, {}, "shaped"),
        (CLIPPED[:, :0], 16000, {}, "shaped"),
        ([1, 2, 3], 16000, {}, "int64"),
        (CLIPPED.astype(complex), 16000, {}, "complex"),
        (np.array([0, np.nan]), 16000, {}, "NaN"),
        (np.array([0, -np.inf]), 16000, {}, "infinite"),
        (CLIPPED, 16000, {"channel_axis": 2}, "channel_axis"),
        (CLIPPED, 0, {}, "rate"),
        (CLIPPED, 44.1, {}, "rate"),
        (CLIPPED, 2_000_001, {}, "rate"),
        (CLIPPED, "16000", {}, "rate"),
        (CLIPPED, 16000, {"jobs": 0}, "jobs"),
        (CLIPPED, 16000, {"preset": "good"}, "preset"),
        (CLIPPED, 16000, {"threshold": "loud"}, "threshold"),
    ],
)
def test_impossible_arguments_are_named(samples, rate, options, cause):
    with pytest.raises(UsageError, match=cause):
        declip(samples, rate, **options)


def test_analyze_wants_a_rate_with_samples_and_only_then(recording):
    with pytest.raises(UsageError, match="rate"):
        analyze(CLIPPED)
    with pytest.raises(UsageError, match="rate"):
        analyze(recording("in.wav"), 16000)


def test_reports_are_frozen_and_travel_between_processes(recording, tmp_path, capfd):
    report = declip_file(recording("in.wav"), tmp_path / "out.wav")
    assert (report.verdict, report.status) == ("clipped", "repaired")
    assert pickle.loads(pickle.dumps(report)) == report
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.gain_db = 0
    assert capfd.readouterr() == ("", "")


def test_a_missing_file_is_a_spade_error_that_names_it(tmp_path):
    with pytest.raises(SpadeError, match=r"absent\.wav"):
        analyze(tmp_path / "absent.wav")
    with pytest.raises(SpadeError, match=r"absent\.wav"):
        declip_file(tmp_path / "absent.wav", tmp_path / "out.wav")
    assert not list(tmp_path.iterdir())


def test_declip_array_reports_and_takes_channels_first():
    result, report = declip_array(CLIPPED.T, 16000, channel_axis=0, preset="fast")
    assert result.flags.c_contiguous and np.array_equal(result.T, declip(CLIPPED, 16000, preset="fast"))
    assert (report.status, report.output_peak) == ("repaired", abs(result).max())
    mask = damage_mask(CLIPPED.T, 16000, channel_axis=0)
    assert np.array_equal(mask, abs(CLIPPED.T) == LEVEL) and mask.sum() == report.restored_samples


def test_declip_array_repairs_all_that_analyze_finds():
    clean = 1.3 * signals.music(1)
    wrapped = (clean + 1) % 2 - 1
    result, report = declip_array(wrapped, 16000)
    assert report.repairs == analyze(wrapped, 16000).repairs == ("wraparound",)
    assert np.allclose(result, clean, atol=1e-3)


def test_an_open_file_is_a_source_and_stays_open(recording, tmp_path):
    path = recording("in.flac")
    assert analyze(io.BytesIO(path.read_bytes())) == dataclasses.replace(analyze(path), path="<open file>")
    declip_file(path, tmp_path / "a.wav", preset="fast")
    with path.open("rb") as file:
        declip_file(file, tmp_path / "b.wav", preset="fast")
        file.seek(0)
        with pytest.raises(UsageError, match="open file itself"):
            declip_file(file, path, force=True)
    assert (tmp_path / "a.wav").read_bytes() == (tmp_path / "b.wav").read_bytes()
    for wrong in (io.StringIO(), file):
        with pytest.raises(UsageError, match="reading bytes"):
            analyze(wrong)


def test_a_data_set_is_ranked_alike_from_the_shell_and_from_arrays(spade_here, tmp_path):
    sounds = [signals.music(0.24, 8000, channels=2, seed=seed) for seed in range(10)]
    true_db, from_arrays_db = [], []
    for number, percent in enumerate(np.geomspace(1, 40, 200)):
        clean = sounds[number % 10]
        clipped = signals.clip_percent(clean, percent)[0]
        sf.write(tmp_path / f"{number:03}.wav", clipped, 8000, "DOUBLE")
        true_db.append(signals.sdr_db(clean, clipped))
        from_arrays_db.append(analyze(clipped.T, 8000, channel_axis=0, repair="clipping").estimated_sdr_db)
    table = spade_here("analyze", ".", "--csv", "--repair", "clipping", "-j", "1").stdout.splitlines()
    assert [float(row["estimated_sdr_db"]) for row in csv.DictReader(table)] == from_arrays_db
    ranks = [np.argsort(np.argsort(values)) for values in (true_db, from_arrays_db)]
    assert np.corrcoef(ranks)[0, 1] > 0.95


def test_levels_of_different_kinds_differ_but_one_made_without_a_kind_equals_either():
    place = (0, 0.0, 1.0, -1.0, 1.0, False)
    flat, wrapped, unstated = (spade_cli.Level(*place, *kind) for kind in (["flat"], ["wrapped"], []))
    assert flat != wrapped
    assert flat == unstated == wrapped
    assert unstated.kind == "flat"
    assert wrapped in {unstated}
