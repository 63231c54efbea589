"""Makes a region of a passage in which no step is left to undo: its marks, its levels, and its trial."""

from collections.abc import Iterator
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, Samples, marked_places, overlap, quantile, sliced
from spade_cli.blocks import Block
from spade_cli.damage.passage import Passage, cheapest_path
from spade_cli.damage.step import LevelKind, Step
from spade_cli.diagnose import trial
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.diagnose.plan import WORTH_TELLING, Region
from spade_cli.diagnose.sightings import marks_of

_MOVING = 1.3  # between the high and the low tops of a region
_CHANGE, _MOST_LEVELS = 4.0, 40  # a new level must save this much, in nepers summed over cells
_RARE = 0.04  # of the marks: a polarity with fewer gets no level
_DOUBT = "Some peaks look a little as if they had been clipped and then processed further."


class Chain(NamedTuple):
    """What has been undone to arrive at a passage."""

    channels: tuple[int, ...]
    steps: tuple[Step, ...] = ()
    damage: Marks | None = None  # that of the steps
    confidence: float = np.inf
    doubt: str | None = None
    by_marker: bool = False  # whether the marker's marks join the exact ones


def regions_of(passage: Passage, chain: Chain, block: Block, store: MarkStore) -> Iterator[Region]:
    """One for each lasting level in the block's core, from its first damaged cell to its last."""
    seen = sliced(passage.frames)
    marks = marks_of(passage) if chain.by_marker else passage.exact[seen]
    damage = marks if chain.damage is None else np.where(chain.damage[seen], chain.damage[seen], marks)
    core = sliced(overlap(passage.frames, range(block.core.start, block.core.stop)), seen.start)
    hit = marked_places(damage[core]) // damage.shape[1] + core.start
    if not len(hit):
        return
    samples, cell = passage.samples[seen], passage.cell
    is_plausible = trial.is_plausible(samples, marks, passage.rate_hz, by_marker=chain.by_marker)
    if chain.by_marker and not (is_plausible or chain.steps) and passage.exact[seen].any():
        yield from regions_of(passage, Chain(chain.channels), block, store)  # its flat tops may still pass
        return
    if not chain.confidence or (chain.confidence < WORTH_TELLING and not is_plausible):
        return
    confidence = chain.confidence if is_plausible else 0
    changes = _level_changes(hit // cell, abs(samples[hit, 0])) if chain.by_marker and not chain.steps else []
    borders = [
        max(int(hit[0]) - cell, core.start),
        *(cell * at for at in changes),
        min(int(hit[-1]) + cell, core.stop),
    ]
    for own in starmap(slice, pairwise(borders)):
        kind, lower, upper = _levels(samples[own], marks[own], chain, cell)
        stored = store.put(marks[own])
        yield Region(
            frames=block.frames[seen][own],
            channels=chain.channels,
            steps=chain.steps,
            marks=stored,
            damage=stored if damage is marks else store.put(damage[own]),
            kind=kind,
            lower=lower,
            upper=upper,
            confidence=confidence,
            doubt=None if confidence >= 1 else (chain.doubt or _DOUBT) if is_plausible else trial.DOUBT,
            is_plausible=is_plausible,
        )


def _level_changes(cells: Indices, heights: Floats) -> list[int]:
    """The cells at which the marked samples' height changes for good."""
    counts = np.bincount(cells)
    marked = np.flatnonzero(counts)
    logs = np.log(np.bincount(cells, heights)[marked] / counts[marked] + 1e-30)
    levels = np.arange(logs.min(), logs.max() + np.log(_MOVING), np.log(_MOVING) / 2)[-_MOST_LEVELS:]
    path = cheapest_path(abs(logs - levels[:, None]), _CHANGE)
    return list(marked[1:][path[1:] != path[:-1]].tolist())


def _levels(
    samples: Samples, marks: Marks, chain: Chain, cell: int
) -> tuple[LevelKind, float | None, float | None]:
    for step in chain.steps:
        if step.height:
            return step.level_kind, step.lower, step.upper
    rows, columns = np.divmod(marked_places(marks), marks.shape[1])
    values, signs = samples[rows, columns], marks[rows, columns]
    sides = (values[signs == sign] for sign in (-1, 1))
    lower, upper = (quantile(side) if len(side) > _RARE * len(values) else None for side in sides)
    if chain.steps or not chain.by_marker:
        return chain.steps[0].level_kind if chain.steps else "flat", lower, upper
    counts = np.bincount(rows // cell)
    heights = (np.bincount(rows // cell, abs(values)) / np.maximum(counts, 1))[counts > counts.max() / 20]
    return "moving" if quantile(heights, 0.9) > _MOVING * quantile(heights, 0.1) else "smeared", lower, upper
