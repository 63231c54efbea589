"""`spade stream`: repair a live feed."""

import os
import signal
import stat
import sys
import time

import click

from spade_cli.batch.stop_signals import install
from spade_cli.cli import flags, interrupts, terminal
from spade_cli.errors import SpadeError, UsageError
from spade_cli.io.containers.pcm import Encoding
from spade_cli.io.pipes.framing import RAW_ENCODINGS, Framing, read_wav_head
from spade_cli.io.pipes.intake import Intake
from spade_cli.io.problems import FileProblem, blaming
from spade_cli.pipeline.live.driver import Driver, Progress
from spade_cli.pipeline.live.notices import Account, EffortNotices
from spade_cli.pipeline.live.options import LOWEST_RATE_HZ, LiveOptions, check_feed, parse_live_options
from spade_cli.pipeline.live.pipe_repair import INPUT, repair_pipe
from spade_cli.restore import PRESETS, slow_path_notice

_STATUS_EVERY_S = 0.2
_REPEAT_S = 0.5  # a signal that comes again sooner is the same one, handed on by a wrapper such as timeout
_EXAMPLES = """\b
Examples:
  arecord -f S16_LE -r 48000 | spade stream | aplay
  ffmpeg -i IN -f wav - | spade stream | ffmpeg -i - out.opus
  spade stream --raw s16le --rate 16000 --channels 1 < in.raw > out.raw
"""
_EVERYDAY = {
    "--latency MS": "The longest delay, 20 to 1000; by default 100.",
    "--preset fast": "Less work for the processor.",
    "--raw FORMAT": "Bare samples in place of WAV, with --rate and --channels.",
    "-q, --quiet": "Only warnings and errors.",
}


@click.command("stream", cls=flags.CommandWithHeadings, epilog=_EXAMPLES, everyday=_EVERYDAY)
@click.option(
    "--latency",
    type=float,
    default=100,
    metavar="MS",
    help="The longest delay, 20 to 1000. A longer one repairs better, with less work.  [default: 100]",
)
@click.option(
    "--gain",
    default="limit",
    metavar="limit|DB",
    help="limit keeps the loudness and makes the rebuilt peaks fit. Or decibels.  [default: limit]",
)
@click.option(
    "--preset",
    type=click.Choice(PRESETS),
    default="balanced",
    help="Speed against quality.  [default: balanced]",
)
@flags.threshold
@click.option(
    "--strength",
    type=float,
    default=1.0,
    metavar="F",
    help="How much of the repair to apply, 0 to 1.  [default: 1]",
)
@click.option(
    "--live/--no-live",
    default=None,
    help="Whether to lower the effort rather than fall behind.  [default: if the input comes in real time]",
)
@flags.quiet
@click.option(
    "--raw",
    cls=flags.Flag,
    heading="Raw samples",
    type=click.Choice(RAW_ENCODINGS),
    help="The input is bare samples in this format, not WAV.",
)
@click.option(
    "--rate", cls=flags.Flag, heading="Raw samples", type=int, metavar="HZ", help="Their sample rate."
)
@click.option(
    "--channels",
    cls=flags.Flag,
    heading="Raw samples",
    type=int,
    metavar="N",
    help="How many are interleaved.",
)
def command(
    *,
    latency: float,
    gain: str,
    preset: str,
    threshold: str | None,
    strength: float,
    live: bool | None,
    quiet: bool,
    raw: str | None,
    rate: int | None,
    channels: int | None,
) -> None:
    """Repair a live feed, from standard input to standard output.

    The input is WAV or raw samples. The output has the same format and length.
    Ctrl-C writes the last of the sound, and ends.
    """
    options = parse_live_options(
        preset=preset, threshold=threshold, strength=strength, gain=gain, latency=latency
    )
    framing = _raw_framing(raw, rate, channels)
    _check_ends()
    intake = Intake(sys.stdin.fileno())
    framing = framing or _wav_framing(intake)
    if notice := slow_path_notice(options.settings):
        terminal.warn(notice)
    received = _stop_on_signals(intake)
    try:
        _repair(intake, framing, options, live=live, quiet=quiet)
    except BrokenPipeError:
        if not received:  # or else the reader was stopped along with this process
            raise
    finally:
        terminal.show_status("")
    if received:
        interrupts.end_by(received[0])


def _raw_framing(raw: str | None, rate_hz: int | None, channels: int | None) -> Framing | None:
    given = {"--rate": rate_hz, "--channels": channels}
    if raw is None:
        if any(value is not None for value in given.values()):
            raise UsageError(
                "--rate and --channels describe raw samples; add --raw, or leave them out for WAV"
            )
        return None
    if missing := [flag for flag, value in given.items() if value is None]:
        raise UsageError(f"--raw needs {' and '.join(missing)}, since raw samples do not tell")
    return Framing(*check_feed(rate_hz, channels), Encoding(*RAW_ENCODINGS[raw]))


def _check_ends() -> None:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("spade stream reads standard input; pipe sound into it, or use spade declip IN OUT")
    if sys.stdout is None or sys.stdout.isatty():
        raise UsageError(
            "spade stream writes sound to standard output; pipe it to a player, or add > out.wav"
        )
    source, target = sys.stdin.fileno(), sys.stdout.fileno()
    if stat.S_ISREG(os.fstat(source).st_mode) and os.path.sameopenfile(source, target):
        raise SpadeError("standard input and output are one file; write to another")


def _wav_framing(intake: Intake) -> Framing:
    with blaming(INPUT, "read"):
        framing = read_wav_head(intake)
        if framing.rate_hz < LOWEST_RATE_HZ:
            raise FileProblem(
                f"a feed needs {LOWEST_RATE_HZ} Hz or more, not {framing.rate_hz}; use spade declip"
            )
    return framing


def _stop_on_signals(intake: Intake) -> list[int]:
    """The first signal ends the input, and is put in the list. A later one ends the process."""
    received: list[int] = []
    first_s = 0.0

    def stop(number: int, _: object) -> None:
        nonlocal first_s
        if not received:
            received.append(number)
            first_s = time.monotonic()
            intake.stop()
        elif time.monotonic() - first_s > _REPEAT_S:
            interrupts.end_at_once()
            signal.raise_signal(number)

    install(stop)
    return received


def _repair(
    intake: Intake, framing: Framing, options: LiveOptions, *, live: bool | None, quiet: bool
) -> None:
    account, notices = Account(framing.rate_hz, framing.channels), EffortNotices(terminal.warn)
    shows_status, shown_s = terminal.is_interactive() and not quiet, 0.0

    def on_block(block: Progress) -> None:
        nonlocal shown_s
        account.add(block)
        notices.add(block)
        if shows_status and time.monotonic() - shown_s > _STATUS_EVERY_S:
            shown_s = time.monotonic()
            terminal.show_status(account.status())

    def is_live() -> bool:
        return intake.backlog.is_live if live is None else live

    driver = Driver(framing.rate_hz, framing.channels, options, is_live=is_live, on_block=on_block)
    repair_pipe(intake, framing, driver, sys.stdout.fileno(), warn=terminal.warn)
    for line in () if quiet else account.summary():
        terminal.say(line)
