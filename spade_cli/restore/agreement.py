"""Keeps a repair from doing harm, by how far its estimates agree."""

from collections.abc import Sequence

import numpy as np

from spade_cli.arrays import Rows
from spade_cli.restore.channels import Group

# Their variance, as a share of the energy that they restored.
_SETTLED = 3e-4
_PREDICTABLE = 1.5e-3  # higher spends more time, and begins to lose on noisy sound
_ERROR_PER_VARIANCE = 2  # estimates share most of their error, so their variance shows only a part of it


def is_settled(group: Group, passes: Sequence[Rows]) -> bool:
    """Whether the passes agree so closely that the learned stage would add more error than it finds."""
    return _agree(group, passes, _SETTLED)


def is_predictable(group: Group, passes: Sequence[Rows]) -> bool:
    """Whether more steps would pay. On other sound they let the peaks drift."""
    return _agree(group, passes, _PREDICTABLE)


def _agree(group: Group, passes: Sequence[Rows], share: float) -> bool:
    if len(passes) < 2:
        return False
    changes = np.array([estimate[group.clipped] for estimate in passes]) - group.bounds
    return bool(changes.var(axis=0).sum() < share * np.sum(changes.mean(axis=0) ** 2))


def shrunk(group: Group, final: Rows, estimates: Sequence[Rows], tolerated: float) -> Rows:
    """`final`, with its peaks lowered by a Wiener gain: over all of them, and for each sample.

    This is for very light clipping, which leaves more to lose than to gain. Only the estimates' variance
    beyond the `tolerated` share of the restored energy counts as noise.
    """
    change = final[group.clipped] - group.bounds
    signal = change.astype(np.float64) ** 2 + 1e-30
    variance = np.var([estimate[group.clipped] for estimate in estimates], axis=0, dtype=np.float64)
    noise = _ERROR_PER_VARIANCE * variance * max(1 - tolerated * signal.sum() / (variance.sum() + 1e-30), 0)
    overall = max(signal.sum() - noise.sum(), 0) / (signal.sum() + noise.sum())
    return group.with_clipped(group.bounds + change * overall * np.maximum(1 - noise / signal, 0))
