"""Runs any plan: undoes each region's steps, declips the whole stream, and redoes the steps on the change.

A step is something that followed the overload, such as a filter. The change is the repair minus its input.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from spade_cli.arrays import Marks, Samples, overlap, sliced
from spade_cli.blocks import Block, blocks, in_step, uncut
from spade_cli.diagnose import Plan, Region

Declipper = Callable[[Iterable[tuple[Samples, Marks]]], Iterable[Samples]]

_BLOCK_SAMPLES = 1 << 18  # larger blocks spend less on their margins, and cost memory
_CONTEXT_S = 0.15  # a filter is undone this far beyond its region, so that the declipper sees no seam
_TAIL_S = 0.06  # and rings on this long after it


def repaired(
    plan: Plan, chunks: Iterable[Samples], span: range, declip: Declipper
) -> Iterator[tuple[Samples, Samples]]:
    """Each chunk of `span` before and after the repair. `chunks` begin where the recording does."""
    steps = [region.steps for region in plan.regions_in(span)]
    margin = max((sum(step.margin_frames for step in chain) for chain in steps), default=0)
    size = max(_BLOCK_SAMPLES // plan.channels, 4 * margin)
    has_linear = any(step.redo for chain in steps for step in chain)
    recorded, mended, undone = deque[Samples](), deque[Samples](), deque[Samples]()

    def feed() -> Iterator[tuple[Samples, Marks]]:
        for block in blocks(chunks, size, before=margin, after=margin) if any(steps) else uncut(chunks):
            if core := overlap(block.frames[block.core], span):
                own = sliced(core, block.start_frame)
                for_declipper, without_it = _undone(plan, block)
                recorded.append(block.samples[own])
                if has_linear:
                    undone.append(for_declipper[own])
                    mended.append(without_it[own])
                yield for_declipper[own], plan.marks(core)
            if block.frames[block.core].stop >= span.stop and span.stop < plan.frames:
                return

    restored = declip(feed())
    if has_linear:
        changes = (after - before for before, after in in_step(undone, restored))
        recut = blocks(changes, size, before=margin, after=margin)
        redone = (
            _redone(plan, block._replace(start_frame=span.start + block.start_frame)) for block in recut
        )
        restored = (before + change for before, change in in_step(mended, redone))
    yield from in_step(recorded, restored)


def _undone(plan: Plan, block: Block) -> tuple[Samples, Samples]:
    """The block as the declipper is to see it, and as it would end if the declipper changed nothing."""
    context = round(_CONTEXT_S * plan.rate_hz)
    regions = plan.regions_in(_wider(block.frames[block.core], context))
    if not any(region.steps for region in regions):
        return block.samples, block.samples
    undone, mended = block.samples.copy(), block.samples
    damage = plan.marks(block.frames, of_damage=True)
    is_taken = np.zeros(block.samples.shape, np.bool_)
    for region in regions:
        reach = context + sum(step.margin_frames for step in region.steps)
        seen, inner = (overlap(_wider(region.frames, by), block.frames) for by in (reach, 0))
        at, channels = sliced(seen, block.start_frame), list(region.channels)
        own = sliced(inner, block.start_frame), channels
        stages = [block.samples[at, channels]]
        for step in region.steps:
            stages.append(step.undo(stages[-1], damage[at, channels]).samples)
        if region.steps and (complete := region.steps[-1].complete):
            inside = np.zeros(stages[-1].shape, np.int8)
            inside[sliced(inner, seen.start)] = region.marks.get(sliced(inner, region.frames.start))
            stages[-1] = complete(stages[-1], inside)
        result = stages[-1]
        for step, before, after in reversed(list(zip(region.steps, stages, stages[1:], strict=False))):
            if step.redo:
                result = before if result is after else before + step.redo(result - after)
        if any(step.redo for step in region.steps):
            near = overlap(_wider(region.frames, context), block.frames)
            around = sliced(near, block.start_frame), channels
            undone[around] = np.where(is_taken[around], undone[around], stages[-1][sliced(near, seen.start)])
        undone[own] = stages[-1][sliced(inner, seen.start)]
        if mended is block.samples and result is not stages[0]:  # filters alone need no copy
            mended = block.samples.copy()
        if mended is not block.samples:
            mended[own] = result[sliced(inner, seen.start)]
        is_taken[own] = True
    return undone, mended


def _redone(plan: Plan, block: Block) -> Samples:
    """The block's core, which holds the declipper's change, as it shows in the recording."""
    tail = round(_TAIL_S * plan.rate_hz)
    redone = np.zeros(block.samples.shape)
    for region in plan.regions_in(block.frames):
        inner, channels = overlap(region.frames, block.frames), list(region.channels)
        longer = overlap(range(inner.start, inner.stop + tail), block.frames)
        change = np.zeros((len(longer), len(channels)))
        change[: len(inner)] = block.samples[sliced(inner, block.start_frame), channels]
        if change.any():
            redone[sliced(longer, block.start_frame), channels] += _through(region, change, len(inner), tail)
    return redone[block.core]


def _through(region: Region, change: Samples, frames: int, tail: int) -> Samples:
    for step in reversed(region.steps):
        change = step.redo(change) if step.redo else change
    change[frames:] *= np.linspace(1, 0, tail)[: len(change) - frames, None]
    return change


def _wider(frames: range, by: int) -> range:
    return range(frames.start - by, frames.stop + by)
