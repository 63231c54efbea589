"""`spade stream` in pipes, and the commands of its guide."""

import io
import os
import re
import shlex
import shutil
import signal
import struct
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from overloading import RATE_HZ, hot, stored
from signals import music

from spade_cli import Stream
from spade_cli.cli import run

ROOT = Path(__file__).resolve().parents[2]
RAW = ("--raw", "f32le", "--rate", RATE_HZ, "--channels", 1)
CLEAN = music(0.3, channels=2)
DAMAGED = stored(hot(5, seconds=0.5).clip(-1, 1)).astype("<f4")
GUIDE = (ROOT / "docs/guides/live.md").read_text()
NEED_NO_SOUND_CARD = re.findall(r"^(?:ffmpeg|sox) .*\| spade stream.*", GUIDE, re.MULTILINE)
NEED_A_SOUND_CARD = re.findall(r"^(?:arecord|rec) .*\| spade stream.*", GUIDE, re.MULTILINE)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


def wav(samples, subtype="PCM_16", **options):
    sf.write(file := io.BytesIO(), samples, RATE_HZ, subtype, **{"format": "WAV"} | options)
    return file.getvalue()


def samples_in(data):
    return sf.read(io.BytesIO(data), always_2d=True)[0]


@pytest.fixture
def stream(tmp_path, monkeypatch, capsys):
    """Run the command in this process, between two files. Appending leaves it no way back, as in a pipe."""
    monkeypatch.setattr("spade_cli.cli.stream.install", lambda _: None)

    def call(data, *flags, mode="w"):
        source, target = tmp_path / "in", tmp_path / "out"
        source.write_bytes(data)
        with source.open() as stdin, target.open(mode) as stdout, monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", stdin)
            patch.setattr(sys, "stdout", stdout)
            earlier = set(threading.enumerate())
            status = run(["stream", *map(str, flags)])
            # A reader that outlived its file would take bytes from the next one with that descriptor.
            for thread in set(threading.enumerate()) - earlier:
                if "_fill" in thread.name:
                    thread.join(5)
        return subprocess.CompletedProcess(flags, status, target.read_bytes(), capsys.readouterr().err)

    return call


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32"])
@pytest.mark.parametrize("options", [{}, {"format": "WAVEX"}, {"endian": "BIG"}])
def test_a_clean_wav_comes_back_byte_for_byte(stream, subtype, options):
    data = wav(CLEAN, subtype, **options)
    assert stream(data).stdout == data


@pytest.mark.parametrize("options", [{"subtype": "FLOAT"}, {"subtype": "ULAW"}, {"format": "RF64"}])
def test_other_wavs_keep_their_samples(stream, options):
    data = wav(CLEAN, **options)
    assert np.array_equal(samples_in(stream(data).stdout), samples_in(data))


@pytest.mark.parametrize("raw", ["s16le", "s24le", "s32le"])
def test_raw_samples_keep_their_format(stream, raw):
    data = wav(CLEAN, f"PCM_{raw[1:3]}", format="RAW", endian="LITTLE")
    assert stream(data, "--raw", raw, "--rate", RATE_HZ, "--channels", 2).stdout == data


@pytest.mark.parametrize(
    ("total", "audio"), [(0, 0), (36, 0), (436, 400), (9000, 400), (2**32 - 1, 2**32 - 1)]
)
def test_unknown_or_wrong_sizes_are_fine(stream, total, audio):
    data = wav(CLEAN)
    done = stream(
        b"RIFF" + struct.pack("<I", total) + data[8:40] + struct.pack("<I", audio) + data[44:], "-q"
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, data, "")


def test_chunks_after_the_audio_are_never_taken_for_sound(stream):
    body = wav(CLEAN)[8:] + b"LIST\x04\0\0\0INFO"
    data = b"RIFF" + struct.pack("<I", len(body)) + body
    piped = stream(data, mode="a")
    assert piped.stdout[40:] == b"\xff" * 4 + wav(CLEAN)[44:]
    assert "metadata after the audio" in piped.stderr
    assert stream(data).stdout == data


def test_a_partial_frame_is_told_of(stream):
    done = stream(bytes(4 * 100 + 3), *RAW)
    assert (done.returncode, len(done.stdout)) == (0, 400)
    assert "partial frame" in done.stderr


def test_the_sound_before_a_nan_is_written(stream):
    done = stream(np.array([0.25] * 160 + [np.nan, 0], "<f4").tobytes(), *RAW)
    assert (done.returncode, done.stdout) == (1, np.full(160, 0.25, "<f4").tobytes())
    assert re.fullmatch(r"spade: error: standard input: .*NaN.* 0\.010 s.*\n", done.stderr)


