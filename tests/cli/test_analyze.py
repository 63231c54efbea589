import json
import re

import numpy as np
import pytest
import signals
import soundfile as sf

from spade_cli import analyze


def test_the_report_tells_levels_amount_and_times(spade_here, tmp_path):
    x = signals.music(2, channels=2)
    x[:, 1] = np.minimum(x[:, 1], 0.25)
    sf.write(tmp_path / "in.wav", x, 16000, "FLOAT")
    done = spade_here("analyze", "in.wav", "--verbose")
    assert done.returncode == 0
    assert done.stdout.startswith(
        f"in.wav: clipped, with {analyze('in.wav').severity} damage.\n"
        f"  Found {np.count_nonzero(x == 0.25):,} clipped samples"
    )
    assert "Channel 2: flat at +0.2500 (-12.0 dBFS)\n" in done.stdout and "Channel 1" not in done.stdout
    assert f"Longest run: {analyze('in.wav').longest_run} samples" in done.stdout
    assert re.search(r"Worst stretches:\n    0:0\d\.\d{3} to 0:0\d\.\d{3}", done.stdout)


def test_a_doubtful_file_gets_a_threshold_that_works(spade_here, tmp_path):
    sound = signals.music(2) / 2
    sound[[3000, 9000, 15000, 21000]] = 0.7  # a handful of equal peaks
    sf.write(tmp_path / "in.wav", sound, 16000)
    assert "doubtful" in spade_here("analyze", "in.wav").stdout
    assert [spade_here("analyze", "in.wav", "--check", *more).returncode for more in ([], ["--strict"])] == [
        0,
        3,
    ]
    assert spade_here("analyze", "in.wav", "--check").returncode == 0
    threshold = re.findall(r"--threshold (\S+)", spade_here("declip", "in.wav", "out.wav").stderr)[-1]
    assert spade_here("analyze", "in.wav", "--check", "--threshold", threshold).returncode == 3


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("hot.wav", 0),
        ("clean.wav --check", 0),
        ("hot.wav --check", 3),
        ("clean.wav hot.wav --check", 3),
        ("clean.wav --check --threshold 0.5", 3),
        ("hot.wav absent.wav --check", 1),
        ("clean.wav hot.wav --labels out.txt", 2),
        ("hot.wav --labels hot.wav --force", 2),
        ("hot.wav --labels clean.wav", 1),
        ("hot.wav -", 2),
    ],
)
def test_exit_statuses(spade_here, recording, words, status):
    recording("hot.wav"), recording("clean.wav", percent=0)
    assert spade_here("analyze", *words.split()).returncode == status


def test_folders_are_reported_in_order_with_failures_included(spade_here, recording, tmp_path):
    recording("in/a.wav", seconds=6), recording("in/c/d.flac", percent=0), recording("in/e.wav")
    (tmp_path / "in/b.wav").write_text("not audio")
    done = spade_here("analyze", "in", "--json", "-j", "3")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(line["path"], line["verdict"], bool(line["error"])) for line in lines] == [
        ("in/a.wav", "clipped", False),
        ("in/b.wav", None, True),
        ("in/c/d.flac", "clean", False),
        ("in/e.wav", "clipped", False),
    ]
    assert done.stderr.endswith("4 files: 2 clipped, 0 doubtful, 1 clean, 1 failed\n")


def test_labels_cover_every_clipped_sample(spade_here, recording, tmp_path):
    source = recording("in.wav", seconds=5, percent=0.2)
    assert spade_here("analyze", source, "--labels", "labels.txt").returncode == 0
    x = sf.read(source)[0]
    covered = np.zeros(len(x), bool)
    for line in (tmp_path / "labels.txt").read_text().splitlines():
        start, end, _ = line.split("\t")
        covered[round(float(start) * 16000) : round(float(end) * 16000)] = True
    assert covered[np.abs(x) >= 32767 / 32768].all() and covered.mean() < 0.5


def test_a_plot_is_drawn(spade_here, recording, tmp_path):
    pytest.importorskip("matplotlib")
    assert spade_here("analyze", recording("in.wav"), "--plot", "sheet.svg").returncode == 0
    assert "<svg" in (tmp_path / "sheet.svg").read_text()
