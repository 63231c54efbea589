import csv
import json
import struct

import numpy as np
import pytest
import signals
import soundfile as sf

from spade_cli import analyze, declip_file
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.diagnose.plan import Region
from spade_cli.io.slate import Slate
from spade_cli.pipeline.choice import Choice
from spade_cli.pipeline.events import events_of
from spade_cli.pipeline.scope import Scope
from spade_cli.report.findings import describe_analysis
from spade_cli.report.request import Request

RATE = 16000


@pytest.fixture
def laughs(tmp_path):
    """Twelve overloads of several syllables each, in quiet speech."""
    takes = [
        np.vstack([0.2 * signals.voice(1.5, seed=seed), 2.5 * signals.voice(1.1, seed=seed + 20)])
        for seed in range(12)
    ]
    sf.write(tmp_path / "in.wav", np.clip(np.vstack(takes), -1, 1), RATE)
    return sf.read(tmp_path / "in.wav")[0]


@pytest.mark.parametrize("name", ["labels.txt", "labels.csv"])
def test_an_editor_repairs_the_labels_that_are_kept(spade_here, laughs, tmp_path, name):
    events = json.loads(spade_here("analyze", "in.wav", "--labels", name, "--json").stdout)["events"]
    lines = (tmp_path / name).read_text().splitlines()
    header, labels = lines[:-12], lines[-12:]
    assert len(events) == 12 and header == ["#,Name,Start,End,Length"] * name.endswith(".csv")
    (tmp_path / name).write_text("\r\n".join([*header, labels[2], labels[7]]), "utf-8-sig")
    done = spade_here(
        *f"declip in.wav out.wav --regions {name} --preset fast --labels done.txt --json".split()
    )
    assert json.loads(done.stdout)["restored_samples"] == sum(events[at]["clipped_samples"] for at in (2, 7))
    changed_s = np.flatnonzero(sf.read("out.wav")[0] != laughs) / RATE
    assert set(changed_s // 2.6) == {2, 7}
    assert len((tmp_path / "done.txt").read_text().splitlines()) == 2


@pytest.mark.parametrize(("percent", "severity"), [(0.2, "slight"), (3, "audible"), (45, "severe")])
def test_the_estimate_is_near_the_true_sdr(tmp_path, percent, severity):
    clean = signals.music(4, channels=2)
    clipped = signals.clip_percent(clean, percent)[0]
    sf.write(tmp_path / "in.wav", clipped, RATE, "FLOAT")
    repair = declip_file(tmp_path / "in.wav", tmp_path / "out.wav", strength=0.5, preset="fast")
    for report in (analyze(clipped, RATE), repair):
        assert report.estimated_sdr_db == pytest.approx(signals.sdr_db(clean, clipped), abs=3)
        assert report.severity == severity and all(event.severity != "none" for event in report.events)


def test_many_files_get_a_line_or_a_row_each_and_can_be_passed_over(spade_here, recording, tmp_path):
    names = ["=1+1.wav", 'a;@b,"c".wav', "clean.wav"]
    for name, percent in zip(names, (45, 0.2, 0), strict=True):
        recording(name, percent=percent)
    lines = spade_here("analyze", *names, "-j", "1", "-v").stdout.splitlines()
    assert len(lines) == 3 and "severe damage in 1 place" in lines[0] and "SDR about" in lines[0]
    rows = list(csv.DictReader(spade_here("analyze", *names, "absent.wav", "--csv").stdout.splitlines()))
    assert [(row["path"], row["severity"], bool(row["error"])) for row in rows] == [
        ("'=1+1.wav", "severe", False),
        ('a;\'@b,"c".wav', "slight", False),
        ("clean.wav", "none", False),
        ("absent.wav", "", True),
    ]
    spade_here("declip", *names, "--output-dir", "out", "--min-severity", "audible", "--preset", "fast")
    assert [path.name for path in (tmp_path / "out").iterdir()] == names[:1]


def test_events_have_the_recorders_names_and_timecode(spade_here, tmp_path):
    x = signals.music(1, channels=2) / 2
    x[:, 1] = np.clip(4 * x[:, 1], -1, 1)
    sf.write(path := tmp_path / "in.wav", x, RATE)
    ixml = (
        b"<BWFXML><TIMECODE_RATE>25/1</TIMECODE_RATE>"
        b"<TRACK><INTERLEAVE_INDEX>2</INTERLEAVE_INDEX><NAME>Tom &amp;\tAnn</NAME></TRACK></BWFXML>"
    ).ljust(200)
    bext = (bytes(338) + struct.pack("<Q", 3600 * RATE)).ljust(602, b"\0")
    body = path.read_bytes()[8:] + b"".join(
        name + struct.pack("<I", len(data)) + data for name, data in ((b"bext", bext), (b"iXML", ixml))
    )
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    done = spade_here("declip", "in.wav", "out.wav", "--preset", "fast", "--json")
    (event,) = json.loads(done.stdout)["events"]
    assert event["timecode"] == f"01:00:00:{int(event['start_s'] * 25):02}"
    assert f"channel 2 (Tom & Ann), timecode {event['timecode']}" in done.stderr


def test_the_summary_tells_each_kind_and_what_was_not_repaired():
    def region(start_s, kind, doubt=None):
        marks = MarkStore().put(np.ones((RATE, 1), np.int8))
        frames = range(start_s * RATE, (start_s + 1) * RATE)
        fields = {"channels": (0,), "steps": (), "lower": None, "upper": 1, "confidence": 1}
        return Region(frames=frames, marks=marks, damage=marks, kind=kind, doubt=doubt, **fields)

    scope = Scope.of(Choice(), rate_hz=RATE, channels=1, frames=60 * RATE)
    found = analyze(signals.clip_percent(signals.music(1), 2)[0], RATE)
    report = type(found)(
        **vars(found)
        | {
            "events": events_of(
                [region(1, "smeared"), region(2, "moving"), region(3, "wrapped")], scope, RATE, Slate()
            ),
            "doubtful_events": events_of([region(9, "saturated", "It may be meant.")], scope, RATE, Slate()),
        }
    )
    assert (
        "    0:00.980 to 0:03.020, blurred clipping\n    0:02.980 to 0:04.020, wraparound\n"
        "  Left alone: It may be meant.\n    0:08.980 to 0:10.020, saturation"
    ) in "\n".join(describe_analysis(report, Request()))
