"""Clip clean recordings, process them with ffmpeg and sox, repair them with no flag, and print the ΔSDR.

The marker was trained on this project's simulator, so those routes flatter it; these share no code with it.
"""

import argparse
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
import soundfile as sf

import spade_cli
from spade_cli.arrays import Floats

SECONDS, LONGEST_DELAY = 6, 4000
FFMPEG = ("ffmpeg", "-nostdin", "-v", "error", "-y", "-i")


class Pair(NamedTuple):
    recorded: Floats
    ideal: Floats  # what would have been recorded without the overload
    rate_hz: int


def processed(signal: Floats, rate_hz: int, program: str, words: str, suffix: str = "wav") -> Floats:
    with tempfile.TemporaryDirectory() as scratch:
        source, middle, target = (Path(scratch, name) for name in ("in.wav", f"coded.{suffix}", "out.wav"))
        sf.write(source, signal, rate_hz, "FLOAT")
        first = [*FFMPEG, source, *shlex.split(words), *["-c:a", "pcm_f32le"] * (suffix == "wav"), middle]
        subprocess.run(
            ["sox", "-V1", source, middle, *words.split()] if program == "sox" else first, check=True
        )
        subprocess.run([*FFMPEG, middle, "-ar", str(rate_hz), "-c:a", "pcm_f32le", target], check=True)
        return np.pad(sf.read(target)[0], (0, len(signal)))[: len(signal)]


def alike(program: str, words: str, pair: Pair) -> Pair:
    """A denoiser adapts to each of the two, so its ideal is only roughly right."""
    return Pair(*(processed(signal, pair.rate_hz, program, words) for signal in pair[:2]), pair.rate_hz)


def gained(program: str, words: str, pair: Pair) -> Pair:
    """The ideal gets the gain that the program gave the recording."""
    recorded = processed(pair.recorded, pair.rate_hz, program, words)
    gains = (recorded * pair.recorded + 1e-12) / (pair.recorded**2 + 1e-12)
    return Pair(recorded, pair.ideal * gains, pair.rate_hz)


def coded(suffix: str, words: str, pair: Pair) -> Pair:
    factor = 0.8 / abs(pair.recorded).max()
    recorded = processed(factor * pair.recorded, pair.rate_hz, "ffmpeg", words, suffix)
    spectra = (np.fft.rfft(signal, 2 * len(recorded)) for signal in (recorded, pair.recorded))
    delay = np.fft.irfft(next(spectra) * next(spectra).conj())[:LONGEST_DELAY].argmax()
    return Pair(np.roll(recorded, -delay), factor * pair.ideal, pair.rate_hz)


Step = Callable[[Pair], Pair]
ROUTES: dict[str, tuple[Step, ...]] = {
    "ffmpeg: highpass, equalizer": (partial(alike, "ffmpeg", "-af highpass=120,equalizer=2500:q:1:5"),),
    "ffmpeg: highpass, acompressor, MP3": (
        partial(alike, "ffmpeg", "-af highpass=70"),
        partial(gained, "ffmpeg", "-af acompressor=threshold=0.03:ratio=4"),
        partial(coded, "mp3", "-b:a 96k"),
    ),
    "ffmpeg: dynaudnorm, AAC": (
        partial(gained, "ffmpeg", "-af dynaudnorm=f=100:g=5"),
        partial(coded, "m4a", "-b:a 64k"),
    ),
    "ffmpeg: highpass, afftdn, Opus": (
        partial(alike, "ffmpeg", "-af highpass=100,afftdn"),
        partial(coded, "opus", "-b:a 40k"),
    ),
    "sox: bass, treble, compand": (
        partial(alike, "sox", "bass -5 treble 4"),
        partial(gained, "sox", "compand 0.01,0.2 -40,-30,-20,-18,0,-12"),
    ),
    "sox: reverb, Vorbis": (partial(alike, "sox", "reverb 30"), partial(coded, "ogg", "-q:a 3")),
    "sox: highpass, lowpass, µ-law": (
        partial(alike, "sox", "highpass 300 lowpass 3400"),
        partial(coded, "au", "-ar 8000 -c:a pcm_mulaw"),
    ),
}


def loudest_part(path: Path) -> tuple[Floats, int]:
    """In mono."""
    signal, rate_hz = harness.read(path).mean(axis=1), sf.info(path).samplerate
    parts = np.array_split(signal, max(len(signal) // (SECONDS * rate_hz), 1))
    return max(parts, key=lambda part: part.std()), rate_hz


def travelled(ideal: Floats, ceiling: float, rate_hz: int, steps: tuple[Step, ...]) -> Pair:
    pair = Pair(ideal.clip(-ceiling, ceiling), ideal, rate_hz)
    for step in steps:
        pair = step(pair)
    factor = 0.8 / abs(pair.recorded).max()
    return Pair(np.round(factor * pair.recorded * 32768) / 32768, factor * pair.ideal, rate_hz)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--percent", type=float, default=5, help="of the samples clip")
    options = parser.parse_args()
    sounds = [loudest_part(path) for path in options.recordings]
    print("| Route | Mean | Worst case | Under 1 dB | Unclipped files changed |\n" + "| --- " * 5 + "|")
    for name, steps in ROUTES.items():
        gains, changed = [], 0
        for signal, rate_hz in sounds:
            ideal = signal * 0.5 / abs(signal).max()  # sox clips at full scale
            ceiling = float(np.quantile(abs(ideal), 1 - options.percent / 100))
            hurt, spared = (travelled(ideal, level, rate_hz, steps) for level in (ceiling, np.inf))
            restored = spade_cli.declip(hurt.recorded, rate_hz, repair="auto")
            gains.append(harness.sdr_db(hurt.ideal, restored) - harness.sdr_db(hurt.ideal, hurt.recorded))
            changed += spade_cli.analyze(spared.recorded, rate_hz, repair="auto").verdict == "clipped"
        counts = f"{np.count_nonzero(np.less(gains, 1))} of {len(gains)} | {changed}"
        print(f"| {name} | {np.mean(gains):.1f} | {min(gains):.1f} | {counts} |", flush=True)


if __name__ == "__main__":
    main()
