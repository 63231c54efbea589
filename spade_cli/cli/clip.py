"""`spade clip`: clip a clean file on purpose."""

import click

from spade_cli.cli import flags, terminal
from spade_cli.diagnose import parse_threshold
from spade_cli.errors import UsageError
from spade_cli.measure.clipping import clip_file
from spade_cli.measure.sdr import finite_or_none

_EXAMPLES = """\b
Examples:
  spade clip clean.wav clipped.wav --percent 5
  spade clip clean.wav clipped.wav --threshold -6dB
  spade clip clean.wav clipped.wav --sdr 10 --format float
"""
_EVERYDAY = {
    "--percent P": "Clip this share of the samples,",
    "--threshold LEVEL": "or at this level, such as 0.5 or -6dB,",
    "--sdr DB": "or until the signal is this far above its distortion.",
}


@click.command("clip", cls=flags.CommandWithHeadings, epilog=_EXAMPLES, everyday=_EVERYDAY)
@click.argument("source", type=flags.PATH, metavar="IN")
@click.argument("target", type=flags.PATH, metavar="OUT")
@click.option("--threshold", metavar="LEVEL", help="Clip at this level: 0.5, -6dB, -0.35,0.6 or none,0.6.")
@click.option("--percent", type=float, metavar="P", help="Clip this share of the samples.")
@click.option("--sdr", "sdr_db", type=float, metavar="DB", help="Clip until the SDR has fallen to this.")
@flags.sample_format
@flags.force
@flags.quiet
@flags.json
def command(
    *,
    source: str,
    target: str,
    threshold: str | None,
    percent: float | None,
    sdr_db: float | None,
    format: str,
    force: bool,
    quiet: bool,
    as_json: bool,
) -> None:
    """Clip a clean file on purpose, to test a repair against it.

    Give one of --threshold, --percent and --sdr. The level is not changed otherwise, and all
    channels are clipped alike. "-" is standard input or output.
    """
    if as_json and target == "-":
        raise UsageError("--json needs standard output, so OUT cannot be -")
    levels = None if threshold is None else parse_threshold(threshold)
    report = clip_file(
        source, target, threshold=levels, percent=percent, sdr_db=sdr_db, format=format, force=force
    )
    for warning in report.warnings:
        terminal.warn(warning)
    if as_json:
        terminal.emit_json(
            {
                "path": source,
                "output": target,
                "lower": report.lower,
                "upper": report.upper,
                "clipped_samples": report.clipped_samples,
                "clipped_percent": report.clipped_percent,
                "sdr_db": finite_or_none(report.sdr_db),
            }
        )
    elif not quiet:
        if report.clipped_samples:
            at = " and ".join(f"{level:+.4g}" for level in (report.lower, report.upper) if level is not None)
            terminal.say(
                f"Clipped {report.clipped_samples:,} samples ({report.clipped_percent:.3g} %) at {at}; "
                f"the SDR is now {report.sdr_db:.2f} dB."
            )
        terminal.say(f"Wrote {'standard output' if target == '-' else target}")