def test_peaks_that_clip_again_are_told_of(stream):
    assert "clip again" in stream(wav(DAMAGED), "--gain", 0).stderr
    assert "warning" not in stream(wav(DAMAGED)).stderr


@pytest.mark.parametrize(
    ("data", "flags", "status", "cause"),
    [
        (b"", (), 1, "empty"),
        (bytes(99), (), 1, "--raw"),
        (wav(CLEAN)[:30], (), 1, "ends within"),
        (wav(CLEAN, "IMA_ADPCM"), (), 1, "compressed"),
        (b"", ("--raw", "s16le", "--channels", 1), 2, "--rate"),
        (b"", ("--rate", 8000), 2, "--raw"),
        (b"", ("--latency", 1001), 2, "--latency"),
    ],
    ids=range(7),
)
def test_bad_input_gets_one_line(stream, data, flags, status, cause):
    done = stream(data, *flags)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, b"", 1)
    assert cause in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_sound_comes_while_the_input_is_open_and_a_signal_flushes_the_rest(start_spade, number):
    process = start_spade("stream", "--no-live", *RAW, stdin=subprocess.PIPE, text=False)
    data, in_python = DAMAGED.tobytes(), Stream(RATE_HZ, 1)
    for start in range(0, len(data), 777):
        process.stdin.write(data[start : start + 777])
        process.stdin.flush()
    early = process.stdout.read(len(data) - 4 * in_python.latency_frames)
    process.send_signal(number)
    assert early + process.stdout.read() == in_python.process(DAMAGED).tobytes() + in_python.flush().tobytes()
    assert process.wait() == 128 + number


def test_a_reader_that_leaves_ends_it_quietly(start_spade):
    process = start_spade("stream", *RAW, stdin=subprocess.PIPE, text=False)
    process.stdout.close()
    process.stdin.write(DAMAGED.tobytes())
    process.stdin.flush()
    assert (process.wait(), process.stderr.read()) == (141, b"")


def test_a_terminal_shows_the_level_and_the_load(spade):
    ours, theirs = os.openpty()
    spade("stream", *RAW, "--threshold", 0.5, input=DAMAGED.tobytes(), text=False, stderr=theirs)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert re.search(r"\r0:00:00  peak .* dBFS  load .* %  repairing .* plain clipping.*\rRepaired ", shown)


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """A second of each sample, in the working folder."""
    for path in (ROOT / "sample_audio").glob("*_clipped.*"):
        sf.write(tmp_path / path.name, *sf.read(path, frames=sf.info(path).samplerate, dtype="int16"))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("line", NEED_NO_SOUND_CARD, ids=lambda line: line.split()[-1])
def test_the_commands_of_the_guide(samples, line):
    if not shutil.which(program := line.split()[0]):
        pytest.skip(f"needs {program}")
    spade = f'spade() {{ {shlex.quote(sys.executable)} -m spade_cli "$@"; }}'
    subprocess.run(["bash", "-c", f"set -o pipefail; {spade}; {line}"], check=True, stdin=subprocess.DEVNULL)
    before, target = sf.read(re.search(r"\w+_clipped\.\w+", line)[0])[0], line.split()[-1]
    after = np.fromfile(target, "<i2") / 32768 if target.endswith(".raw") else sf.read(target)[0]
    assert after.shape == before.shape
    assert np.count_nonzero(after == after.max()) < np.count_nonzero(before == before.max()) / 4


@pytest.mark.parametrize("line", NEED_A_SOUND_CARD, ids=["listen", "arecord", "rec"])
def test_the_microphone_commands_of_the_guide(samples, line):
    """Shell functions stand in for the recorder and the player."""
    spade = f'spade() {{ {shlex.quote(sys.executable)} -m spade_cli "$@"; }}'
    devices = "arecord() { cat speech_clipped.wav; }; rec() { arecord; }; aplay() { cat > take.wav; }"
    subprocess.run(["bash", "-c", f"set -o pipefail; {spade}; {devices}; {line}"], check=True)
    before, after = sf.read("speech_clipped.wav")[0], sf.read("take.wav")[0]
    assert after.shape == before.shape and after.max() > before.max()


def test_the_python_of_the_guide(samples):
    exec(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1], {})
    before, after = sf.read("speech_clipped.wav")[0], sf.read("from-stream.wav")[0]
    assert after.shape == before.shape
    assert after.max() > before.max()
