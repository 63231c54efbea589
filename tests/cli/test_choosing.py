import json

import numpy as np
import pytest
import signals
import soundfile as sf

from spade_cli import UsageError, declip, declip_array, declip_file
from spade_cli.pipeline.choice import parse_choice

RATE = 16000


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT"])
def test_only_the_chosen_places_and_channels_change(spade_here, recording, subtype):
    before = sf.read(recording("in.wav", seconds=3, channels=2, percent=10, subtype=subtype))[0]
    words = "declip in.wav out.wav --only 0.5-1 --only 0:02-0:09 --channel 2 --preset fast --json"
    done = spade_here(*words.split())
    line, changed = json.loads(done.stdout), sf.read("out.wav")[0] != before
    assert (line["gain_db"], line["saturated_samples"]) == (0, 0) and line["limited_db"] > 0
    first, second = line["events"]
    assert (
        0.5 <= first["start_s"] < first["end_s"] <= 1 and second["start_s"] >= 2 and second["channels"] == [1]
    )
    assert "in the 2 chosen places of channel 2, repaired" in done.stderr
    for chosen in (np.s_[8000:16000, 1], np.s_[32000:, 1]):
        assert changed[chosen].any()
        changed[chosen] = False
    assert not changed.any()


def test_a_place_gets_the_whole_repair_and_fades_into_the_rest():
    clipped = signals.clip_percent(signals.music(2), 20)[0][:, 0]
    whole = declip(clipped, RATE, preset="fast") - clipped
    edge = 4000 + int(np.argmax(abs(whole[4000:12000])))
    part = declip(clipped, RATE, preset="fast", only=(edge / RATE, 1.5)) - clipped
    assert abs(part[edge]) < 0.02 * abs(whole[edge]) and not part[:edge].any()
    assert np.array_equal(part[edge + 160 : 23840], whole[edge + 160 : 23840])


def test_strength_scales_the_change(recording, tmp_path):
    clipped = sf.read(recording("in.wav"))[0]
    whole, half = (declip(clipped, RATE, preset="fast", strength=share) - clipped for share in (1, 0.5))
    assert np.allclose(half, whole / 2) and whole.any()
    report = declip_file(tmp_path / "in.wav", tmp_path / "out.wav", strength=0, only="0-1")
    assert report.status == "unchanged"
    assert (tmp_path / "out.wav").read_bytes() == (tmp_path / "in.wav").read_bytes()


def test_a_chosen_clean_place_is_not_even_limited(tmp_path):
    clean, hot = signals.music(3, seed=1) / 0.9 * 0.99, np.clip(2 * signals.music(1), -1, 1)
    sf.write(tmp_path / "in.wav", np.vstack([clean, hot]), RATE)
    report = declip_file(tmp_path / "in.wav", tmp_path / "out.wav", only=[(0, 2.9), (3, 4)], preset="fast")
    before, after = (sf.read(tmp_path / name)[0] for name in ("in.wav", "out.wav"))
    assert report.limited_db and np.array_equal(before[: 3 * RATE], after[: 3 * RATE])


def test_a_batch_takes_the_choice(spade_here, recording):
    before = sf.read(recording("in/a.wav", channels=2, percent=10))[0]
    recording("in/mono.wav")
    done = spade_here("declip", "in", "--output-dir", "out", "--channel", "2", "-j", "1")
    assert done.returncode == 1 and "mono.wav: has 1 channel, so there is no --channel 2" in done.stderr
    assert (sf.read("out/a.wav")[0] != before).any(axis=0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--only 0.2-0.4,5-6", "ends at 0:01.000, before the place at 0:05.000 (--only 5-6)"),
        ("--only 0.5", "START-END"),
        ("--only 0,5-0,7", "decimal points"),
        ("--only 0.5-0.2", "before its start"),
        ("--channel 2", "no --channel 2"),
        ("--channel 0", "counted from 1"),
        ("--strength 1.5", "--strength"),
        ("--strength nan", "--strength"),
        ("--regions absent.txt", "absent.txt"),
        ("--regions in.wav", "is not text"),
    ],
)
def test_an_impossible_choice_is_refused_by_name(spade_here, recording, tmp_path, flags, cause):
    recording("in.wav")
    done = spade_here("declip", "in.wav", "out.wav", *flags.split())
    assert done.returncode and cause in done.stderr and not (tmp_path / "out.wav").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        '1.500000\t2.500000\t"café\n\\\t100.0\t-1.0\n3.0\t3.0\tpoint\n61.0\t62.25\t\n',
        "1,500000\t2,000000\tone\r\n\r\n1,75\t2,5\ttwo\r\n61\t62,25\r\n",
        '#,Name,Start,End,Length\nR1,"a, b",0:01.500,0:02.500,0:01.000\n'
        "M1,,0:30.000,,\nR2,,1:01.000,1:02.250,\n",
        'R1,"two\nlines",1.5,2.5,1\nR2,b,61,62.25,1.25',
        "Take 3\nName;Start;End\n;;\nb;61;62,25\na;1,5;2,5\n",
        "# mine\n1.5-2.5 the laugh\r1:01 to 1:02,25\r",
        "1.5, 2.5, one\n61,62.25",
    ],
)
def test_regions_are_read_as_editors_and_people_write_them(tmp_path, text, encoding):
    (tmp_path / "regions").write_bytes(text.encode(encoding))
    choice = parse_choice(regions=tmp_path / "regions")
    assert [place[:2] for place in choice.places] == [(1.5, 2.5), (61, 62.25)]
    assert bool(choice.warnings) == ("point" in text or "M1" in text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\t2\n1,5,2,5\n", "line 2: its commas"),
        ("#,Name,Start,End,Length\nR1,a,1,5,2,5,1,0\n", "line 2: has more commas"),
        ("#,Name,Start,End,Length\nR1,a,2.1.00,3.1.00,1.0.00\n", "line 2: 2.1.00 is in measures"),
        ("00:00:01:12\t00:00:02:00\n", "line 1: 00:00:01:12 counts frames"),
        ("l.5\t2\n", "line 1: 'l.5' is no time"),
        ("1\t2\nand the end\n", "line 2"),
        ("\t1.25\t12 clipped\n", "line 1: '' is no time"),
        ("start,end\n#REF!,2\n", "line 2: '#REF!' is no time"),
        ("1\t1\n", "only points"),
        ("", "no times"),
        pytest.param("1\t2\n" * 1_000_001, "over 1,000,000 lines", id="long"),
    ],
)
def test_unclear_regions_are_refused_by_line(tmp_path, text, cause):
    (tmp_path / "regions").write_text(text)
    with pytest.raises(UsageError, match=cause):
        parse_choice(regions=tmp_path / "regions")


def test_a_chosen_place_needs_less_evidence():
    clean = signals.music(2)
    clipped, level = signals.clip_percent(clean, 1)
    noise = np.random.default_rng(0).standard_normal(clean.shape) * level / 100
    peak_s = np.argmax(abs(clean)) / RATE
    result, report = declip_array(
        clipped + noise, RATE, only=(max(peak_s - 0.3, 0), peak_s + 0.3), preset="fast"
    )
    assert report.status == "repaired" and report.levels
    assert signals.sdr_db(clean + noise, result) > signals.sdr_db(clean + noise, clipped + noise) + 3
