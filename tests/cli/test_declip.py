import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import soundfile as sf

from spade_cli import declip_file


def test_the_plain_command_repairs_and_says_what_it_did(spade, recording, tmp_path):
    source = recording("in.wav")
    done = spade("declip", "in.wav", "out.wav", cwd=tmp_path)
    report = declip_file(source, tmp_path / "api.wav")
    assert (done.returncode, done.stdout) == (0, "")
    assert f"Found {report.clipped_samples} clipped samples" in done.stderr
    assert done.stderr.startswith(f"in.wav: repaired {report.severity} clipping.\n")
    assert f"down by {-report.gain_db:g} dB" in done.stderr
    assert "Wrote out.wav" in done.stderr
    assert "\r" not in done.stderr  # no bar without a terminal
    assert (tmp_path / "out.wav").read_bytes() == (tmp_path / "api.wav").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "fast"},
        {"algorithm": "s-spade-original"},
        {"redundancy": 4},
        {"window": 256},
        {"overlap": 0.25},
        {"relax_step": 40},
        {"relax_every": 3},
        {"epsilon": 0.5},
        {"max_iterations": 3},
        {"independent_channels": True},
        {"threshold": "-0.9,0.8"},
        {"threshold": "-1dB"},
        {"format": "pcm24"},
        {"gain": -9},
        {"start": "0:00.1"},
        {"duration": 0.2},
    ],
    ids=str,
)
def test_each_flag_changes_the_output_as_its_keyword_does(spade_here, recording, tmp_path, options):
    source = recording("in.wav", channels=2, seconds=0.5)
    ((name, value),) = options.items()
    words = [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    assert spade_here("declip", source, "flag.wav", *words).returncode == 0
    declip_file(source, "keyword.wav", **options)
    declip_file(source, "plain.wav")
    flag, keyword, plain = ((tmp_path / f"{stem}.wav").read_bytes() for stem in ("flag", "keyword", "plain"))
    assert flag == keyword != plain


def test_a_clean_file_is_written_unchanged_and_the_user_is_told(spade_here, recording):
    source = recording("in.wav", percent=0)
    done = spade_here("declip", source, "out.flac")
    assert done.returncode == 0 and "no clipping found" in done.stderr
    assert np.array_equal(sf.read("out.flac")[0], sf.read(source)[0])


@pytest.mark.parametrize("words", ["declip in.wav out.wav", "analyze in.wav"])
def test_a_threshold_that_is_too_high_does_not_pass_for_a_clean_file(spade_here, recording, words):
    recording("in.wav")
    done = spade_here(*words.split(), "--threshold", "50")
    assert "no sample reaches the threshold (peak " in done.stdout + done.stderr


def test_json_has_the_same_fields_whatever_the_status(spade_here, recording):
    recording("in.wav")
    runs = [
        spade_here("declip", "in.wav", "out.wav", "--json", *more) for more in ([], [], ["--skip-existing"])
    ]
    repaired, failed, skipped = (json.loads(run.stdout) for run in runs)
    assert [run.returncode for run in runs] == [0, 1, 0]
    assert [each["status"] for each in (repaired, failed, skipped)] == ["repaired", "failed", "skipped"]
    assert repaired.keys() == failed.keys() == skipped.keys()
    assert (repaired["path"], repaired["output"], repaired["verdict"]) == ("in.wav", "out.wav", "clipped")
    assert repaired["clipped_percent"] == pytest.approx(100 * repaired["clipped_samples"] / 16000)
    assert repaired["levels"][0].keys() == {
        "channel",
        "start_s",
        "end_s",
        "lower",
        "upper",
        "smeared",
        "kind",
    }
    assert repaired["gain_db"] < 0 and repaired["error"] is None
    assert "--force" in failed["error"]


def test_quiet_leaves_only_warnings(spade_here, recording):
    recording("in.wav")
    assert spade_here("declip", "in.wav", "a.wav", "-q").stderr == ""
    assert spade_here("declip", "in.wav", "b.wav", "-q", "--gain", "0").stderr.startswith(
        "spade: warning: b.wav"
    )


def test_a_slow_fallback_is_mentioned_once(spade_here, recording, monkeypatch):
    monkeypatch.setattr("spade_cli.cli.repairing.slow_path_notice", lambda _: "slow!")
    recording("in/a.wav"), recording("in/b.wav")
    assert spade_here("declip", "in/a.wav", "out.wav").stderr.count("slow!") == 1
    assert spade_here("declip", "in", "--output-dir", "out").stderr.count("slow!") == 1
    assert spade_here("declip", "in/a.wav", "quiet.wav", "--quiet").stderr == "spade: warning: slow!\n"


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("absent.wav out.wav", 1, "absent.wav"),
        ("text.wav out.wav", 1, "text.wav"),
        ("in.wav text.wav", 1, "--force"),
        ("in.wav absent/out.wav", 1, "absent"),
        ("in.wav out.wav --start 5", 1, "ends at 1 s"),
        ("in.wav out.wav --plot old.png", 1, "old.png"),
        ("in.wav out.wav --plot absent/new.png", 1, "absent"),
        ("in.wav out.wav --plot new.bmp", 2, "new.bmp"),
        ("old.png out.wav --plot old.png -f", 2, "a file of its own"),
        ("in.wav", 2, "IN and OUT"),
        ("in.wav text.wav out.wav -f", 2, "--output-dir"),
        (". out.wav", 2, "is a folder"),
        ("in.wav new/", 2, "--output-dir"),
        ("in.wav --output-dir . -q", 1, "is the input itself"),
        ("in.wav - --json", 2, "--json"),
        ("in.wav out.flac --format float", 2, "float"),
        ("in.wav out.wav -r 17", 2, "redundancy"),
        ("in.wav out.wav --window many", 2, "--window"),
        ("in.wav out.wav --jobs 0", 2, "jobs"),
        ("in.wav out.wav --prest fast", 2, "--preset"),
        ("in.wav out.wav -f --skip-existing", 2, "choose one"),
        ("in.wav --output-dir=", 2, "empty"),
        ("- --output-dir out", 2, "standard input"),
        ("in.wav --output-dir out --plot new.png", 2, "--plot"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(spade_here, recording, tmp_path, words, status, cause):
    recording("in.wav")
    for name in ("text.wav", "old.png"):
        (tmp_path / name).write_text("not audio")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = spade_here("declip", *words.split())
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (status, "")
    assert line.startswith("spade: error: ") and cause in line and "internal" not in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_plot_does_not_change_the_audio(spade_here, recording, tmp_path):
    pytest.importorskip("matplotlib")
    recording("in.wav")
    excerpt = ["--start", "0.2", "--duration", "0.6", "--format", "float"]
    assert spade_here("declip", "in.wav", "drawn.wav", *excerpt, "--plot", "sheet.png").returncode == 0
    spade_here("declip", "in.wav", "plain.wav", *excerpt)
    assert (tmp_path / "sheet.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "drawn.wav").read_bytes() == (tmp_path / "plain.wav").read_bytes()


@pytest.mark.skipif(not (shutil.which("ffmpeg") and shutil.which("sox")), reason="needs ffmpeg and sox")
def test_it_works_between_ffmpeg_and_sox(spade, recording, tmp_path):
    source = recording("in.wav")
    decode = ["ffmpeg", "-nostdin", "-v", "error", "-i", source, "-f", "wav", "-"]
    piped = subprocess.run(decode, capture_output=True, check=True).stdout
    done = spade("declip", "-", "-", input=piped, text=False)
    subprocess.run(["sox", "-t", "wav", "-", tmp_path / "out.flac"], input=done.stdout, check=True)
    declip_file(source, tmp_path / "direct.wav")
    assert b"standard input: repaired" in done.stderr and b"warning" not in done.stderr
    assert np.array_equal(sf.read(tmp_path / "out.flac")[0], sf.read(tmp_path / "direct.wav")[0])


@pytest.mark.parametrize(
    "words", ["declip in.wav -", "declip in.wav --output-dir out --json", "analyze in.wav"]
)
def test_a_closed_pipe_ends_it_quietly(spade, recording, tmp_path, words):
    recording("in.wav")
    reader, writer = os.pipe()
    os.close(reader)
    done = spade(*words.split(), stdout=writer, cwd=tmp_path)
    os.close(writer)
    assert done.returncode == 141
    assert "error" not in done.stderr.lower()


def test_the_work_goes_on_when_nobody_reads_the_messages(spade, recording, tmp_path):
    recording("in/a.wav"), recording("in/b.wav")
    reader, writer = os.pipe()
    os.close(reader)
    done = spade("declip", "in", "--output-dir", "out", "-j", "1", stderr=writer, cwd=tmp_path)
    os.close(writer)
    assert done.returncode == 0 and len(list((tmp_path / "out").iterdir())) == 2


def test_a_slow_path_is_mentioned_once_however_long_nothing_moves(spade_here, recording, monkeypatch):
    monkeypatch.setattr("spade_cli.restore.stream._PROGRESS_EVERY_S", 0.002)
    done = spade_here("declip", recording("in.wav"), "out.wav", "--window", "1000")
    assert done.stderr.count("NumPy") == 1
