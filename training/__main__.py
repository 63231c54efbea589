"""python -m training CORPUS FOLDER"""

from pathlib import Path

import click
import torch

from training.corpus import FOLDERS, Corpus
from training.examples import FOR_LARGE, FOR_SMALL, draw_examples
from training.train import train

_EXAMPLES_PER_HELD_OUT = 40


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--steps", type=click.IntRange(1), default=8000, show_default=True)
@click.option(
    "--examples", type=click.IntRange(1), default=9000, show_default=True, help="About 0.5 MB each."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--threads", type=click.IntRange(1), default=1, show_default=True)
@click.option("--further", is_flag=True, help="Start from the package's weights, not from chance.")
@click.option("--large", is_flag=True, help="Train the networks of the preset best.")
def main(
    corpus: Path, folder: Path, steps: int, examples: int, seed: int, threads: int, further: bool, large: bool
) -> None:
    """Train the learned stage on the clean recordings in CORPUS, and write FOLDER/weights.npz.

    FOLDER also keeps the examples and a checkpoint, so the same command resumes an interrupted run.
    """
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    seen, unseen = Corpus(corpus, held_out=False), Corpus(corpus, held_out=True)
    if not any(map(seen.has, FOLDERS)):
        raise click.UsageError(f"{corpus} has no recordings in folders named {', '.join(FOLDERS)}")
    folder.mkdir(parents=True, exist_ok=True)
    click.echo(f"making {examples} examples")
    curriculum = FOR_LARGE if large else FOR_SMALL
    train(
        draw_examples(seen, curriculum, examples, [seed, 0], folder),
        draw_examples(unseen, curriculum, max(examples // _EXAMPLES_PER_HELD_OUT, 2), [seed, 1], folder),
        folder,
        steps=steps,
        seed=seed,
        further=further,
        large=large,
        say=click.echo,
    )


if __name__ == "__main__":
    main()
