"""`spade declip`: its flags, and which of them go together."""

import os
from functools import partial
from typing import Any

import click

from spade_cli.cli import flags, terminal
from spade_cli.cli.repairing import repair_batch, repair_one
from spade_cli.io import CONTAINER_CHOICES
from spade_cli.pipeline.choice import parse_choice
from spade_cli.pipeline.cores import cores_for
from spade_cli.pipeline.options import Options, PageRequest, parse_output_gain, parse_time, parse_track
from spade_cli.pipeline.search import parse_search
from spade_cli.report.results import SEVERITIES, Severity
from spade_cli.restore import ALGORITHMS, PRESETS, Settings

_EXAMPLES = """\b
Examples:
  spade declip in.wav out.wav
  spade declip clip.mov fixed.mov --gain limit
  spade declip takes --output-dir repaired
  spade declip in.wav out.wav --preset best --format float
  spade declip in.wav try.wav --start 1:30 --duration 10 --plot try.png
  spade declip in.wav out.wav --only 3:27-3:31 --channel 2
  ffmpeg -i film.mkv -f wav - | spade declip - sound.flac
"""
_EVERYDAY = {
    "--gain limit": "Keep the loudness, instead of turning it down to fit.",
    "--format float": "Keep the level and the full peaks, for an editor.",
    "--preset fast|best": "Quicker, or slower and better.",
    "--only 3:27-3:31": "Repair only there.",
    "--report FILE.html": "Write a page to hear before and after.",
    "--output-dir DIR": "Repair many files, or folders, into DIR.",
    "-f, --force": "Replace files that exist.",
    "-v, --verbose": "Also show levels and other figures.",
}

_choice_option = partial(click.option, cls=flags.Flag, heading="Choosing what is repaired")
_batch_option = partial(click.option, cls=flags.Flag, heading="Many files")
_solver_option = partial(
    click.option, cls=flags.Flag, heading="For research: the solver (each overrides the preset)"
)


