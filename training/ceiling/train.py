"""The loss is a cross-entropy in which each sample weighs as much as the wrong choice would cost."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn

from spade_cli.arrays import Mask, runs_of
from spade_cli.marker.context import FEATURES, OF_REGION, candidates
from training.ceiling.examples import Example
from training.optimiser import Soap

_WIDTHS = (32, 16)
_KEPT = 400  # samples of each polarity of an example
# The costs of a missed and of a false mark: a constant, and a multiple of what was lost or would be added.
# The constants stand for the peak that a missed mark pins down, and for the reliable sample that is given up.
_MISSED, _FALSE = (2.0, 24.0), (1.0, 4.0)
# A false mark also costs in proportion to the share of the loss that the declipper leaves, within bounds.
_LEFT, _USUAL_LEFT = (0.3, 0.8), 0.45
_CLEAN, _CLEAN_BONUS = 0.01, 3.0  # with less noise than this share of the loss, it costs so much more
# Under a soft knee, what lost this much beside a top counts as clipped: of the usual loss, and of the noise.
_SHOULDER, _OVER_NOISE = 0.02, 5.0
_MOST_SIZE = 4  # of those two, in units of the usual loss
_BATCH, _LEARNING_RATE, _WARM_UP_STEPS = 2048, 4e-3, 30
# On the features. With less, the last ones, which are of the whole region, tell which example it is.
_NOISE = torch.tensor([0.05] * (FEATURES - OF_REGION) + [0.15] * OF_REGION)
_HELD_OUT_ONE_IN = 12
_CHECKS = 4


def train(
    examples: Sequence[Example], path: Path, *, steps: int, seed: int, say: Callable[[str], object]
) -> None:
    torch.manual_seed(seed)
    random, count = np.random.default_rng(seed), -(-len(examples) // _HELD_OUT_ONE_IN)
    held_out, seen = (_table(part, random) for part in (examples[:count], examples[count:]))
    first, second = _WIDTHS
    model = nn.Sequential(
        nn.Linear(FEATURES, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU(), nn.Linear(second, 1)
    )
    optimiser = Soap(model.parameters())
    for step in range(1, steps + 1):
        rows = torch.randint(len(seen[0]), (_BATCH,))
        features, is_marked, costs = (column[rows] for column in seen)
        model.zero_grad()
        torch.autograd.backward(
            _loss(model, features + _NOISE * torch.randn_like(features), is_marked, costs)
        )
        optimiser.step(_LEARNING_RATE * min(step / _WARM_UP_STEPS, 1 - (step - 1) / steps))
        if step % max(steps // _CHECKS, 1) == 0:
            with torch.no_grad():
                say(f"step {step}: loss {_loss(model, *seen):.4f}, held out {_loss(model, *held_out):.4f}")
    arrays: dict[str, Any] = {name: weight.half().numpy() for name, weight in model.state_dict().items()}
    np.savez(path, allow_pickle=False, **arrays)


def _loss(model: nn.Module, features: Tensor, is_marked: Tensor, costs: Tensor) -> Tensor:
    return nn.functional.binary_cross_entropy_with_logits(
        model(features)[:, 0], is_marked, costs / costs.mean()
    )


def _table(examples: Sequence[Example], random: Generator) -> list[Tensor]:
    parts = [part for example in examples for part in _rows(example, random)]
    return [torch.from_numpy(np.concatenate(column, dtype=np.float32)) for column in zip(*parts, strict=True)]


def _damaged(is_clipped: Mask, is_lowered: Mask) -> Mask:
    """The clipped samples, and the lowered ones that adjoin them."""
    damaged = is_clipped | is_lowered
    starts, stops = runs_of(damaged)
    if len(starts):
        damaged[damaged] = np.repeat(np.logical_or.reduceat(is_clipped, starts), stops - starts)
    return damaged


def _rows(example: Example, random: Generator) -> Iterator[tuple[NDArray[Any], ...]]:
    """For each polarity: features, whether the sample clipped, and what the wrong choice costs."""
    chances, lost, lifted = (x.astype(np.float32) for x in (example.chances, example.lost, example.lifted))
    usual = np.sqrt(np.mean(lost[example.marks != 0] ** 2)) + 1e-9
    left = np.sqrt(np.mean((lifted - lost)[example.marks != 0] ** 2)) / usual
    is_far = (abs(chances) < 0.01) & (example.marks == 0)
    noise = np.sqrt(np.sum(lost[is_far] ** 2) / (is_far.sum() + 1)) / usual
    shoulder = (_SHOULDER + _OVER_NOISE * noise) * usual
    worth = np.clip(left, *_LEFT) / _USUAL_LEFT * (1 + _CLEAN_BONUS / (1 + (noise / _CLEAN) ** 2))
    for sign in (-1, 1):
        found = candidates(sign * chances, sign * example.signal.astype(float), example.rate_hz)
        if found:
            kept = random.permutation(len(found.places))[:_KEPT]
            at = found.places[kept]
            missed, false = (
                constant + multiple * (sign * sizes[at] / usual).clip(0, _MOST_SIZE)
                for (constant, multiple), sizes in ((_MISSED, lost), (_FALSE, lifted))
            )
            false *= 0.5 * worth / (1.05 - found.densities[kept])  # reliable samples may be scarce
            # Each example weighs about the same, however much of it clipped.
            share = (
                len(found.places) / len(at) / max(int(np.count_nonzero(example.marks)), len(found.places) / 8)
            )
            is_marked = _damaged(example.marks == sign, sign * lost > shoulder)[at]
            yield found.features.T[kept], is_marked, share * np.where(is_marked, missed, false)
