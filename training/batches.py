"""Cuts examples to one length and lays them end to end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spade_cli.restore.learned import Situation
from training.examples import Example

# Estimates are mostly too low. Some are raised, so that the networks must look before they raise one.
_OVERSHOT_SHARE = 0.06
# A recording's SDR is set by its worst moments, so clips are drawn by their error, but for this share.
_EVEN_SHARE = 0.3


class Batch(NamedTuple):
    """Each clip is scaled so that its clipping level is about 1."""

    rate_hz: int
    length: int  # of each clip
    y: Tensor  # (channels, clips * length), on the principal axes
    situations: list[Situation]
    floors: Tensor  # (clips,): error that is too small to matter, or beyond reach
    # The rest has one column for each marked sample.
    times: Tensor
    clips: Tensor
    axes: Tensor  # (channels, marked): its channel, as a direction among the principal axes
    polarities: Tensor
    free: Tensor  # 1 where the stage may move it
    ideal: Tensor  # these three are measured from the bound
    rough: Tensor
    estimate: Tensor


def batch(examples: Sequence[Example], length: int, margin: int, random: Generator | None) -> Batch:
    """A clip of each example around one of its marked samples, or from its start without `random`."""
    signals, situations, floors, columns = [], [], [], []
    for clip, example in enumerate(examples):
        rows, times = np.divmod(np.flatnonzero(example.marks != 0), example.y.shape[1])
        bounds, total = example.y[rows, times], example.y.shape[1]
        situations.append(Situation.of(example.y, rows, times, example.steps))
        level, start = situations[-1].level, 0
        errors = (example.estimate - example.ideal).astype(np.float64) ** 2 + 1e-20
        if random:
            level *= float(random.choice([-1, 1])) * math.exp(random.normal(0, 0.1))
            chances = (1 - _EVEN_SHARE) * errors / errors.sum() + _EVEN_SHARE / len(errors)
            centre = random.choice(times, p=chances) + random.integers(-length // 4, length // 4)
            start = int(np.clip(centre - length // 2, 0, total - length))
        signals.append(example.rotation @ example.y[:, start : start + length] / np.float32(level))
        error = float(errors.sum())  # an easy clip counts for less
        floors.append((example.unmarked_error + 0.2 * error * bool(random)) * length / total / level**2)

        inside = (start <= times) & (times < start + length)
        rows, at = rows[inside], times[inside] - start
        changes = [(x - bounds)[inside] / level for x in (example.ideal, example.rough, example.estimate)]
        if random and random.random() < _OVERSHOT_SHARE:
            changes[2] *= random.uniform(1, 1.4)
        polarities = example.marks[rows, at + start] * np.float32(np.sign(level))
        free = ((margin <= at) & (at < length - margin)).astype(np.float32)
        columns.append(
            (
                at + clip * length,
                np.full(len(at), clip),
                example.rotation[:, rows],
                polarities,
                free,
                *changes,
            )
        )
    return Batch(
        examples[0].rate_hz,
        length,
        torch.from_numpy(np.concatenate(signals, axis=1)),
        situations,
        torch.tensor(floors),
        *(torch.from_numpy(np.concatenate(column, axis=-1)) for column in zip(*columns, strict=True)),
    )
