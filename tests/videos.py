"""Tiny videos with synthetic sound, made and measured by the real ffmpeg."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import signals
import soundfile as sf

needs_ffmpeg = pytest.mark.skipif(
    not (shutil.which("ffmpeg") and shutil.which("ffprobe")), reason="needs ffmpeg"
)
RATE_HZ = 48_000


def ffmpeg(*arguments):
    command = ["ffmpeg", "-v", "error", "-nostdin", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def probe(path, *sections):
    command = [
        "ffprobe",
        "-v",
        "error",
        "-of",
        "json",
        "-show_streams",
        "-show_format",
        *sections,
        f"file:{path}",
    ]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def sound(name, *, percent=3, seconds=1, channels=1, seed=0, rate_hz=RATE_HZ, level=1.0):
    """Write a WAV with `percent` of it clipped at `level`, and return the sound as it was before."""
    clean = signals.music(seconds, rate_hz, channels, seed)
    clean *= level / (signals.clip_percent(clean, percent)[1] if percent else 1.8)
    sf.write(name, np.clip(clean, -level, level), rate_hz, "PCM_16")
    return clean


def video(name, flags="", *, late_s=0, **kind):
    """A video of `sound(**kind)`, which is returned. `flags` are ffmpeg's, after the two inputs."""
    clean = sound("sound.wav", **kind)
    picture = ["-f", "lavfi", "-i", f"testsrc=s=32x32:r=10:d={kind.get('seconds', 1) + late_s}"]
    codec = ["-c:v", "libvpx"] if name.endswith(".webm") else ["-c:v", "mpeg4", "-bf", "1"]
    words = flags.split()
    more_inputs = max((at + 2 for at, word in enumerate(words) if word == "-i"), default=0)
    inputs = [*picture, "-itsoffset", late_s, "-i", "sound.wav", *words[:more_inputs]]
    ffmpeg(*inputs, "-map", "0", "-map", "1", *codec, "-pix_fmt", "yuv420p", *words[more_inputs:], name)
    Path("sound.wav").unlink()
    return clean


def checksum(path, stream="v:0"):
    return ffmpeg("-i", f"file:{path}", "-map", f"0:{stream}", "-c", "copy", "-f", "md5", "-")


class Played:
    """A track as a player has it: the samples, and when each is due after the first picture."""

    def __init__(self, path, track=0):
        found = probe(path, "-show_frames")
        self.entry = [each for each in found["streams"] if each["codec_type"] == "audio"][track]
        self.rate_hz = int(self.entry["sample_rate"])
        data = ffmpeg("-i", f"file:{path}", "-map", f"0:a:{track}", "-f", "f32le", "-")
        self.samples = np.frombuffer(data, "<f4").reshape(-1, self.entry["channels"]).astype(float)
        pictures = [frame for frame in found["frames"] if frame["media_type"] == "video"]
        zero_s = float(pictures[0]["best_effort_timestamp_time"]) if pictures else 0
        frames = [frame for frame in found["frames"] if frame.get("stream_index") == self.entry["index"]]
        self._times_s = np.concatenate(
            [
                float(frame["best_effort_timestamp_time"])
                - zero_s
                + np.arange(frame["nb_samples"]) / self.rate_hz
                for frame in frames
            ]
        )

    def find(self, wanted):
        """The frame at which `wanted` lies, by correlation."""
        size, ours = 2 * len(self.samples), np.diff(self.samples[:, 0])
        spectrum = np.fft.rfft(ours, size) * np.fft.rfft(np.diff(wanted[:, 0]), size).conj()
        return int(np.fft.irfft(spectrum, size)[: len(ours)].argmax())

    def time_of(self, wanted):
        return self._times_s[self.find(wanted)]

    def sdr_db(self, wanted, gain_db=0):
        start = self.find(wanted)
        return signals.sdr_db(wanted, self.samples[start : start + len(wanted)] / 10 ** (gain_db / 20))
