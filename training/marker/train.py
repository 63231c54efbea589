"""The marker's training loop. It takes in shards of examples as they appear, and can be resumed."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from spade_cli.marker.features import features
from spade_cli.marker.network import WEIGHTS
from spade_cli.npz import read_npz
from training.marker.examples import EXAMPLE_FRAMES, SHARD_EXAMPLES
from training.marker.network import Marker
from training.optimiser import Soap

_BATCH, _CROP_FRAMES = 24, 5120  # a longer crop shows more context; more crops show more routes
_AT_ONCE = 6  # crops, which stay in the processor's cache
_LEARNING_RATE = 2.5e-3
_FURTHER_LEARNING_RATE = 1.2e-3  # from finished weights; higher undoes more of them first
_WARM_UP_STEPS = 150
_DECAY_SHARE = 0.8  # of the run, at its end
_AVERAGED_STEPS = 300
_SAVE_STEPS = 500
_HALF_WEIGHT_SHARE = 0.3  # a crop with this share marked counts half as much as a clean one


class _Examples:
    def __init__(self, folder: Path, pattern: str) -> None:
        self._folder, self._pattern = folder, pattern
        self._shards: dict[Path, tuple[np.ndarray, np.ndarray]] = {}
        self.refresh()

    def refresh(self) -> None:
        for path in sorted(set(self._folder.glob(self._pattern)) - set(self._shards)):
            with np.load(path) as shard:
                self._shards[path] = shard["signals"], shard["marks"]

    def batch(self, random: Generator) -> tuple[Tensor, Tensor]:
        shards, signals, marks = list(self._shards.values()), [], []
        for _ in range(_BATCH):
            shard, row = shards[random.integers(len(shards))], random.integers(SHARD_EXAMPLES)
            signal, sign = shard[0][row], random.choice([-1, 1])
            crops = [
                slice(at, at + _CROP_FRAMES) for at in random.integers(EXAMPLE_FRAMES - _CROP_FRAMES, size=2)
            ]
            # The louder of two: that is where overloads are, and what the marker will be shown.
            crop = crops[np.argmax([np.abs(signal[crop]).max() for crop in crops])]
            signals.append(signal[crop] * np.float32(sign / 32767))
            marks.append(shard[1][row, crop] * sign)
        return torch.from_numpy(features(np.array(signals))), torch.from_numpy(np.array(marks, np.int8))


def _loss(logits: Tensor, marks: Tensor) -> Tensor:
    """The cross-entropy of three classes, of which the unmarked has the logit 0."""
    above, below = logits.clamp(-30, 30).unbind(2)
    entropies = torch.log1p(above.exp() + below.exp()) - above * (marks > 0) - below * (marks < 0)
    # Heavy clipping has the most marks, but light clipping is commoner and needs them more exact.
    weights = _HALF_WEIGHT_SHARE / (_HALF_WEIGHT_SHARE + (marks != 0).float().mean(1))
    return (weights * entropies.mean(1)).mean()


def train(folder: Path, *, minutes: float, seed: int, further: bool, say: Callable[[str], None]) -> None:
    """Writes folder/weights.npz as it goes. `minutes` of the processor's time count over all resumptions."""
    torch.manual_seed(seed)
    model, average = Marker(), Marker()
    optimiser, step, spent_s = Soap(model.parameters()), 0, 0.0
    checkpoint = folder / "checkpoint.pt"
    if checkpoint.exists():
        weights, averaged, optimiser.state, step, spent_s = torch.load(checkpoint)
        model.load_state_dict(weights)
        average.load_state_dict(averaged)
    elif further:
        model.load_state_dict({name: torch.tensor(array) for name, array in read_npz(WEIGHTS).items()})
    rate = _FURTHER_LEARNING_RATE if further else _LEARNING_RATE
    seen, unseen = _Examples(folder, "train-*.npz"), _Examples(folder, "held-out-*.npz")
    random, start_s, losses = np.random.default_rng([seed, step]), time.process_time() - spent_s, []
    left = 1.0
    while left > 0:
        step += 1
        model.zero_grad()
        for inputs, marks in zip(*(whole.split(_AT_ONCE) for whole in seen.batch(random)), strict=True):
            loss = _loss(model(inputs), marks)
            (loss * len(marks) / _BATCH).backward()
            losses.append(loss.item())
        torch.nn.utils.clip_grad_norm_(model.parameters(), 0.5)
        left = 1 - (time.process_time() - start_s) / (60 * minutes)
        optimiser.step(rate * min(step / _WARM_UP_STEPS, 1, max(left, 0) / _DECAY_SHARE))
        with torch.no_grad():
            for mean, weight in zip(average.parameters(), model.parameters(), strict=True):
                mean.lerp_(weight, max(1 / _AVERAGED_STEPS, min(10 / step, 1)))
        if step % _SAVE_STEPS == 0 or left <= 0:
            spent_s = time.process_time() - start_s
            state = (model.state_dict(), average.state_dict(), optimiser.state, step, spent_s)
            torch.save(state, folder / "unfinished.pt")
            (folder / "unfinished.pt").replace(checkpoint)
            export(average, folder / "weights.npz")
            seen.refresh()
            say(
                f"step {step}, {spent_s / 60:.0f} min: loss {np.mean(losses):.4f}, "
                f"held out {_held_out_loss(average, unseen):.4f}"
            )
            losses.clear()


@torch.no_grad()
def _held_out_loss(model: Marker, examples: _Examples) -> float:
    random = np.random.default_rng(0)
    batches = (examples.batch(random) for _ in range(24))
    return float(np.mean([_loss(model(inputs), marks).item() for inputs, marks in batches]))


def export(model: Marker, path: Path) -> None:
    arrays = {name: weight.numpy().astype(np.float16) for name, weight in model.state_dict().items()}
    np.savez_compressed(path, allow_pickle=False, **arrays)
