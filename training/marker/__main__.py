"""python -m training.marker CORPUS FOLDER"""

from pathlib import Path

import click
import torch

from training.corpus import Corpus, to_train_on
from training.marker.examples import SHARD_EXAMPLES, write_shard
from training.marker.train import train


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--minutes", type=click.FloatRange(0), default=130, show_default=True, help="Of training.")
@click.option("--examples", type=click.IntRange(1), default=40000, show_default=True, help="60 kB each.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--further", is_flag=True, help="Start from the package's weights, not from chance.")
def main(corpus: Path, folder: Path, minutes: float, examples: int, seed: int, further: bool) -> None:
    """Train the marker on the clean recordings in CORPUS, and write FOLDER/weights.npz.

    FOLDER also keeps the examples and a checkpoint, so the same command resumes an interrupted run. A second
    run with --minutes 0 only makes examples, which the first takes in as they come.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    seen, unseen = to_train_on(corpus), Corpus(corpus, held_out=True)
    folder.mkdir(parents=True, exist_ok=True)
    names = ["held-out-0", *(f"train-{number}" for number in range(-(-examples // SHARD_EXAMPLES)))]
    for number, name in enumerate(names):
        if not (path := folder / f"{name}.npz").exists():
            click.echo(f"making {path.name}")
            write_shard(path, seen if number else unseen, [seed, number])
    if minutes:
        train(folder, minutes=minutes, seed=seed, further=further, say=click.echo)


if __name__ == "__main__":
    main()
