"""Sets up the rounds of the learned stage over a group of channels. Training shares these definitions."""

import math
from functools import cache
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli import solvers
from spade_cli.arrays import Floats, Mask, Rows, smoothed
from spade_cli.restore.channels import Group, padded
from spade_cli.solvers.bands import bands
from spade_cli.solvers.correction import CELL_FRAMES
from spade_cli.solvers.network import Family, trained

# A view for one pulse of a voice, one for its harmonics, and one for held notes.
WINDOWS_S = {"short": 0.0075, "middle": 0.028, "long": 0.085}
FIT_STEPS = 5  # the networks were trained for this many
_MIN_WINDOW, _MAX_WINDOW = 64, 1 << 15
_OFFSETS = (0, 0.5, 0.25, 0.75)  # in hops: a round on other frames does not repeat the errors of the last
# The error that is left goes with the last change, and by this share with all that was restored.
_RESTORED_SHARE = 0.1
_MOMENT_S = 0.04  # errors are pooled this far to either side, since a few cells alone would spare no frame
_LOWEST_BOUND = 0.004  # of the peak; the networks never saw a lower one


class Round(NamedTuple):
    views: tuple[str, ...]  # of WINDOWS_S; the first should suit the sound best
    octave: int = 0  # doubles their windows
    fit_steps: int = FIT_STEPS  # two more cost far less than a round, and make up for a part of one
    skipped: float = 0.0  # of the likely error: the calmest moments hold that much, and are left from now on
    family: Family = "small"  # the others take three and ten times as long

    def windows(self, rate_hz: int) -> list[int]:
        sizes = (2 ** round(math.log2(WINDOWS_S[view] * rate_hz) + self.octave) for view in self.views)
        return [min(max(size, _MIN_WINDOW), _MAX_WINDOW) for size in sizes]


Course = tuple[Round, ...]
"""Rounds that follow one another."""

# The sets of views that the networks were trained in.
ALL_VIEWS, TWO_VIEWS, ONE_VIEW = ("middle", "short", "long"), ("long", "middle"), ("long",)


class Situation(NamedTuple):
    """What the networks are told about a whole group."""

    level: float  # of the clipping
    effort: float  # that went into the estimate, and so how far to trust it
    roughness: float  # of the clipped tops, and so how far to trust the bounds and their neighbours

    @classmethod
    def of(
        cls, y: Rows, rows: NDArray[np.intp], times: NDArray[np.intp], refinement_steps: int
    ) -> "Situation":
        """From the marked samples, row by row."""
        marked = rows * y.shape[1] + times
        bounds = np.abs(y.take(marked))
        level = float(np.partition(bounds, len(bounds) // 2)[len(bounds) // 2])  # np.median loads numpy.ma
        steps = np.abs(np.diff(bounds))[np.diff(marked) == 1]
        mean_step = float(steps.mean()) / level if len(steps) else 0
        return cls(level, math.log(refinement_steps) / 1.5 - 3, math.log(mean_step + 1e-3) / 2 + 3)

    def conditions(self, number: int, round_: Round, view: str, window_s: float) -> list[float]:
        """For one view of the round with this number, counted from 0."""
        stretch = math.log2(window_s / WINDOWS_S[view])
        return [self.effort, self.roughness, number >= 2, stretch, len(round_.views) - 2]


def network_name(family: Family, number: int, view: str) -> str:
    """The first round has smaller networks than the later ones, since it is often the only one."""
    return f"{family if family != 'small' else 'later' if number else 'first'}-{view}"


def frame_offset(number: int, window: int) -> int:
    """Where the frames of the round with this number start."""
    return int(_OFFSETS[number % len(_OFFSETS)] * window / 2) // 16 * 16


@cache
def taper(size: int) -> NDArray[np.float32]:
    """Vorbis's window: tight at half overlap, and it leaks less than a sine."""
    return np.asarray(np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2), np.float32)


def correct(
    group: Group,
    rough: Rows,
    estimate: Rows,
    rounds: Course,
    *,
    rate_hz: int,
    refinement_steps: int,
    stop: Event,
) -> Rows:
    """Improve the estimate that the refinement made of SPADE's `rough` one."""
    frames = group.y.shape[1]
    longest = max(max(round_.windows(rate_hz)) for round_ in rounds)
    # Beyond the ends is silence, which the networks would take for a click.
    first_free, end_free = (
        max(group.wanted.start, longest // 4),
        min(group.wanted.stop, frames - longest // 4),
    )
    # A sample that is all but unknown has no use for its bound, and stays as the refinement left it.
    is_bounded = group.bounds * group.polarities > _LOWEST_BOUND * max(estimate.max(), -estimate.min())
    if first_free >= end_free or not is_bounded.any():
        return estimate

    lead = longest * 3 // 2
    trail = lead + -frames % CELL_FRAMES
    y, previous, current = (padded(x, lead, trail) for x in (group.y, rough, estimate))
    marks = padded(group.marks, lead, trail)
    rows, times = group.clipped
    marks[rows[~is_bounded], lead + times[~is_bounded]] = 0
    situation = Situation.of(group.y, rows[is_bounded], times[is_bounded], refinement_steps)
    free = np.zeros(y.shape[1] // CELL_FRAMES, np.bool_)
    free[(lead + first_free) // CELL_FRAMES : -(-(lead + end_free) // CELL_FRAMES)] = True
    for number, round_ in enumerate(rounds):
        if round_.skipped:
            at = rows, lead + times
            errors = (current[at] - previous[at]) ** 2 + _RESTORED_SHARE * (current[at] - y[at]) ** 2
            by_cell = np.bincount(at[1] // CELL_FRAMES, errors, len(free))
            free = free & _worth_a_round(np.where(free, by_cell, 0.0), round_.skipped, rate_hz)
        views = tuple(
            solvers.StftView(
                window=taper(size),
                offset=frame_offset(number, size),
                bands=bands(size, rate_hz),
                network=trained(round_.family, network_name(round_.family, number, view)),
                conditions=np.array(situation.conditions(number, round_, view, size / rate_hz), np.float32),
            )
            for view, size in zip(round_.views, round_.windows(rate_hz), strict=True)
        )
        task = solvers.Correction(
            y, marks, current, previous, group.rotation, situation.level, free, views, round_.fit_steps
        )
        previous, current = current, solvers.correct(task, stop)
    return current[:, lead : lead + frames]


def _worth_a_round(errors: Floats, skipped: float, rate_hz: int) -> Mask:
    """The cells that are left if the calmest moments go, with this share of the errors."""
    if not len(order := np.flatnonzero(errors)):
        return errors > 0
    near = smoothed(errors, np.hanning(2 * round(_MOMENT_S * rate_hz / CELL_FRAMES) + 3))
    order = order[np.argsort(near[order])]
    sums = np.cumsum(errors[order])
    return np.asarray(near >= near[order[np.searchsorted(sums, skipped * sums[-1])]])
