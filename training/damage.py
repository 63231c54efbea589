"""Overloads a clean sound in the ways that reach the declipper, and marks it as detection would."""

import io
from typing import NamedTuple

import numpy as np
import soundfile as sf
import soxr
from numpy.random import Generator
from numpy.typing import NDArray

from training.corpus import Sound
from training.synthetic import log_uniform

_CHANCES = {
    "flat": 0.66,
    "uneven": 0.08,
    "moving": 0.03,
    "coded": 0.09,
    "resampled": 0.04,
    "soft": 0.05,
    "noisy": 0.05,
}
_DEEPEST_LEVEL = 0.01  # of the peak


class Overload(NamedTuple):
    ideal: Sound  # what a perfect repair gives
    damaged: Sound
    marks: NDArray[np.int8]


def overload(random: Generator, clean: Sound, rate_hz: int) -> Overload:
    kind = str(random.choice(list(_CHANCES), p=list(_CHANCES.values())))
    if kind != "flat":
        share = log_uniform(random, 0.005, 0.4)
    else:
        share = random.uniform(0.15, 0.9) if random.random() < 0.22 else log_uniform(random, 4e-4, 0.3)
    x = clean / max(np.quantile(np.abs(clean), 1 - share), _DEEPEST_LEVEL * np.abs(clean).max())

    upper, lower = np.ones(x.shape[1]), -np.ones(x.shape[1])
    if kind == "uneven":
        lower *= random.choice([log_uniform(random, 0.5, 2), 100])
    elif kind == "moving":
        fader = np.where(np.arange(x.shape[1]) < random.integers(x.shape[1]), 1, log_uniform(random, 0.5, 2))
        x, upper, lower = x * fader, upper * fader, lower * fader
    y = np.clip(x, lower, upper)

    threshold = 1.0
    if kind == "coded":
        coded = _through_codec(random, y, rate_hz)
        x, y, threshold = x * np.sum(coded * y) / np.sum(y * y), coded, random.uniform(0.72, 0.95)
    elif kind == "resampled":
        high = np.clip(soxr.resample(x.T, 1, 3), -1, 1)
        y, threshold = soxr.resample(high, 3, 1).T, random.uniform(0.8, 0.98)
    elif kind == "soft":
        hardness = log_uniform(random, 4, 20)
        y, threshold = x / (1 + np.abs(x) ** hardness) ** (1 / hardness), random.uniform(0.75, 0.97)
    elif kind == "noisy":
        hiss = log_uniform(random, 1e-4, 2e-2)
        y, threshold = y + hiss * random.standard_normal(y.shape), 1 - random.uniform(3, 8) * hiss
    marks = (y >= threshold * upper).astype(np.int8) - (y <= threshold * lower)
    return Overload(x, y, marks)


def _through_codec(random: Generator, y: Sound, rate_hz: int) -> Sound:
    file = io.BytesIO()
    container = random.choice(["MP3", "OGG"])
    sf.write(file, y.T / 2, rate_hz, format=container, compression_level=random.uniform(0.2, 0.85))
    file.seek(0)
    decoded = 2 * sf.read(file, always_2d=True)[0].T[:, : y.shape[1]]
    return np.pad(decoded, ((0, 0), (0, y.shape[1] - decoded.shape[1])))
