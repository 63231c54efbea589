"""A folder of clean recordings, split into those to train on and those held out."""

import zlib
from pathlib import Path

import click
import numpy as np
import soundfile as sf
import soxr
from numpy.random import Generator
from numpy.typing import NDArray

Sound = NDArray[np.float64]
"""Shaped (channels, samples)."""

# `notes` holds single notes of instruments, and `hits` single strokes; both are arranged into pieces.
FOLDERS = ("speech", "music", "other", "notes", "hits")
_SUFFIXES = (".flac", ".wav", ".ogg")
_HELD_OUT_ONE_IN = 10


def is_held_out(path: Path) -> bool:
    """By the name up to a double underscore in `speech`, so that a speaker is on one side only."""
    source = path.stem.split("__")[0] if path.parent.name == "speech" else path.stem
    return zlib.crc32(source.encode()) % _HELD_OUT_ONE_IN == 0


class Corpus:
    def __init__(self, root: Path, *, held_out: bool) -> None:
        self._files: dict[str, list[Path]] = {}
        self._chances: dict[str, NDArray[np.float64]] = {}
        for folder in FOLDERS:
            paths = sorted(path for path in (root / folder).glob("*") if path.suffix in _SUFFIXES)
            if paths := [path for path in paths if is_held_out(path) == held_out]:
                # The root keeps a few long recordings from crowding out many short ones.
                weights = np.sqrt([sf.info(path).duration for path in paths])
                self._files[folder], self._chances[folder] = paths, weights / weights.sum()

    def has(self, folder: str) -> bool:
        return folder in self._files

    def pick(self, random: Generator, folder: str) -> Path:
        return self._files[folder][random.choice(len(self._files[folder]), p=self._chances[folder])]


def to_train_on(root: Path) -> Corpus:
    """The recordings that are not held out. A folder without any is refused."""
    seen = Corpus(root, held_out=False)
    if not any(map(seen.has, FOLDERS)):
        raise click.UsageError(f"{root} has no recordings in folders named {', '.join(FOLDERS)}")
    return seen


def excerpt(random: Generator, path: Path, rate_hz: int, length: int, speed: float) -> Sound:
    """At most `length` samples from anywhere in the file, played at this speed."""
    with sf.SoundFile(path) as file:
        source_rate_hz = file.samplerate * speed
        frames = int(length * source_rate_hz / rate_hz) + 1
        file.seek(int(random.integers(max(file.frames - frames, 1))))
        samples = file.read(frames, dtype="float32", always_2d=True)[:, :2]
    sound: Sound = soxr.resample(samples, source_rate_hz, rate_hz)[:length].T.astype(np.float64)
    return sound / (np.sqrt(np.mean(sound**2)) + 1e-9)
