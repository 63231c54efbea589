"""Overloads a clean sound in the ways that reach the declipper, and marks it as detection would."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spade_cli.damage.simulate import Take
from training.corpus import Sound
from training.synthetic import log_uniform, soft_clipped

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


def overload(random: Generator, clean: Sound, rate_hz: int, *, heavy: bool = False) -> Overload:
    kind = "flat" if heavy else str(random.choice(list(_CHANCES), p=list(_CHANCES.values())))
    if heavy:
        share = _share_for_sdr(clean, log_uniform(random, 0.7, 11))
    elif kind != "flat":
        share = log_uniform(random, 0.005, 0.4)
    else:
        share = random.uniform(0.15, 0.9) if random.random() < 0.22 else log_uniform(random, 4e-4, 0.3)
    level = max(np.quantile(np.abs(clean), 1 - share), _DEEPEST_LEVEL * np.abs(clean).max())
    hot = Take.of(clean.T, rate_hz, random).scaled(1 / level)
    lower = -random.choice([log_uniform(random, 0.5, 2), 100]) if kind == "uneven" else -1
    take, threshold = hot.clipped(lower), 1.0

    if kind == "moving":
        is_early = np.arange(clean.shape[1])[:, None] < random.integers(clean.shape[1])
        take = take.scaled(np.where(is_early, 1, log_uniform(random, 0.5, 2)))
    elif kind == "coded":
        kbit_s = max(rate_hz / 1100, 20) * log_uniform(random, 1, 4)
        codec = "mp3" if random.random() < 0.7 else "vorbis"
        take, threshold = take.scaled(0.5).coded(codec, kbit_s).scaled(2), random.uniform(0.72, 0.95)
    elif kind == "resampled":
        take, threshold = hot.resampled(3 * rate_hz).clipped().resampled(rate_hz), random.uniform(0.8, 0.98)
    elif kind == "soft":
        hardness = log_uniform(random, 4, 20)
        take = hot.bent(lambda x: soft_clipped(x, hardness))
        threshold = random.uniform(0.75, 0.97)
    elif kind == "noisy":
        hiss = log_uniform(random, 1e-4, 2e-2)
        take, threshold = take.with_hiss(20 * np.log10(hiss)), 1 - random.uniform(3, 8) * hiss
    y = take.recorded
    # Exact tops have their true marks; the others get those of a plain threshold.
    marks = take.marks if threshold == 1 else (y >= threshold).astype(np.int8) - (y <= -threshold)
    return Overload(take.ideal.T, y.T, marks.T)


def _share_for_sdr(clean: Sound, sdr_db: float) -> float:
    """The share of the samples that clip, when clipping leaves this SDR."""
    sizes = np.sort(np.abs(clean), axis=None)[::-1]
    counts = np.arange(1, len(sizes) + 1)
    lost = np.cumsum(sizes**2) - 2 * sizes * np.cumsum(sizes) + counts * sizes**2
    return float(np.mean(lost < np.sum(sizes**2) * 10 ** (-sdr_db / 10)))
