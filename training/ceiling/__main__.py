"""python -m training.ceiling CORPUS FOLDER"""

import pickle
from pathlib import Path

import click
import torch

from training.ceiling.examples import Example, draw_examples
from training.ceiling.train import train
from training.corpus import to_train_on

_SHARD_EXAMPLES = 50


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--examples", type=click.IntRange(2), default=4000, show_default=True, help="0.5 MB each.")
@click.option("--steps", type=click.IntRange(1), default=8000, show_default=True)
@click.option(
    "--trials", type=click.IntRange(0), default=1, show_default=True, help="Of the marks, by repairs."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def main(corpus: Path, folder: Path, examples: int, steps: int, trials: int, seed: int) -> None:
    """Train on what the package's marker sees in the recordings in CORPUS, and write FOLDER/weights.npz.

    FOLDER also keeps the examples, so the same command resumes an interrupted run.
    """
    torch.set_num_threads(1)
    seen = to_train_on(corpus)
    folder.mkdir(parents=True, exist_ok=True)
    drawn: list[Example] = []
    for first in range(0, examples, _SHARD_EXAMPLES):
        count = min(examples - first, _SHARD_EXAMPLES)
        if not (path := folder / f"{count}-examples-{seed}-{first}.pickle").exists():
            click.echo(f"making {path.name}")
            path.with_suffix(".part").write_bytes(pickle.dumps(draw_examples(seen, count, [seed, first])))
            path.with_suffix(".part").replace(path)
        drawn += pickle.loads(path.read_bytes())
    train(drawn, folder / "weights.npz", steps=steps, trials=trials, seed=seed, say=click.echo)


if __name__ == "__main__":
    main()
