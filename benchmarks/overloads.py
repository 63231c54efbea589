"""Overload clean recordings in the ways that reach users, repair them with no flag, and print the ΔSDR.

Each way takes a signal whose overs lie beyond ±1, and returns what a perfect repair would give, the damaged
signal, and their rate. With --clean the signal has no overs, and the files that change are counted instead.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import harness
import numpy as np
import soundfile as sf

from spade_cli.arrays import Samples

Way = Callable[[Samples, int], tuple[Samples, Samples, int]]


def through_ffmpeg(samples: Samples, rate_hz: int, *steps: str, to_hz: int | None = None) -> Samples:
    """Each step is a file name's ending and ffmpeg's options for it."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "in.wav")
        sf.write(path, samples, rate_hz, "FLOAT")
        for number, step in enumerate([*steps, f"wav -c:a pcm_f32le -ar {to_hz or rate_hz}"]):
            ending, *options = step.split()
            source, path = path, Path(scratch, f"{number}.{ending}")
            subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-i", source, *options, path], check=True)
        return harness.read(path)


def with_hiss(samples: Samples, level_db: float) -> Samples:
    return samples + np.random.default_rng(0).normal(0, 10 ** (level_db / 20), samples.shape)


def coded(*steps: tuple[str, int], level: float = 1.0) -> Way:
    """Each step is an ending and kbit/s for each channel."""

    def way(x: Samples, rate_hz: int) -> tuple[Samples, Samples, int]:
        clipped, decoded = level * x.clip(-1, 1), np.zeros(x.shape)
        options = (f"{ending} -b:a {kbit * x.shape[1]}k" for ending, kbit in steps)
        result = through_ffmpeg(clipped, rate_hz, *options)[: len(x)]
        decoded[: len(result)] = result
        return x * level * np.vdot(decoded, clipped) / np.vdot(clipped, clipped), decoded, rate_hz

    return way


def resampled(x: Samples, rate_hz: int) -> tuple[Samples, Samples, int]:
    fine = through_ffmpeg(x, rate_hz, to_hz=96000)
    ideal, damaged = (through_ffmpeg(signal, 96000, to_hz=16000) for signal in (fine, fine.clip(-1, 1)))
    return ideal, damaged, 16000


def filtered(response: Callable[[np.ndarray], np.ndarray]) -> Way:
    """`response` takes j times the frequency in hertz."""

    def way(x: Samples, rate_hz: int) -> tuple[Samples, Samples, int]:
        size = 1 << (len(x) + rate_hz).bit_length()
        gains = 0.4 * response(1j * np.fft.rfftfreq(size, 1 / rate_hz))[:, None]
        spectra = np.fft.rfft([x, x.clip(-1, 1)], size, axis=1) * gains
        ideal, damaged = np.fft.irfft(spectra, axis=1)[:, : len(x)]
        return ideal, with_hiss(damaged, -80), rate_hz

    return way


def two_poles(s: np.ndarray, corner_hz: float) -> np.ndarray:
    """Butterworth's low-pass. Times (s / corner)², it is his high-pass."""
    return 1 / (1 + 2**0.5 * s / corner_hz + (s / corner_hz) ** 2)


def shaped(curve: Callable[[Samples], Samples], level: float = 1.0, hiss_db: float = -85) -> Way:
    return lambda x, rate_hz: (level * x, with_hiss(level * curve(x), hiss_db), rate_hz)


def with_knee(height: float) -> Callable[[Samples], Samples]:
    def curve(x: Samples) -> Samples:
        straight = x.clip(-height, height)
        return straight + (1 - height) * np.tanh((x - straight) / (1 - height))

    return curve


def flipped_beyond(height: float) -> Way:
    return shaped(lambda x: x.clip(-1, 1) * np.where(abs(x) >= height, -1, 1), hiss_db=-np.inf)


