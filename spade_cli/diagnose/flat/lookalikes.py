"""Sounds that have flat tops of their own."""

import numpy as np

from spade_cli.arrays import Floats, Indices, quantile, runs_of
from spade_cli.diagnose.flat.polarity import Polarity


def is_square(polarity: Polarity, starts: Indices, stops: Indices) -> bool:
    """Whether these runs are the tops of a square or pulse wave, which jumps from one level to another."""
    lengths = stops - starts
    if lengths.max() == 1:
        return False
    edges = np.concatenate([starts, stops - 1])
    level = polarity.samples[edges]
    height = level - polarity.centre
    outward = np.repeat([-1, 1], len(starts))
    first, second, third = (polarity.at(edges + away * outward) for away in (1, 2, 3))
    fall = level - third
    at_once = (fall > height / 2) & (np.maximum(abs(first - second), abs(second - third)) < 0.05 * fall)
    if at_once.mean() > 0.92 or (len(edges) < 30 and at_once.mean() > 0.6):
        return True
    # A band-limited edge takes a sample or two, but so does heavy clipping. Only a wave repeats itself.
    usual = quantile(lengths)
    steady = len(lengths) >= 8 and usual >= 6 and np.mean(abs(lengths - usual) <= 1) > 0.9
    return bool(steady and np.mean(level - second > 1.2 * height) > 0.5)


def is_held(polarity: Polarity, starts: Indices, stops: Indices) -> bool:
    """Whether these runs are steps of a staircase, as in audio upsampled by repeating each sample."""
    before, after = (
        polarity.at(starts - 1) == polarity.at(starts - 2),
        polarity.at(stops) == polarity.at(stops + 1),
    )
    return bool(np.mean(before & after) > 0.9)


def lower_crests_share(polarity: Polarity, level: float) -> float:
    """How many crests stop well short of the level. Many do in a recording, and next to none in a tone."""
    height = level - polarity.centre
    starts, _ = runs_of(polarity.samples > polarity.centre + 0.3 * height)
    return float(np.mean(np.maximum.reduceat(polarity.samples, starts) < polarity.centre + 0.8 * height))


def soft_knee(polarity: Polarity, depths: Floats, top: float) -> float | None:
    """Where soft saturation sets in, or None if the samples at these depths do not look saturated."""
    height = top - polarity.centre
    near, middle, far = np.diff(np.searchsorted(depths, height * np.array([0.005, 0.02, 0.08, 0.32])))
    if near >= 50 and near > 0.6 * middle and middle > 0.55 * far:
        return top - 0.4 * height
    return None


def is_stairs(values: Floats, height: float) -> bool:
    """Whether these rising values are hiss of a few coarse codes, perhaps dithered since."""
    gaps = np.diff(values)
    wide = np.flatnonzero(gaps > height / 8)
    if len(values) < 100 or not len(wide):
        return False
    return bool(gaps[wide].sum() > 0.9 * (values[-1] - values[0]) and wide[-1] > len(values) / 2)
