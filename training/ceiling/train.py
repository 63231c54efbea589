"""The loss is a cross-entropy in which each sample weighs as much as the wrong choice would cost."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn

from spade_cli.arrays import Mask, runs_of
from spade_cli.marker.context import FEATURES, OF_REGION, Values, candidates
from training.ceiling.examples import Example
from training.ceiling.trials import gain_of_more_marks_db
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
_MOST_WEIGHT = 1.5  # of an example, in usual ones: a few hopeless ones would outweigh hundreds
_BATCH, _LEARNING_RATE, _WARM_UP_STEPS = 2048, 4e-3, 30
# On the features. With less, the last ones, which are of the whole region, tell which example it is.
_NOISE = torch.tensor([0.05] * (FEATURES - OF_REGION) + [0.15] * OF_REGION)
_HELD_OUT_ONE_IN = 12
# A trial's decibels become log-odds. Higher settles in fewer trials, and follows their scatter.
_LEANING_PER_DB, _MOST_LEANING = 0.8, 2.5


class _Table(NamedTuple):
    """A row for each sample."""

    features: Tensor
    is_marked: Tensor
    costs: Tensor  # of the wrong choice
    examples: Tensor  # the number of its own


def train(
    examples: Sequence[Example],
    path: Path,
    *,
    steps: int,
    trials: int,
    seed: int,
    say: Callable[[str], object],
) -> None:
    """After each of `trials` fits, every example's costs lean toward what its repair showed to pay."""
    torch.manual_seed(seed)
    table, leanings = _table(examples, np.random.default_rng(seed)), torch.zeros(len(examples))
    model = _fitted(table, leanings, steps, say)
    for number in range(1, trials + 1):
        gains_db = torch.tensor([gain_of_more_marks_db(one, partial(_odds, model)) for one in examples])
        say(f"trial {number}: more marks gain {gains_db.mean():+.2f} dB, ± {gains_db.std():.2f}")
        leanings += (_LEANING_PER_DB * gains_db).clamp(-_MOST_LEANING, _MOST_LEANING)
        model = _fitted(table, leanings, steps, say)
    arrays: dict[str, Any] = {name: weight.half().numpy() for name, weight in model.state_dict().items()}
    np.savez(path, allow_pickle=False, **arrays)


def _fitted(table: _Table, leanings: Tensor, steps: int, say: Callable[[str], object]) -> nn.Module:
    totals = torch.bincount(table.examples.long(), table.costs)
    shares = (_MOST_WEIGHT * totals.median() / totals).clamp(max=1)
    table = table._replace(costs=table.costs * shares[table.examples.long()])
    first, second = _WIDTHS
    model = nn.Sequential(
        nn.Linear(FEATURES, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU(), nn.Linear(second, 1)
    )

    def loss(rows: Tensor, noise: Tensor) -> Tensor:
        features, is_marked, costs, examples = (column[rows] for column in table)
        odds = model(features + noise * torch.randn_like(features))[:, 0] - leanings[examples.long()]
        return nn.functional.binary_cross_entropy_with_logits(odds, is_marked, costs / costs.mean())

    is_held_out, optimiser = table.examples % _HELD_OUT_ONE_IN == 0, Soap(model.parameters())
    seen, held_out = (rows.nonzero()[:, 0] for rows in (~is_held_out, is_held_out))
    for step in range(1, steps + 1):
        model.zero_grad()
        torch.autograd.backward(loss(seen[torch.randint(len(seen), (_BATCH,))], _NOISE))
        optimiser.step(_LEARNING_RATE * min(step / _WARM_UP_STEPS, 1 - (step - 1) / steps))
    with torch.no_grad():
        say(f"loss {loss(seen, 0 * _NOISE):.4f}, held out {loss(held_out, 0 * _NOISE):.4f}")
    return model


@torch.no_grad()
def _odds(model: nn.Module, features: Values) -> Values:
    return model(torch.from_numpy(features.T))[:, 0].numpy()


def _table(examples: Sequence[Example], random: Generator) -> _Table:
    parts = [
        (*columns, np.full(len(columns[0]), number))
        for number, example in enumerate(examples)
        for columns in _rows(example, random)
    ]
    return _Table(*(torch.from_numpy(np.concatenate(x, dtype=np.float32)) for x in zip(*parts, strict=True)))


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