@click.command("declip", cls=flags.CommandWithHeadings, epilog=_EXAMPLES, everyday=_EVERYDAY)
@click.argument("paths", nargs=-1, type=flags.PATH, metavar="IN OUT | IN... --output-dir DIR")
@click.option("--output", "-o", type=flags.PATH, metavar="FILE", help="The same as OUT.")
@click.option(
    "--preset",
    type=click.Choice(PRESETS),
    default="balanced",
    help="fast is quicker, best is better; paper is plain SPADE, as published.  [default: balanced]",
)
@flags.repair
@flags.threshold
@flags.sample_format
@click.option(
    "--gain",
    metavar="GAIN",
    help="auto turns the output down just enough for the restored peaks to fit; limit keeps the loudness "
    "and limits them; album turns all files down alike. Or decibels, as in -6.  "
    "[default: auto; limit for chosen places or channels]",
)
@flags.track
@click.option("--start", metavar="TIME", help="Write only an excerpt from here: seconds or MM:SS.")
@click.option("--duration", metavar="TIME", help="Write only an excerpt this long.")
@flags.report
@flags.plot
@flags.labels
@click.option(
    "--receipt",
    type=flags.PATH,
    metavar="FILE.json",
    help="Write a record of the repair, with settings and checksums, and note it in the output.",
)
@click.option(
    "--backup", is_flag=True, help="Let OUT be IN itself, and keep the original beside it as NAME.orig."
)
@flags.force
@flags.jobs
@flags.quiet
@flags.verbose
@flags.json
@_choice_option(
    "--only",
    multiple=True,
    metavar="TIMES",
    help="Repair only there, as in 3:27-3:31,12.5-14. May be repeated.",
)
@_choice_option(
    "--regions", type=flags.PATH, metavar="FILE", help="The same, from Audacity's labels or Reaper's CSV."
)
@_choice_option(
    "--channel", multiple=True, metavar="LIST", help="Repair only these channels, counted from 1."
)
@_choice_option(
    "--strength",
    type=float,
    default=1.0,
    metavar="F",
    help="How much of the repair to apply, 0 to 1.  [default: 1]",
)
@_batch_option(
    "--output-dir",
    type=flags.FOLDER,
    metavar="DIR",
    help="Repair every IN into DIR. Folders are searched, and keep their layout.",
)
@_batch_option(
    "--container",
    type=click.Choice(CONTAINER_CHOICES),
    help="File type of the outputs; same keeps videos as videos.  [default: WAV for all but lossless audio]",
)
@_batch_option("--only-clipped", is_flag=True, help="Do not write files that need no repair.")
@_batch_option(
    "--min-severity",
    type=click.Choice(SEVERITIES[1:]),
    help="Write only files that are damaged at least this badly.",
)
@_batch_option("--skip-existing", is_flag=True, help="Skip files whose output exists, to resume a run.")
@_batch_option("--dry-run", is_flag=True, help="Show what would happen and write nothing.")
@_batch_option("--scheduler", metavar="ADDRESS", help="Send the files to this Dask cluster.")
@_solver_option("--algorithm", "-a", type=click.Choice(ALGORITHMS), help="The paper's Algorithm 1, 3 or 2.")
@_solver_option("--redundancy", "-r", type=int, metavar="N", help="Oversampling of the DFT, 1 to 16.")
@_solver_option("--window", type=int, metavar="N", help="Block length in samples, from 16.")
@_solver_option("--overlap", type=float, metavar="F", help="Overlap of the blocks as a fraction, from 0.25.")
@_solver_option("--relax-step", type=int, metavar="S", help="Coefficients added at each relaxation.")
@_solver_option("--relax-every", type=int, metavar="R", help="Iterations between relaxations.")
@_solver_option("--epsilon", type=float, metavar="E", help="Residual at which a block is done; 0 is never.")
@_solver_option("--max-iterations", type=int, metavar="N", help="Most iterations for a block.")
@_solver_option("--independent-channels", is_flag=True, help="Restore each channel by itself.")
def command(
    *,
    paths: tuple[str, ...],
    output: str | None,
    repair: str,
    threshold: str | None,
    format: str,
    gain: str | None,
    only: tuple[str, ...],
    regions: str | None,
    channel: tuple[str, ...],
    strength: float,
    track: str | None,
    container: str | None,
    start: str | None,
    duration: str | None,
    report: PageRequest | None,
    plot: str | None,
    labels: str | None,
    receipt: str | None,
    backup: bool,
    min_severity: Severity | None,
    force: bool,
    jobs: int | None,
    quiet: bool,
    verbose: bool,
    as_json: bool,
    output_dir: str | None,
    only_clipped: bool,
    skip_existing: bool,
    dry_run: bool,
    scheduler: str | None,
    **solver: Any,
) -> int:
    """Find the clipping in IN, rebuild the lost peaks, and write OUT.

    A clean recording is written unchanged. "-" is standard input or output.
    """
    choice = parse_choice(only or None, regions, ",".join(channel) if channel else None, strength)
    options = Options(
        choice=choice,
        settings=Settings(**solver),
        search=parse_search(threshold, repair, preset=solver["preset"]),
        format=format,
        gain=parse_output_gain(gain, choice),
        track=parse_track(track),
        start_s=parse_time(start, name="start"),
        duration_s=parse_time(duration, name="duration"),
        plot=plot,
        labels=labels,
        receipt=receipt,
        backup=backup,
        min_severity=min_severity or "none",
        page=report,
        force=force,
        only_clipped=only_clipped,
        dry_run=dry_run,
    )
    cores = cores_for(jobs)
    _refuse(force and skip_existing, "--force replaces outputs and --skip-existing keeps them; choose one")
    _refuse(dry_run and report is not None, "--dry-run writes no --report; use spade analyze --report")
    _refuse(scheduler == "", flags.EMPTY_NAME)
    for warning in choice.warnings:
        terminal.warn(warning)
    if output is not None:
        _refuse(output_dir is not None, "--output names one file and --output-dir a folder; choose one")
        _refuse(len(paths) != 1, "--output takes exactly one IN; for several, use --output-dir DIR")
        paths = (*paths, output)
    if output_dir is None:
        _refuse(
            len(paths) != 2,
            "give IN and OUT, as in take.wav fixed.wav, or inputs and --output-dir DIR",
        )
        path, output = paths
        for name in paths:
            _refuse(_is_folder(name), f"{name} is a folder; use --output-dir DIR in place of OUT")
        _refuse(as_json and output == "-", "--json and the audio cannot share standard output; name an OUT")
        _refuse(scheduler is not None, "--scheduler needs --output-dir")
        _refuse(container is not None, "--container needs --output-dir; the extension of OUT chooses its own")
        return repair_one(
            path,
            output,
            options,
            cores=cores,
            skip_existing=skip_existing,
            quiet=quiet,
            verbose=verbose,
            as_json=as_json,
        )
    _refuse(not paths, "name the files or folders to repair")
    _refuse("-" in paths, "standard input has no name to give its output; use IN OUT")
    _refuse(labels is not None, "--labels describes one file; use IN OUT")
    _refuse(plot is not None, "--plot draws one file; use IN OUT")
    _refuse(scheduler is not None and jobs is not None, "--jobs has no say on a cluster; its workers decide")
    return repair_batch(
        paths,
        output_dir,
        options,
        cores=cores,
        container=container,
        scheduler=None if dry_run else scheduler,
        skip_existing=skip_existing,
        quiet=quiet,
        verbose=verbose,
        as_json=as_json,
    )


def _is_folder(name: str) -> bool:
    # pathlib raises if access is denied.
    return name.endswith(("/", os.sep)) or (name != "-" and os.path.isdir(name))  # noqa: PTH112


def _refuse(wrong: bool, message: str) -> None:
    if wrong:
        raise click.UsageError(message)
