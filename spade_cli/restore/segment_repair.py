"""Restores one segment: SPADE, the refinement and the learned stage, for each group of channels."""

from functools import partial

import numpy as np

from spade_cli.arrays import Rows, Samples
from spade_cli.restore.agreement import is_predictable, is_settled, shrunk
from spade_cli.restore.blocks import solve_blocks
from spade_cli.restore.channels import Group, damaged_groups
from spade_cli.restore.condensing import condensed
from spade_cli.restore.learned import correct
from spade_cli.restore.passes import PassPlan, refine
from spade_cli.restore.presets import PRESETS
from spade_cli.restore.recipes import Recipe, margin_frames, recipe
from spade_cli.restore.segments import Segment
from spade_cli.restore.settings import Settings
from spade_cli.restore.work import SegmentWork

# Of a segment's time, for the progress. Where there are most rounds, the passes take longer too.
_LARGE_ROUND_SHARE, _MAX_COURSES_SHARE = 0.08, 0.5


def repair(segment: Segment, rate_hz: int, settings: Settings, work: SegmentWork) -> Samples:
    """The wanted frames. Only marked samples differ from the input, and only outward."""
    restored = segment.samples[segment.wanted].copy()
    if not segment.marks[segment.wanted].any():
        return restored
    is_paper = PRESETS[settings.preset].as_published
    together = not (is_paper or settings.independent_channels)
    near = condensed(segment, margin_frames(settings, rate_hz))
    groups = damaged_groups(near.segment, together=together, exact_scales=is_paper)
    for group in groups:
        estimate = _estimate(group, recipe(settings, rate_hz, group), rate_hz, work.part(1 / len(groups)))
        rows, times = group.clipped
        changes = np.fmax((estimate[group.clipped] - group.bounds) * group.polarities, 0) * group.polarities
        is_wanted = (times >= group.wanted.start) & (times < group.wanted.stop)
        for row, columns in enumerate(group.columns):
            own = is_wanted & (rows == row)
            frames = near.original(times[own]) - segment.wanted.start
            # The change is added to the float64 input, so no sample is rounded to float32.
            restored[frames[:, None], columns] += (changes[own] * group.scales[row])[:, None]
    return restored


def _estimate(group: Group, recipe: Recipe, rate_hz: int, work: SegmentWork) -> Rows:
    if not recipe.passes:
        return solve_blocks(group, recipe.blocks, group.wanted, work)
    courses_share = min(_LARGE_ROUND_SHARE * sum(map(len, recipe.courses)), _MAX_COURSES_SHARE)
    work, courses_work = work.part(1 - courses_share), work.part(courses_share)
    rough, passes = unlearned_estimates(group, recipe, work.part(0.7))
    if not recipe.rounds or is_settled(group, passes):
        return _mean(passes)

    steps = sum(plan.steps for plan in recipe.passes)
    corrected = partial(correct, group, rate_hz=rate_hz, refinement_steps=steps, stop=work.stop)
    unlearned = _mean(passes)
    (small,) = work.part(0.3).map(partial(corrected, rough, unlearned), [recipe.rounds])
    estimate = small
    if recipe.courses:
        estimate = _mean(courses_work.map(partial(corrected, unlearned, small), recipe.courses))
    if recipe.shrinks:
        estimate = shrunk(group, estimate, [*passes, small], recipe.tolerated)
    return refine(group, estimate, recipe.polish, work.stop) if recipe.polish else estimate


def _mean(estimates: list[Rows]) -> Rows:
    first, *others = estimates
    return sum(others, first) / np.float32(len(estimates)) if others else first


def unlearned_estimates(group: Group, recipe: Recipe, work: SegmentWork) -> tuple[Rows, list[Rows]]:
    """SPADE's estimate, and those whose mean improves on it."""
    rough = solve_blocks(group, recipe.blocks, slice(0, group.y.shape[1]), work.part(0.3))

    def run(plans: tuple[PassPlan, ...], share: float) -> list[Rows]:
        return work.part(share).map(lambda plan: refine(group, rough, plan, work.stop), plans)

    refined = run(recipe.passes, 0.3 if recipe.longer_passes else 0.7)
    if recipe.longer_passes and is_predictable(group, refined):
        refined = run(recipe.longer_passes, 0.4)
    return rough, refined + [rough] * recipe.spade_counts
