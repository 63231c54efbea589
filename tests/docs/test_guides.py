"""Each guide's commands, read from its page and run in order on synthetic sound."""

import csv
import json
import re
import shlex
import shutil
import subprocess
import textwrap
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf

from spade_cli import analyze

ROOT = Path(__file__).parents[2]
GUIDES = ROOT / "docs" / "guides"
_BLOCK = re.compile(r"^ *```(\w+)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_NUMBER = re.compile(r"\d[\d,.:]*\d|\d")


@pytest.fixture
def follow(spade_here):
    """Run a guide. What it shows must be what is printed, but for numbers, which vary with the processor."""

    def run(command):
        command, _, redirected = command.partition(" > ")
        program, *words = shlex.split(command)
        done = spade_here(*words)
        assert (program, done.returncode) == ("spade", 0) and "warning" not in done.stderr, done
        if redirected:
            Path(redirected).write_text(done.stdout)
        return done.stdout + done.stderr

    def follow_guide(name):
        for language, text in _BLOCK.findall((GUIDES / name).read_text(encoding="utf-8")):
            text = textwrap.dedent(text)
            if language == "python":
                exec(text, {})
            elif language == "console":
                command, _, shown = text.removeprefix("$ ").partition("\n")
                assert _NUMBER.sub("0", run(command)) == _NUMBER.sub("0", shown)
            else:
                for command in text.splitlines():
                    run(command)

    return follow_guide


def samples(path):
    return sf.read(path)[0]


def test_every_guide_is_followed_by_a_test():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [page.name for page in GUIDES.iterdir() if f'{page.name}"' not in tests] == []


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_one_recording(follow, recording):
    shutil.copy(ROOT / "sample_audio" / "speech_clipped.wav", "take.wav")
    picture = ["-f", "lavfi", "-i", "color=s=16x16:d=1", "-c:v", "mpeg4", "-c:a", "pcm_s16le"]
    subprocess.run(["ffmpeg", "-v", "error", "-i", recording("sound.wav"), *picture, "clip.mov"], check=True)
    follow("one-recording.md")
    assert abs(samples("fixed.wav")).max() > 1.5 * abs(samples("take.wav")).max()
    assert analyze("fixed.mov").verdict != "clipped" and "Repaired severe" in Path("report.html").read_text()
    assert sf.info("try.wav").duration == 1


def test_podcast(follow, recording):
    before = samples(recording("interview.wav", seconds=3, channels=2, percent=1))
    follow("podcast.md")
    assert abs(samples("for-editing.wav")).max() > 1 and (samples("chosen.wav") != before).any()
    frames, channels = np.nonzero(samples("laugh.wav") != before)
    assert set(channels) == {1} and frames.min() >= 16000 and frames.max() < 40000


def test_archive(follow, recording):
    hot, clean = recording("card/day1/a.wav"), recording("card/day1/b.wav", percent=0)
    originals = hot.read_bytes(), clean.read_bytes()
    follow("archive.md")
    assert [path.name for path in Path("repaired/day1").iterdir()] == ["a.wav"]
    assert (Path("card/day1/a.wav.orig").read_bytes(), clean.read_bytes()) == originals
    assert np.array_equal(samples(hot), samples("repaired/day1/a.wav"))
    assert len(Path("receipts.jsonl").read_text().splitlines()) == 2


def test_speech_data(follow, recording):
    for name, percent in {"a": 20, "b": 0.2, "c": 0}.items():
        recording(f"corpus/{name}.wav", percent=percent)
    follow("speech-data.md")
    rows = csv.DictReader(Path("survey.csv").read_text().splitlines())
    assert [row["severity"] for row in rows] == ["severe", "slight", "none"]
    statuses = sorted(json.loads(line)["status"] for line in Path("log.jsonl").read_text().splitlines())
    assert statuses == ["repaired", "repaired", "unchanged"]
    assert Path("repaired/c.wav").read_bytes() == Path("corpus/c.wav").read_bytes()
    assert [path.name for path in Path("worst").iterdir()] == ["a.wav"] and abs(samples("a.wav")).max() > 1


def test_album(follow, recording):
    recording("album/01.flac", seconds=0.5), recording("album/02.flac", percent=0)
    recording("master.wav", percent=0)
    follow("album.md")
    gains = [
        np.median(abs(samples(f"restored/{name}"))) / np.median(abs(samples(f"album/{name}")))
        for name in ("01.flac", "02.flac")
    ]
    assert gains[0] == pytest.approx(gains[1], rel=1e-3) and gains[0] < 0.99
    assert sf.info("restored/02.flac").subtype == "PCM_24"
