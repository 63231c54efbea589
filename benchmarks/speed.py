"""The speed of whole processes beside ffmpeg's adeclip, recording by recording.

adeclip's time varies threefold with the sound, so a sum would be that of its slowest recording. Each is
repeated to one length and timed by itself, and the table gives the median over recordings and their range.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import harness
import numpy as np
import soundfile as sf

DECLIPPERS = ("adeclip", "fast", "balanced")
SPEECH_HZ = 16000


class Result(NamedTuple):
    times_real_time: float
    times_adeclip: float
    peak_mb: float
    gain_db: float


def race(path: Path, rate_hz: int, percent: float, length_s: float, runs: int) -> dict[str, Result]:
    """Each declipper's median run. At full scale adeclip repairs next to nothing, so this clips at half."""
    sound = harness.read_at(path, rate_hz)
    clean = np.resize(harness.overdriven(sound, percent) / 2, (round(length_s * rate_hz), sound.shape[1]))
    costs: dict[str, list[harness.Cost]] = {name: [] for name in DECLIPPERS}
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.wav")
        targets = {name: Path(scratch, f"{name}.wav") for name in DECLIPPERS}
        harness.write_pcm16(source, np.clip(clean, -0.5, 0.5), rate_hz)
        for name in DECLIPPERS * runs:  # by turns, so that a slow spell of the machine meets them all
            targets[name].unlink(missing_ok=True)
            costs[name].append(harness.run(harness.command(name, source, targets[name])))
        before_db = harness.sdr_db(clean, harness.read(source))
        gains_db = {name: harness.sdr_db(clean, harness.read(at)) - before_db for name, at in targets.items()}
    usual = {name: sorted(own)[runs // 2] for name, own in costs.items()}
    return {
        name: Result(length_s / wall_s, usual["adeclip"].wall_s / wall_s, peak_mb, gains_db[name])
        for name, (wall_s, peak_mb) in usual.items()
    }


def spread(values: Iterable[float], decimals: int) -> str:
    values = sorted(values)
    middle, least, most = (f"{value:.{decimals}f}" for value in (median(values), values[0], values[-1]))
    return middle if least == most else f"{middle} ({least} to {most})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", nargs="*", type=Path, help="clean recordings (default: synthetic music)")
    parser.add_argument(
        "--speech",
        nargs="+",
        type=Path,
        default=[harness.SAMPLES / "speech_clean.wav"],
        help="clean recordings, which are resampled to 16 kHz (default: synthetic speech)",
    )
    parser.add_argument("--percent", nargs="+", type=float, default=[1], help="of the samples that clip")
    parser.add_argument("--seconds", type=float, default=60, help="the length of each recording")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if not shutil.which("ffmpeg"):
        sys.exit("this benchmark needs ffmpeg on PATH")
    music = options.music or [harness.SAMPLES / "music_clean.wav"]
    sounds = {
        "Music": [(path, sf.info(path).samplerate) for path in music],
        "Speech, 16 kHz": [(path, SPEECH_HZ) for path in options.speech],
    }

    print("| Sound | Clipped | Declipper | Times real time | Times adeclip | Peak memory, MB | ΔSDR, dB |")
    print("| --- " * 7 + "|")
    for label, recordings in sounds.items():
        for percent in options.percent:
            races = [race(*recording, percent, options.seconds, options.runs) for recording in recordings]
            for name in DECLIPPERS:
                columns = zip(*(results[name] for results in races), strict=True)
                cells = map(spread, columns, (0, 1, 0, 1))
                print(f"| {label} | {percent:g} % | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
