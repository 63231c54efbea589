"""Score a repair against the clean original, in two passes over three files."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Samples
from spade_cli.errors import SpadeError, UsageError
from spade_cli.io import Source, open_source
from spade_cli.measure.gain_finder import GainFinder
from spade_cli.measure.lockstep import LengthsDiffer, in_step
from spade_cli.measure.sdr import Score, energy
from spade_cli.text import named

FLOAT32_ROUNDING = 2.0**-22  # relative, with room for a gain applied in float32
DITHERED_ROUNDING = 1.6  # quantisation steps: half a step, triangular dither, and the error of the gain found


@dataclass
class Comparison:
    gain: float
    """What RESTORED was divided by."""
    whole: Score = field(default_factory=Score)
    clipped_only: Score = field(default_factory=Score)
    samples: int = 0
    clipped_samples: int = 0
    reliable_identical: bool = True
    reliable_changed: int = 0
    """By more than the gain and rounding explain."""
    largest_change: float = 0.0
    warnings: list[str] = field(default_factory=list)


def compare_files(
    clean: str | os.PathLike[str],
    clipped: str | os.PathLike[str],
    restored: str | os.PathLike[str],
    *,
    gain: float | None = None,
) -> Comparison:
    """`gain` is the factor that RESTORED is known to carry; None finds it."""
    paths = [os.fspath(path) for path in (clean, clipped, restored)]
    if paths.count("-") > 1:
        raise UsageError("only one of the three files can come from standard input")
    with ExitStack() as stack:
        sources = [stack.enter_context(open_source(path)) for path in paths]
        _require_equal(sources, [source.rate_hz for source in sources], "sample rates", "Hz")
        _require_equal(sources, [source.channels for source in sources], "channel counts", "channels")
        clipping, finder = _Clipping(*sources[:2]), GainFinder()
        for x, y, z in _chunks(sources):
            reliable = ~clipping.learn(x, y)
            finder.add(y[reliable], z[reliable])
        if gain is None:
            gain = finder.gain(step=sources[2].sample_format.step)
        comparison = _score(sources, clipping, gain)
        for source in {source.name: source for source in sources}.values():
            comparison.warnings += named(source.name, source.warnings)
    return comparison


class _Clipping:
    """Tells which samples were clipped, given the clean signal x and the clipped signal y."""

    def __init__(self, clean: Source, clipped: Source) -> None:
        self._step = clipped.sample_format.step
        requantised = clean.sample_format != clipped.sample_format
        self._rounding = DITHERED_ROUNDING * max(self._step, clean.sample_format.step) if requantised else 0.0
        # Per channel: the extremes of y, and how far x went.
        self._lowest, self._highest = (
            np.full((2, clean.channels), np.inf),
            np.full((2, clean.channels), -np.inf),
        )

    def learn(self, x: Samples, y: Samples) -> NDArray[np.bool_]:
        """Note the levels, and return the samples that were cut."""
        self._lowest = np.minimum(self._lowest, [x.min(axis=0), y.min(axis=0)])
        self._highest = np.maximum(self._highest, [x.max(axis=0), y.max(axis=0)])
        return self._cut(x, y)

    def mask(self, x: Samples, y: Samples) -> NDArray[np.bool_]:
        """Also counts what lies at a level, within one LSB: no declipper can tell that it was not cut."""
        lower = np.where(self._cut(*self._lowest), self._lowest[1] + self._step, -np.inf)
        upper = np.where(self._cut(*self._highest), self._highest[1] - self._step, np.inf)
        return self._cut(x, y) | (y <= lower) | (y >= upper)

    def _cut(self, x: Samples, y: Samples) -> NDArray[np.bool_]:
        return np.abs(x) * (1 - FLOAT32_ROUNDING) > np.abs(y) + self._rounding


def _score(sources: list[Source], clipping: _Clipping, gain: float) -> Comparison:
    step = sources[2].sample_format.step
    requantised = gain != 1 or sources[1].sample_format.step < step or not sources[1].sample_format.step
    rounding = DITHERED_ROUNDING * step / gain if requantised else 0.0
    result, reliable_energy, change_energy, overshoot_energy = Comparison(gain), 0.0, 0.0, 0.0
    for x, y, stored in _chunks(sources):
        z, clipped = stored / gain, clipping.mask(x, y)
        result.whole.add(x, y, z)
        result.clipped_only.add(x[clipped], y[clipped], z[clipped])
        result.samples += x.size
        result.clipped_samples += int(np.count_nonzero(clipped))

        reliable, change = y[~clipped], np.abs(z - y)[~clipped]
        beyond_rounding = change[change > rounding + FLOAT32_ROUNDING * np.abs(reliable)]
        result.reliable_identical &= np.array_equal(stored[~clipped], reliable)
        result.reliable_changed += len(beyond_rounding)
        result.largest_change = max(result.largest_change, float(beyond_rounding.max(initial=0)))
        reliable_energy += energy(reliable)
        change_energy += energy(change)
        overshoot_energy += energy(np.maximum(np.abs(y) - np.abs(x), 0))

    clean, damaged, restored = (source.name for source in sources)
    if overshoot_energy > 0.01 * result.whole.signal:  # clipping never makes a sample louder
        result.warnings.append(
            f"{damaged} is not {clean} with its peaks cut off; check the order of the files and their levels"
        )
    elif change_energy > 0.1 * reliable_energy > 0:
        result.warnings.append(
            f"{restored} is far from {damaged} even where nothing clipped; is it delayed or inverted?"
        )
    return result


def _chunks(sources: list[Source]) -> Iterator[tuple[Samples, ...]]:
    try:
        yield from in_step(*(source.chunks() for source in sources))
    except LengthsDiffer as error:
        _require_equal(sources, error.frames, "lengths", "frames")


def _require_equal(sources: list[Source], values: list[int], what: str, unit: str) -> None:
    if len(set(values)) > 1:
        each = ", ".join(f"{source.name} has {value}" for source, value in zip(sources, values, strict=True))
        raise SpadeError(f"the {what} differ: {each} {unit}; give three versions of one recording")
