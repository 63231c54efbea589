"""Sets up a pass of the refinement over a group of channels."""

from functools import cache, lru_cache
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli import solvers
from spade_cli.arrays import Rows
from spade_cli.restore.channels import Group, padded
from spade_cli.solvers.bands import bands

MIN_WINDOW = 128  # its hops fill the kernel's widest vectors


class PassPlan(NamedTuple):
    window: int  # a power of two; raised to MIN_WINDOW
    steps: int
    hops_per_window: int  # 2 or 4
    rank: int
    fine_share: float  # of the sample rate: above it the model joins neighbouring bins
    stages: int  # each updates the model and lowers λ; many would fit the model to the estimate's own errors
    first_lambda: float
    last_lambda: float
    barrier: float
    reach: float  # frames without clipping teach the model if they are within this many windows of some


@cache
def tight_window(size: int, hops_per_window: int = 2) -> NDArray[np.float32]:
    """Of mean square 1. The sine window is tight at two hops, and its square, Hann, at four."""
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** (hops_per_window // 2)
    return np.asarray(window / np.sqrt(np.mean(window**2)), np.float32)


@lru_cache(64)
def _schedule(
    steps: int, stages: int, first_lambda: float, last_lambda: float
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.int64]]:
    """Each stage's λ, the momenta of its steps, and its updates of the model."""
    step = np.arange(stages * max(round(steps / stages), 1))
    momenta = step / (step + 2)
    momenta[-1] = 0  # the last step must end inside Γ
    updates = np.ones(stages, np.int64)
    updates[0] += 2
    lambdas = np.geomspace(first_lambda, last_lambda, 2 * stages + 1)[1::2]
    return lambdas.astype(np.float32), momenta.reshape(stages, -1).astype(np.float32), updates


def refine(group: Group, estimate: Rows, plan: PassPlan, stop: Event) -> Rows:
    size, frames = max(plan.window, MIN_WINDOW), group.y.shape[1]
    hop, gap = size // plan.hops_per_window, size // 2
    lead = size + gap
    starts = np.arange(hop, lead + frames + gap, hop, dtype=np.int64)
    trail = starts[-1] + size - lead - frames
    y, marks = padded(group.y, lead, trail), padded(group.marks, lead, trail)

    # Silence right beside a recording that was cut off would be a click, and spoil the peaks near it.
    # So a gap is left for the refinement to fill: samples whose only bound is far below the signal.
    first, last = group.clipped_times[[0, -1]]
    for start, clipping_distance in ((lead - gap, first), (lead + frames, frames - last)):
        if clipping_distance < gap:
            y[:, start : start + gap], marks[:, start : start + gap] = -4 * np.abs(estimate).max(), 1

    margin = int(plan.reach * size)
    lambdas, momenta, updates = _schedule(plan.steps, plan.stages, plan.first_lambda, plan.last_lambda)
    task = solvers.Refinement(
        y=y,
        marks=marks,
        estimate=padded(estimate, lead, trail),
        rotation=group.rotation,
        window=tight_window(size, plan.hops_per_window),
        hop=hop,
        starts=starts[group.clipped_within(starts - lead - margin, size + 2 * margin) > 0],
        lambdas=lambdas,
        momenta=momenta,
        updates=updates,
        bands=bands(size, 1, plan.fine_share),
        rank=plan.rank,
        barrier=plan.barrier,
    )
    return solvers.refine(task, stop)[:, lead : lead + frames]