def mid_side(x: Samples, rate_hz: int) -> tuple[Samples, Samples, int]:
    mid = x[:, :1]
    side = (0.3 * np.roll(mid, rate_hz // 90) + 0.2 * np.roll(mid, rate_hz // 37)) * [1, -1]
    return 0.3 * (mid + side), 0.3 * (mid.clip(-1, 1) + side), rate_hz


def safety_track(x: Samples, rate_hz: int) -> tuple[Samples, Samples, int]:
    tracks = x[:, :1] * [1, 1 / 8]
    return tracks, with_hiss(tracks, -85).clip(-1, 1), rate_hz


# The share of samples beyond ±1 in per cent, and the way.
WAYS: dict[str, tuple[float, Way]] = {
    "Clipped": (5, shaped(lambda x: x.clip(-1, 1), hiss_db=-np.inf)),
    "AAC, 64 kbit/s": (5, coded(("m4a", 64))),
    "MP3, 96 kbit/s": (1, coded(("mp3", 96))),
    "Opus, 64 kbit/s": (5, coded(("opus", 64), level=0.7)),
    "Opus, then MP3": (30, coded(("opus", 64), ("mp3", 64), level=0.9)),
    "Resampled to 16 kHz": (5, resampled),
    "Crushed": (60, shaped(with_knee(0.85), 0.99)),
    "Capacitor, 20 Hz": (5, filtered(lambda s: s / (s + 20))),
    "Low-cut, 80 Hz": (5, filtered(lambda s: (s / 80) ** 2 * two_poles(s, 80))),
    "Low-pass, 2.1 kHz": (5, filtered(lambda s: 2122 / (s + 2122))),
    "Bass shelf, 6 dB": (5, filtered(lambda s: 0.6 * (s + 400) / (s + 200))),
    "Telephone band": (10, filtered(lambda s: (s / 300) ** 2 * two_poles(s, 300) * two_poles(s, 3400))),
    "Mid-side": (5, mid_side),
    "Saturated, tanh": (10, shaped(np.tanh, 0.8)),
    "Soft knee": (5, shaped(with_knee(0.7), 0.9)),
    "Lopsided": (5, shaped(lambda x: np.minimum(x, 0.6 * np.tanh(x.clip(0) / 0.6)).clip(-1), 0.9)),
    "Wrapped": (1, shaped(lambda x: (np.round(x * 32768) / 32768 + 1) % 2 - 1, hiss_db=-np.inf)),
    "Flipped": (2, flipped_beyond(1)),
    "Deepest overs flipped": (5, flipped_beyond(1.25)),
    "Safety track": (10, safety_track),
}
BEND_CLEAN_SOUND = ("Saturated, tanh", "Lopsided")


def repair(name: str, damaged: Samples, rate_hz: int) -> tuple[Samples, Samples]:
    """The damaged signal as it was stored, and its repair."""
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.wav"), Path(scratch, "out.wav")
        harness.write_pcm16(source, damaged, rate_hz)
        harness.run(harness.command(name, source, target))
        return harness.read(source), harness.read(target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--with", dest="name", default="balanced", help="a preset, or adeclip")
    parser.add_argument("--clean", action="store_true")
    options = parser.parse_args()
    sounds = [(harness.read(path), sf.info(path).samplerate) for path in options.recordings]
    for label, (percent, way) in WAYS.items():
        if options.clean and label in BEND_CLEAN_SOUND:
            continue
        gains, changed = [], 0
        for clean, rate_hz in sounds:
            x = 0.7 * clean / abs(clean).max() if options.clean else harness.overdriven(clean, percent)
            ideal, damaged, new_rate_hz = way(x, rate_hz)
            stored, restored = repair(options.name, damaged, new_rate_hz)
            changed += not np.array_equal(stored, restored)
            gains.append(harness.sdr_db(ideal, restored) - harness.sdr_db(ideal, stored))
        figures = f"{percent:g} % | {np.mean(gains):.1f} | {min(gains):.1f}"
        print(
            f"| {label} | {f'{changed} of {len(sounds)} changed' if options.clean else figures} |", flush=True
        )


if __name__ == "__main__":
    main()
