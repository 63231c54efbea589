"""Severity without the whole repair.

A few cells (quarter seconds) are repaired, and the rest is extrapolated from the runs of clipped samples.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from spade_cli.arrays import Floats, Indices, Samples, runs_of
from spade_cli.diagnose import Plan
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.pipeline.excerpt import pieces_in, surrounded
from spade_cli.pipeline.executor import repaired
from spade_cli.pipeline.scope import Scope
from spade_cli.pipeline.severity import Meter
from spade_cli.pipeline.trimming import cut, with_regions
from spade_cli.restore import Settings, restore

_CELLS_PER_DRAW = 24
_FEWEST_DRAWS, _MOST_DRAWS = 4, 40
_MARGIN_S = 0.125  # half the longest window of the preset
_RUN_EXPONENT = 2.0  # a longer run has lost more samples, and more of each
_LONGEST_RUN_S = 0.005  # beyond which it is no deeper


def sampled(told: Plan, executed: Plan, chunks: Iterable[Samples], scope: Scope | None) -> Meter:
    """Reads `chunks` once. `told` is the plan that is reported; `executed` adds its context."""
    whole, sample = (Meter(rate_hz=told.rate_hz, channels=told.channels, frames=told.frames) for _ in "ab")
    size, store = whole.cell_frames, MarkStore()
    weights = _weights(told, whole)
    cells, draws = _drawn(weights.sum(axis=1))
    spans = (range(cell * size, (cell + 1) * size) for cell in cells.tolist())
    windows = surrounded(spans, round(_MARGIN_S * told.rate_hz), range(told.frames))

    def metered() -> Iterator[Samples]:
        position = 0
        for chunk in chunks:
            whole.add(chunk, chunk, position)
            position += len(chunk)
            yield chunk

    stream = metered()
    for window, pieces in groupby(pieces_in(stream, windows), key=lambda piece: piece[0]):
        plan = with_regions(executed, cut(executed.regions_in(window), window, store, shift=-window.start))
        position = window.start
        for before, after in repaired(
            plan,
            [np.concatenate([samples for _, samples in pieces])],
            range(len(window)),
            lambda marked: restore(marked, rate_hz=told.rate_hz, settings=Settings(preset="fast")),
        ):
            sample.add(before, scope.confined(before, after, position) if scope else after, position)
            position += len(before)
    deque(stream, maxlen=0)

    # A cell that was drawn often stands out, and says little of the rest.
    for total, measured in (
        (whole.change, sample.change[cells]),
        (whole.signal, sample.signal[cells] - whole.signal[cells]),
    ):
        added = weights * np.average(measured.sum(axis=1) / weights[cells].sum(axis=1), weights=1 / draws)
        added[cells] = measured
        total += np.maximum(added, -0.9 * total)
    return whole


def _weights(plan: Plan, meter: Meter) -> Floats:
    """Roughly in proportion to the energy that each cell of each channel has lost."""
    weights = np.zeros_like(meter.change)
    for region in plan.regions:
        damage = region.damage.get(slice(0, len(region.frames)))
        for channel, column in zip(region.channels, damage.T, strict=True):
            starts, stops = runs_of(column != 0)
            depths = np.minimum(stops - starts, _LONGEST_RUN_S * plan.rate_hz) ** (_RUN_EXPONENT - 1)
            lost = (stops - starts) * depths * (region.height or 1) ** 2
            np.add.at(weights[:, channel], (starts + region.frames.start) // meter.cell_frames, lost)
    return weights


def _drawn(weights: Floats) -> tuple[Indices, Indices]:
    """Systematic sampling in proportion to weight: the cells, and how often each was drawn."""
    draws = min(max(len(weights) // _CELLS_PER_DRAW, _FEWEST_DRAWS), _MOST_DRAWS)
    order = np.argsort(weights, kind="stable")
    sums = np.cumsum(weights[order])
    counts = np.bincount(order[sums.searchsorted((np.arange(draws) + 0.5) / draws * sums[-1])])
    return np.flatnonzero(counts), counts[counts > 0]
