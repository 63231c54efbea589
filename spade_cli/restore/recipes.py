"""Turns a preset and the user's flags into what is done to each group of channels."""

import math
from functools import cache
from typing import NamedTuple

from spade_cli.restore import material
from spade_cli.restore.blocks import BlockPlan
from spade_cli.restore.channels import Group
from spade_cli.restore.learned import Course
from spade_cli.restore.passes import MIN_WINDOW, PassPlan
from spade_cli.restore.presets import (
    MORE_STAGES,
    MORE_STEPS,
    POLISH,
    POLISH_FROM_DENSITY,
    PRESETS,
    Case,
    Passes,
    Spade,
)
from spade_cli.restore.segments import SegmentSizes
from spade_cli.restore.settings import Settings
from spade_cli.solvers import DEFAULT_ALGORITHM, SOLVERS, Schedule

_WINDOW_S = 0.085
_SEGMENT_S = 3
_MAX_SEGMENT_SAMPLES = 1 << 20  # of all channels
_FADE_FRAMES = 256
_TOP_OVER_BRIGHTNESS = 3  # strong partials lie under this; higher is safer for bright sound, and slower


class Recipe(NamedTuple):
    """A case of a preset, in samples and steps."""

    blocks: BlockPlan
    passes: tuple[PassPlan, ...]
    longer_passes: tuple[PassPlan, ...]  # replace those if they agree
    spade_counts: bool
    rounds: Course
    courses: tuple[Course, ...]
    shrinks: bool
    tolerated: float
    polish: PassPlan | None


def segment_sizes(settings: Settings, rate_hz: int, channels: int) -> SegmentSizes:
    preset = PRESETS[settings.preset]
    context = preset.context_windows * _usual_window(settings, rate_hz)
    core = max(min(_SEGMENT_S * rate_hz, _MAX_SEGMENT_SAMPLES // channels), 2 * context)
    return SegmentSizes(core, 0 if preset.as_published else _FADE_FRAMES, context)


def margin_frames(settings: Settings, rate_hz: int) -> int | None:
    """How far from a clipped sample the sound still matters; see condensing.py."""
    windows = PRESETS[settings.preset].margin_windows
    if windows is None:
        return None
    # The learned stage keeps its own windows, however short --window is.
    return windows * max(_usual_window(settings, rate_hz), _usual_window(Settings(), rate_hz))


def recipe(settings: Settings, rate_hz: int, group: Group) -> Recipe:
    preset, window = PRESETS[settings.preset], _usual_window(settings, rate_hz)
    density = material.density(group, window)
    is_sustained = cache(lambda: material.is_sustained(group, window))
    cases = (c for c in preset.cases if len(group.y) > 1 or not c.related)
    case = next(c for c in cases if density < c.below and not (c.transient and is_sustained()))
    case = _minding_the_top(case, _TOP_OVER_BRIGHTNESS * material.brightness_hz(group, rate_hz))
    passes: tuple[PassPlan, ...] = ()
    if case.passes:
        octaves = case.octaves if settings.window is None or preset.window_flag_keeps_octaves else (0,)
        passes = tuple(
            _pass_plan(case.passes, int(window * 2.0**octave), density, rate_hz) for octave in octaves
        )
    longer = tuple(
        plan._replace(steps=plan.steps * MORE_STEPS, stages=round(plan.stages * MORE_STAGES))
        for plan in passes
        if case.persists
    )
    blocks = _block_plan(settings, case.spade, int(window * 2.0**case.spade.octave), rate_hz, len(group.y))
    learning, is_alone = case.learning, len(group.y) == 1
    polish = _pass_plan(POLISH, window, density, rate_hz) if density >= POLISH_FROM_DENSITY else None
    return Recipe(
        blocks=blocks,
        passes=passes,
        longer_passes=longer,
        spade_counts=case.spade_counts,
        rounds=learning.alone if is_alone else learning.together,
        courses=learning.courses_alone if is_alone else learning.courses_together,
        shrinks=learning.shrinks,
        tolerated=learning.tolerated,
        polish=polish,
    )


def _minding_the_top(case: Case, top_hz: float) -> Case:
    """Neither decimation nor joined bins may touch the spectrum up to here."""
    spade, passes = case.spade._replace(least_rate_hz=max(case.spade.least_rate_hz, 2 * top_hz)), case.passes
    while passes and passes.fine_hz < top_hz:
        passes = passes._replace(fine_hz=2 * passes.fine_hz)  # by octaves, since each set of bands is cached
    return case._replace(spade=spade, passes=passes)


def _usual_window(settings: Settings, rate_hz: int) -> int:
    """The power of two nearest to --window, or to 85 ms."""
    if fixed := PRESETS[settings.preset].fixed_window:
        return settings.window or fixed
    return 1 << min(round(math.log2(max(settings.window or _WINDOW_S * rate_hz, MIN_WINDOW))), 15)


def _pass_plan(passes: Passes, window: int, density: float, rate_hz: int) -> PassPlan:
    extremity = max(density - 0.6, 0) / 0.3 if passes.harsher_when_extreme else 0
    return PassPlan(
        window=window,
        steps=round(passes.steps.at(density)),
        hops_per_window=passes.hops_per_window,
        rank=passes.rank,
        fine_share=min(passes.fine_hz / rate_hz, 0.5),
        stages=round(passes.stages.at(density)),
        first_lambda=passes.first_lambda * 4**extremity,
        last_lambda=passes.last_lambda,
        barrier=passes.barrier.at(density),
        reach=passes.reach,
    )


def _block_plan(settings: Settings, spade: Spade, window: int, rate_hz: int, channels: int) -> BlockPlan:
    """Each flag overrides its value, and the shortcut that would hide it."""
    algorithm, window = settings.algorithm or DEFAULT_ALGORITHM, settings.window or window
    has_epsilon = settings.epsilon is not None
    is_sized = has_epsilon or settings.window or settings.overlap
    decimation = 1 if is_sized else 1 << int(math.log2(max(rate_hz / spade.least_rate_hz, 1)))
    window, rate_hz = window // decimation, rate_hz // decimation
    fft_size = window * (settings.redundancy or spade.redundancy or SOLVERS[algorithm].least_redundancy)
    last_k_share = 1 if has_epsilon else min(spade.last_k_share, 2 * spade.last_k_hz / rate_hz)
    schedule = Schedule(
        first_k=settings.relax_step or spade.first_k,
        last_k=int(last_k_share * channels * (fft_size // 2 + 1)),
        relax_step=settings.relax_step or 1,
        relax_every=settings.relax_every or 1,
        growth=0 if settings.relax_step else spade.growth,
        leak=1 - spade.growth if spade.leak is None else spade.leak,
        max_iterations=settings.max_iterations or Schedule.max_iterations,
    )
    return BlockPlan(
        algorithm=algorithm,
        decimation=decimation,
        window=window,
        hop=max(round(window * (1 - (settings.overlap or spade.overlap))), 1),
        fft_size=fft_size,
        schedule=schedule,
        epsilon=spade.epsilon if settings.epsilon is None else settings.epsilon,
        tolerance=0 if has_epsilon else spade.tolerance,
        ignored_edge=spade.ignored_edge,
    )
