"""What the benchmarks share: clipping on purpose, and running a declipper as a process of its own."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile as sf

from spade_cli.arrays import Samples
from spade_cli.damage.simulate import Take
from spade_cli.measure.sdr import energy, ratio_db

SAMPLES = Path(__file__).resolve().parents[1] / "sample_audio"
SPADE = Path(sys.executable).with_name("spade")
SPEED_PERCENTS = (0.1, 1, 5)

Command = Sequence[str | Path]


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float


def command(declipper: str, source: Path, target: Path) -> Command:
    """`declipper` is adeclip, a preset, or "limit" for `--gain limit`. All write floats at 0 dB."""
    if declipper == "adeclip":
        return [
            "ffmpeg",
            "-nostdin",
            "-v",
            "error",
            "-y",
            "-i",
            source,
            "-af",
            "adeclip",
            "-c:a",
            "pcm_f32le",
            target,
        ]
    if declipper == "limit":
        return [SPADE, "declip", "-qf", source, target, "--format", "float", "--gain", "limit"]
    return [SPADE, "declip", "-qf", source, target, "--format", "float", "--gain", "0", "--preset", declipper]


# A child starts with its parent's peak memory, so a small go-between starts it and reports.
_GO_BETWEEN = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run(words: Command, **environment: str) -> Cost:
    done = subprocess.run(
        [sys.executable, "-S", "-c", _GO_BETWEEN, *words],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return Cost(*map(float, done.stdout.split()[-2:]))


def read(path: Path) -> Samples:
    return sf.read(path, always_2d=True)[0]


def read_at(path: Path, rate_hz: int) -> Samples:
    return Take.of(read(path), sf.info(path).samplerate).resampled(rate_hz).recorded


def music(rate_hz: int) -> Samples:
    """The synthetic sample, at this rate."""
    return read_at(SAMPLES / "music_clean.wav", rate_hz)


def write_pcm16(path: Path, samples: Samples, rate_hz: int) -> None:
    sf.write(path, np.clip(np.round(samples * 32768), -32768, 32767).astype(np.int16), rate_hz)


def overdriven(clean: Samples, percent: float) -> Samples:
    """Scaled so that this share of the samples lies beyond ±1."""
    return clean / np.quantile(np.abs(clean), 1 - percent / 100)


def joined(paths: Sequence[Path], percent: float) -> tuple[Samples, int]:
    """The recordings in a row, and their rate. This share of each lies beyond ±0.5.

    At full scale adeclip repairs next to nothing, which would be no race.
    """
    if len({(sf.info(path).samplerate, sf.info(path).channels) for path in paths}) > 1:
        sys.exit("the recordings must share one sample rate and channel count")
    return np.concatenate([overdriven(read(path), percent) / 2 for path in paths]), sf.info(
        paths[0]
    ).samplerate


def sdr_db(clean: Samples, other: Samples) -> float:
    return ratio_db(energy(clean), energy(clean - other))
