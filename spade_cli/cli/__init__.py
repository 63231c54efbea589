"""The `spade` command. The only code that prints.

This file imports next to nothing, so that Ctrl-C is taken care of before the slow imports begin.
"""

from collections.abc import Callable

from spade_cli.cli import interrupts


def main() -> None:
    """Run the command line and exit with its status."""
    interrupts.end_at_once()
    from spade_cli.cli import leaving, process

    process.before_imports()
    exit_with = leaving.quick_exit()
    from spade_cli.cli import terminal

    terminal.escape_unencodable()
    with interrupts.ending_cleanly() as unwind_from_now:

        def on_loaded() -> None:
            process.after_imports()
            unwind_from_now()

        status = run(process.arguments(), on_loaded=on_loaded)
    exit_with(status)


def run(arguments: list[str], *, on_loaded: Callable[[], None] = lambda: None) -> int:
    """Run a command, and turn whatever goes wrong into one line and an exit status."""
    from spade_cli.cli import commands

    return commands.run(arguments, on_loaded=on_loaded)
