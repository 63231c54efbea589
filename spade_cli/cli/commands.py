"""The group of commands, and how their failures are told."""

import importlib
import sys
from collections.abc import Callable
from typing import Any

import click

from spade_cli import __version__
from spade_cli.cli import terminal
from spade_cli.cli.status import ExitStatus
from spade_cli.errors import UsageError
from spade_cli.pipeline.failures import explain, wants_traceback

# Scripts start this program once per file, so a command's module loads only when it is run.
_COMMANDS = {
    "declip": "Repair clipped recordings.",
    "stream": "Repair a live feed, from standard input to standard output.",
    "analyze": "Tell whether, where and how badly files are clipped.",
    "clip": "Clip a clean file on purpose.",
    "compare": "Measure a repair against the clean original.",
    "evaluate": "Rerun the experiments of the SPADE paper on your sounds.",
}

_EXAMPLES = """\b
Examples:
  spade declip in.wav out.wav               repair one recording
  spade declip clip.mov fixed.mov           repair the sound of a video
  spade declip takes --output-dir repaired  repair a folder
  spade analyze in.wav                      only look
  spade declip -h                           the everyday flags; --help has all
"""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__package__}.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _COMMANDS and not ctx.resilient_parsing:
            from difflib import get_close_matches

            meant = get_close_matches(args[0], _COMMANDS, n=1, cutoff=0.75)
            advice = f"did you mean {meant[0]}?" if meant else "to repair a file, run spade declip IN OUT"
            ctx.fail(f"{args[0]} is not a command; {advice}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would make this status 1, which means that a file failed
            terminal.abandon(sys.stdout)
            ctx.exit(ExitStatus.PIPE_CLOSED)


def _show_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from spade_cli.restore import backend

        terminal.emit(f"spade {__version__} ({backend()})")
        ctx.exit()


@click.group(cls=_LazyGroup, epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the solver in use, and exit.",
)
@click.pass_obj
def spade(on_loaded: Callable[[], None]) -> None:
    """Repair audio that was recorded too loud and clipped."""
    on_loaded()  # click comes here between importing a command and running it


def run(arguments: list[str], *, on_loaded: Callable[[], None]) -> int:
    try:
        status = spade.main(arguments, prog_name="spade", standalone_mode=False, obj=on_loaded)
        return int(status or ExitStatus.DONE)
    except click.Abort:
        raise KeyboardInterrupt from None
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return ExitStatus.USAGE
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "spade"
        terminal.complain(f"{' '.join(error.format_message().split())} (see {command} --help)")
        return ExitStatus.USAGE
    except UsageError as error:
        terminal.complain(str(error))
        return ExitStatus.USAGE
    except Exception as error:
        if wants_traceback():
            raise
        terminal.complain(explain(error))
        return ExitStatus.FAILED
