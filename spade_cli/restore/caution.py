"""Holds a repair back where its estimates disagree. Very light clipping leaves more to lose than to gain."""

from collections.abc import Sequence

import numpy as np

from spade_cli.arrays import Rows
from spade_cli.restore.channels import Group

_DOUBT = 2  # estimates share most of their error, so their variance shows only a part of it


def held_back(group: Group, final: Rows, passes: Sequence[Rows]) -> Rows:
    """`final`, with its peaks lowered by a Wiener gain: over all of them, and for each sample."""
    clipped = group.clipped
    change = final.take(clipped) - group.y.take(clipped)
    signal = change.astype(np.float64) ** 2 + 1e-30
    noise = _DOUBT * np.var([estimate.take(clipped) for estimate in (*passes, final)], axis=0)
    overall = max(signal.sum() - noise.sum(), 0) / (signal.sum() + noise.sum())
    lowered = group.y.copy()
    lowered.flat[clipped] += change * overall * np.maximum(1 - noise / signal, 0)
    return lowered
