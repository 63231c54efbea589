"""The training loop. Each step takes one batch of speech and one of other sound."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from spade_cli.restore.learned import ALL_VIEWS, ONE_VIEW, TWO_VIEWS, Round
from spade_cli.solvers.network import Family
from training.batches import Batch, batch
from training.examples import CURRICULA, Example
from training.model import LearnedStage
from training.network import export, load_shipped
from training.optimiser import Soap

_LEARNING_RATE = 3e-3  # at 1e-2 it learns half as much
_FURTHER_LEARNING_RATE = 1.5e-3  # from finished weights; higher undoes more of them first
_WARM_UP_STEPS = 50
_DECAY_SHARE = 0.75  # of the steps, over which the learning rate falls to nothing
_AVERAGED_STEPS = 100
_SAVE_EVERY_STEPS, _CHECK_EVERY_STEPS = 100, 1000
_SPOKEN = ("speech", "voice")
_CLIP_WINDOWS = 8  # the length of a clip, in its longest windows


class _Shelf:
    """Examples to draw batches from."""

    def __init__(self, examples: Sequence[Example], batch_samples: int, family: Family) -> None:
        # Nearly perfect estimates are rare, and the easiest to harm.
        examples = [*examples, *4 * [example for example in examples if example.is_nearly_perfect]]
        self._examples, self._batch_samples, self._family = examples, batch_samples, family
        self._alike = defaultdict(list)
        for example in examples:
            self._alike[example.rate_hz, len(example.y)].append(example)

    def draw(self, random: Generator) -> tuple[Batch, Round, int]:
        """A batch, a round, and how often to repeat it."""
        first = self._examples[int(random.integers(len(self._examples)))]
        pool = self._alike[first.rate_hz, len(first.y)]
        if self._family != "small":
            is_held = first.kind not in (*_SPOKEN, "drums")
            longer_share = 0.4 * is_held if self._family == "large" else 0.2
            round_ = Round(ALL_VIEWS, octave=int(random.random() < longer_share))
            repeats = random.choice([1, 2, 3], p=[0.55, 0.35, 0.1])
        elif first.kind in _SPOKEN:
            round_, repeats = Round(ALL_VIEWS), random.choice([2, 3], p=[0.6, 0.4])
        else:
            views = (ALL_VIEWS, TWO_VIEWS, ONE_VIEW)[random.choice(3, p=[0.3, 0.3, 0.4])]
            round_ = Round(views, octave=int(views != ALL_VIEWS and random.random() < 0.3))
            repeats = random.choice([1, 2, 3], p=[0.35, 0.5, 0.15])
        if round_.octave:  # longer windows are for heavy clipping
            pool = [example for example in pool if len(example.ideal) > 0.03 * example.y.size] or pool
        window = max(round_.windows(first.rate_hz))
        length = min(_CLIP_WINDOWS, first.y.shape[1] // window) * window
        count = min(max(self._batch_samples // (length * len(first.y)), 1), 12)
        chosen = [pool[index] for index in random.integers(len(pool), size=count)]
        return batch(chosen, length, window, random), round_, int(repeats)


def train(
    new_examples: Callable[[int], Sequence[Example]],
    held_out: Sequence[Example],
    folder: Path,
    *,
    steps: int,
    kept_steps: int,
    seed: int,
    further: bool,
    family: Family,
    say: Callable[[str], object],
) -> None:
    """Go on from the checkpoint in `folder`, and keep there as weights.npz what does best on `held_out`.

    Each step calls `new_examples` with the next number, and they stay in use for `kept_steps`.
    `further` starts from the package's weights, which are kept unless they are beaten. Otherwise the
    small networks start from chance, and the others from the package's next smaller ones.
    """
    torch.manual_seed(seed)
    stage = LearnedStage(family)
    if has_weights := further or family != "small":
        load_shipped(stage.networks, family, grown=not further)
    averaged = AveragedModel(stage, multi_avg_fn=get_ema_multi_avg_fn(1 - 1 / _AVERAGED_STEPS))
    mean_stage = cast(LearnedStage, averaged.module)
    optimiser = Soap(stage.parameters())
    done, best_db, checkpoint = 0, -np.inf, folder / "checkpoint.pt"
    if checkpoint.exists():
        done, best_db, own, mean, optimiser.state = torch.load(checkpoint)
        stage.load_state_dict(own)
        averaged.load_state_dict(mean)
    elif further:
        best_db = _mean_held_out_db(stage, held_out, say)
        export(stage.networks, folder / "weights.npz")

    in_use = deque(map(new_examples, range(done + 1, done + kept_steps)), kept_steps)
    rate = _FURTHER_LEARNING_RATE if has_weights else _LEARNING_RATE
    recent_db = defaultdict(list)
    for step in range(done + 1, steps + 1):
        random = np.random.default_rng([seed, step])
        in_use.append(new_examples(step + kept_steps - 1))
        stage.zero_grad()
        for name, samples in zip(("speech", "other"), CURRICULA[family].batch_samples, strict=True):
            if own := [e for e in chain(*in_use) if (e.kind in _SPOKEN) == (name == "speech")]:
                drawn = _Shelf(own, samples, family).draw(random)
                recent_db[name].append(_add_gradient(stage, *drawn))
        if torch.nn.utils.clip_grad_norm_(stage.parameters(), 1).isfinite():
            optimiser.step(rate * min(step / _WARM_UP_STEPS, 1, (1 - (step - 1) / steps) / _DECAY_SHARE))
        averaged.update_parameters(stage)

        if step % _CHECK_EVERY_STEPS == 0 or step == steps:
            mean_db = _mean_held_out_db(mean_stage, held_out, say)
            if mean_db > best_db:
                best_db = mean_db
                export(mean_stage.networks, folder / "weights.npz")
        if step % _SAVE_EVERY_STEPS == 0 or step == steps:
            part = checkpoint.with_suffix(".part")
            torch.save((step, best_db, stage.state_dict(), averaged.state_dict(), optimiser.state), part)
            part.replace(checkpoint)
            say(f"step {step} of {steps}: {_means(recent_db)}")
            recent_db.clear()


def _mean_held_out_db(
    stage: LearnedStage, examples: Sequence[Example], say: Callable[[str], object]
) -> float:
    gains_db = held_out_gains_db(stage, examples)
    say(f"held out: {_means(gains_db)}")
    return float(np.concatenate(list(gains_db.values())).mean())


def _means(gains_db: dict[str, list[float]]) -> str:
    return ", ".join(f"{kind} {np.mean(gains):+.2f} dB" for kind, gains in sorted(gains_db.items()))


@torch.no_grad()
def held_out_gains_db(stage: LearnedStage, examples: Sequence[Example]) -> dict[str, list[float]]:
    """What two rounds add to each whole example, by kind of sound."""
    gains_db = defaultdict(list)
    for example in examples:
        sees_all = stage.family != "small" or example.kind in (*_SPOKEN, "drums")
        round_ = Round(ALL_VIEWS if sees_all else ONE_VIEW)
        window = max(round_.windows(example.rate_hz))
        clips = batch([example], example.y.shape[1] // window * window, window, None)
        if clips.free.any():
            gains_db[example.kind].append(float(_gains_db(clips, stage(clips, round_, 2))[-1]))
    return gains_db


def _add_gradient(stage: LearnedStage, clips: Batch, round_: Round, repeats: int) -> float:
    """The last round counts most, but each must be fit to stop at."""
    if not clips.free.any():
        return 0
    gains_db = _gains_db(clips, stage(clips, round_, repeats)).mean(1)
    loss = -(gains_db[-1] + gains_db.mean() / 2) * (len(clips.floors) / 8) ** 0.5
    torch.autograd.backward(loss)
    return gains_db[-1].item()


def _gains_db(clips: Batch, estimates: Sequence[Tensor]) -> Tensor:
    """Over the refinement's estimate, shaped (estimates, clips)."""

    def error(x: Tensor) -> Tensor:
        return (clips.floors + 1e-9).index_add(0, clips.clips, clips.free * (x - clips.ideal) ** 2)

    return torch.stack([10 * torch.log10(error(clips.estimate) / error(x)) for x in estimates])
