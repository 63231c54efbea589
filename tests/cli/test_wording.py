"""Summaries and help, as someone who knows no signal processing meets them."""

import importlib
import re

import numpy as np
import pytest
import signals
import soundfile as sf

FAST = ("--preset", "fast")


def _listed(page):
    return set(re.findall(r"^  (?:-\w, )?(--[a-z-]+)", page, re.MULTILINE))


@pytest.mark.parametrize("words", [("declip", "in.wav", "out.wav", "-f", *FAST), ("analyze", "in.wav")])
def test_levels_are_shown_only_on_request(spade_here, recording, words):
    recording("in.wav")
    plain, verbose = (
        done.stdout + done.stderr for done in (spade_here(*words), spade_here(*words, "--verbose"))
    )
    assert not re.search("dBFS|SDR", plain) and not re.search(r"\d", plain.splitlines()[0])
    assert "SDR about" in verbose and "flat at -1.0000 (0.0 dBFS)" in verbose
    assert plain.splitlines()[0] == verbose.splitlines()[0]


@pytest.mark.parametrize(
    ("flags", "first_line"),
    [
        ("", "repaired severe clipping."),
        ("--dry-run", "would repair severe clipping."),
        ("--strength 0", "found severe clipping, which is not repaired."),
    ],
)
def test_the_first_line_says_what_was_done(spade_here, recording, flags, first_line):
    recording("in.wav", percent=45, seconds=0.5)
    done = spade_here("declip", "in.wav", "out.wav", *FAST, *flags.split())
    assert done.stderr.splitlines()[0] == f"in.wav: {first_line}"


def test_a_skipped_file_is_not_called_repaired(spade_here, recording):
    recording("in.wav", percent=0.2)
    done = spade_here("declip", "in.wav", "out.wav", "--min-severity", "severe")
    assert done.stderr.startswith("in.wav: found slight clipping, which is not repaired.\n")


def test_one_ruined_moment_is_not_hidden_by_the_grade_of_the_whole(spade_here):
    sf.write("in.wav", np.vstack([0.99 * signals.music(12), (3 * signals.music(0.25)).clip(-1, 1)]), 16000)
    assert "audible damage (severe at its worst).\n" in spade_here("analyze", "in.wav").stdout


@pytest.mark.parametrize(("peak", "side"), [(0.7, "upward"), (-0.7, "downward")])
def test_a_suggested_threshold_is_explained(spade_here, peak, side):
    sound = signals.music(2) / 2
    sound[[3000, 9000, 15000, 21000]] = peak
    sf.write("in.wav", sound, 16000)
    summary = spade_here("declip", "in.wav", "out.wav").stderr
    assert summary.startswith("in.wav: not clearly clipped, so the sound is left alone.\n")
    assert f"That treats every {side} peak" in summary


@pytest.mark.parametrize("name", ["declip", "analyze", "stream", "clip", "compare", "evaluate"])
def test_short_help_fits_one_screen_and_long_help_has_every_flag(spade_here, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    short, full = spade_here(name, "-h"), spade_here(name, "--help").stdout
    lines = short.stdout.splitlines()
    assert short.returncode == 0 and len(lines) < 24 and max(map(len, lines)) <= 80
    command = importlib.import_module(f"spade_cli.cli.{name}").command
    flags = {flag for option in command.params for flag in option.opts if flag.startswith("--")} | {"--help"}
    assert _listed(short.stdout) <= flags == _listed(full)
