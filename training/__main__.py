"""python -m training CORPUS FOLDER"""

from pathlib import Path

import click
import torch

from spade_cli.solvers.network import Family
from training.corpus import Corpus, to_train_on
from training.examples import CURRICULA, draw_examples
from training.train import train


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--steps", type=click.IntRange(1), default=8000, show_default=True)
@click.option("--examples", type=click.IntRange(1), default=300, show_default=True, help="In use at a time.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--threads", type=click.IntRange(1), default=1, show_default=True)
@click.option("--further", is_flag=True, help="Start from the package's weights, not from chance.")
@click.option("--family", type=click.Choice(list(CURRICULA)), default="small", show_default=True)
def main(
    corpus: Path,
    folder: Path,
    steps: int,
    examples: int,
    seed: int,
    threads: int,
    further: bool,
    family: Family,
) -> None:
    """Train the learned stage on the clean recordings in CORPUS, and write FOLDER/weights.npz.

    FOLDER also keeps a checkpoint, so the same command resumes an interrupted run.
    """
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    seen, unseen = to_train_on(corpus), Corpus(corpus, held_out=True)
    folder.mkdir(parents=True, exist_ok=True)
    curriculum = CURRICULA[family]
    train(
        lambda number: draw_examples(seen, curriculum, curriculum.new_per_step, [seed, 0, number]),
        draw_examples(unseen, curriculum, max(examples // 2, 1), [seed, 1]),
        folder,
        steps=steps,
        kept_steps=max(examples // curriculum.new_per_step, 1),
        seed=seed,
        further=further,
        family=family,
        say=click.echo,
    )


if __name__ == "__main__":
    main()
