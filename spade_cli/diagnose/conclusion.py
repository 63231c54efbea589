"""From the regions of all blocks to the plan: similar ones pool their evidence, and marks are counted."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from spade_cli.diagnose import trial
from spade_cli.diagnose.flat.survey import Findings
from spade_cli.diagnose.level import Level
from spade_cli.diagnose.plan import WORTH_TELLING, Plan, Region, are_alike
from spade_cli.diagnose.tally import Tally

_POOLED = 0.33  # a confidence from which a region is accepted if a similar one is sure
_LONGEST_PAUSE_S = 10.0  # between similar regions that are reported as one level
_TALLIED_SAMPLES = 1 << 20
_NOT_ASKED = "It has plain clipping, but --repair does not name that kind."


def concluded(
    plan: Plan, regions: list[Region], flat_levels: Sequence[Level], kinds: Collection[str]
) -> Plan:
    regions = sorted(_pooled(regions, kinds), key=lambda region: region.frames.start)
    doubtful = tuple(at for at in regions if at.doubt and not 0 < at.confidence < WORTH_TELLING)
    plan = replace(plan, regions=tuple(at for at in regions if not at.doubt), doubtful=doubtful)
    tally, size = Tally(plan.rate_hz, plan.channels), _TALLIED_SAMPLES // plan.channels
    for start in range(0, plan.frames, size):
        tally.add(plan.listed(range(start, start + size), of_damage=True))
    tally.finish()
    return replace(
        plan,
        clipped_samples=sum(tally.counts.values()),
        levels=tuple(sorted(_levels(plan, flat_levels), key=lambda level: (level.channel, level.start_s))),
        longest_run=tally.longest_run,
        worst=tuple(tally.worst),
    )


def _pooled(regions: list[Region], kinds: Collection[str]) -> Iterator[Region]:
    """A brief overload is believed if the recording has a sure one of its kind, at its level."""
    sure = {(_family(at), round(math.log(at.height or 1e-9), 1)) for at in regions if not at.doubt}
    for region in regions:
        heights = (math.exp(height) for family, height in sure if family == _family(region))
        if region.kind == "flat" and "clipping" not in kinds:
            yield replace(region, doubt=region.doubt or _NOT_ASKED)
        elif (
            region.doubt
            and region.confidence >= _POOLED
            and any(are_alike(region.height, at) for at in heights)
        ):
            yield replace(region, doubt=None, confidence=1)
        elif region.steps or not {"clipping", "filter"}.isdisjoint(kinds):
            yield region
        else:
            yield replace(region, doubt=region.doubt or _NOT_ASKED)


def _family(region: Region) -> str:
    """A brief overload shows too little to tell the marker's kinds apart."""
    return "marked" if region.kind in ("smeared", "moving", "filtered") else region.kind


def _levels(plan: Plan, flat_levels: Sequence[Level]) -> Iterator[Level]:
    for level in flat_levels:
        frames = range(round(level.start_s * plan.rate_hz), round(level.end_s * plan.rate_hz))
        if any(at.kind == "flat" and level.channel in at.channels for at in plan.regions_in(frames)):
            yield level
    for channel in range(plan.channels):
        for group in like_groups([at for at in plan.regions if channel in at.channels], plan.rate_hz):
            longest = max(group, key=lambda region: len(region.frames))
            if longest.kind != "flat":
                times_s = group[0].frames.start / plan.rate_hz, group[-1].frames.stop / plan.rate_hz
                smeared = longest.kind not in ("wrapped", "flipped")
                yield Level(channel, *times_s, longest.lower, longest.upper, smeared, longest.kind)


def like_groups(regions: Sequence[Region], rate_hz: int) -> list[list[Region]]:
    """The regions of one channel, with consecutive similar ones grouped."""
    groups: list[list[Region]] = []
    for region in regions:
        is_near = groups and region.frames.start - groups[-1][-1].frames.stop < _LONGEST_PAUSE_S * rate_hz
        if is_near and region.is_like(groups[-1][0]):
            groups[-1].append(region)
        else:
            groups.append([region])
    return groups


def with_doubts(plan: Plan, polarities: list[Findings]) -> Plan:
    """For a recording that is left alone: the strongest doubt, and a flag if a trial of it went well."""
    if plan.regions:
        return plan
    if plan.doubtful:
        region = max(plan.doubtful, key=lambda region: region.confidence)
        repair = region.repairs[0] if region.steps or region.doubt == _NOT_ASKED else "filter"
        return replace(plan, doubt=region.doubt, suggested_repair=repair if region.is_plausible else None)
    # A doubt far under its polarity's peak would make a ruinous threshold.
    doubts = [
        (at.doubt, at) for at in polarities if at.doubt and at.doubt.floor > 0.5 * at.envelope.peaks.max()
    ]
    doubts.sort(key=lambda pair: pair[0].floor)
    if not doubts:
        return plan
    highest = {polarity.sign: doubt.floor for doubt, polarity in doubts}
    lower, upper = (_rounded_down(highest[sign]) if sign in highest else None for sign in (-1, 1))
    doubt, polarity = doubts[-1]
    tried = polarity.doubted[:, None]
    marks = (tried >= doubt.floor).astype(np.int8) - (-tried >= highest.get(-polarity.sign, np.inf))
    suggestion = upper if lower == upper else f"{f'-{lower}' if lower else 'none'},{upper or 'none'}"
    return replace(
        plan,
        doubt=f"{doubt.hint.value.capitalize()}.",
        suggested_threshold=suggestion if trial.is_plausible(tried, marks, plan.rate_hz) else None,
    )


def _rounded_down(level: float) -> str:
    """Three figures, so that the samples at the level are still at or beyond it."""
    unit = 10.0 ** (math.floor(math.log10(level)) - 2)
    return f"{math.floor(level / unit) * unit:.3g}"
