"""`spade evaluate`: the paper's experiments on the user's sounds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from spade_cli.batch.plan import plan_analyses
from spade_cli.cli import flags, terminal
from spade_cli.errors import SpadeError
from spade_cli.measure.experiments.evaluation import evaluate
from spade_cli.measure.experiments.grid import FIGURE_NAMES, Grid
from spade_cli.pipeline.cores import cores_for
from spade_cli.report.pictures.canvas import PICTURE_FORMATS
from spade_cli.restore import ALGORITHMS

_EXAMPLES = """\b
Examples:
  spade evaluate guitar.wav voice.flac --output-dir results
  spade evaluate guitar.wav --output-dir quick --figure 1 -r 2 --duration 3
"""
_EVERYDAY = {
    "--output-dir DIR": "Where the tables and figures go.",
    "--figure LIST": "Which of the four figures to make.",
    "--duration SECONDS": "Use only the start of each sound.",
}


def _list_option(*names: str, item: click.ParamType[Any], help: str) -> Callable[[Any], Any]:
    """An option that takes values separated by commas, and may be repeated."""

    def parse(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> tuple[Any, ...]:
        return tuple(
            sorted(
                {item.convert(word.strip(), option, context) for text in texts for word in text.split(",")}
            )
        )

    return click.option(*names, multiple=True, callback=parse, metavar="LIST", help=help)


@click.command("evaluate", cls=flags.CommandWithHeadings, epilog=_EXAMPLES, everyday=_EVERYDAY)
@click.argument("paths", nargs=-1, required=True, type=flags.PATH, metavar="CLEAN...")
@click.option(
    "--output-dir", required=True, type=flags.FOLDER, metavar="DIR", help="Where the tables and figures go."
)
@_list_option("--figure", "figures", item=click.IntRange(1, len(FIGURE_NAMES)), help="Default: 1,2,3,4.")
@_list_option(
    "--algorithm", "-a", "algorithms", item=click.Choice(ALGORITHMS), help=f"Default: {','.join(ALGORITHMS)}."
)
@_list_option("--redundancy", "-r", "redundancies", item=click.INT, help="Default: 1,2,4.")
@_list_option(
    "--threshold", "thresholds", item=click.FLOAT, help="Default: 0.1,0.2,...,0.9. Figure 4 takes the lowest."
)
@_list_option("--iterations", item=click.IntRange(min=1), help="For figure 4. Default: 10,20,...,200.")
@click.option(
    "--duration", "duration_s", type=float, metavar="SECONDS", help="Use only the start of each sound."
)
@click.option("--plot-format", type=click.Choice(PICTURE_FORMATS), default="png", help="Default: png.")
@flags.force
@flags.jobs
@flags.quiet
def command(
    *,
    paths: tuple[str, ...],
    output_dir: str,
    figures: tuple[int, ...],
    duration_s: float | None,
    plot_format: str,
    force: bool,
    jobs: int | None,
    quiet: bool,
    **narrowed: tuple[Any, ...],
) -> None:
    """Rerun the experiments of the SPADE paper on your own clean sounds: files or folders.

    Each sound is mixed to mono, resampled to 16 kHz and peak-normalised, then clipped and repaired
    with the paper's settings. DIR gets the data as CSV, and four figures:

    \b
      1  ΔSDR against the clipping threshold
      2  SDR per block, the proposed S-SPADE against the original
      3  SDR per block, the proposed S-SPADE against A-SPADE
      4  ΔSDR against a fixed number of iterations

    The full grid repairs each sound 261 times, so a few seconds of audio are plenty.
    """
    grid = Grid(**{name: values for name, values in narrowed.items() if values})
    plan = plan_analyses(paths)
    if plan.settled:
        raise SpadeError(plan.settled[0].error)
    with terminal.progress_bar("Evaluating", quiet=quiet) as show:
        written = evaluate(
            [task.path for task in plan.tasks],
            Path(output_dir),
            grid=grid,
            figures=figures or None,
            duration_s=duration_s,
            file_format=plot_format,
            force=force,
            jobs=cores_for(jobs),
            on_progress=partial(show, "Evaluating"),
            warn=terminal.warn,
        )
    if not quiet:
        for path in written:
            terminal.say(f"Wrote {path}")
