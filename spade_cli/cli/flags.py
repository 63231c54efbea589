"""Flags that several commands share, and help pages with headings."""

import shlex
from collections.abc import Mapping
from typing import Any

import click

from spade_cli.io import FORMAT_NAMES
from spade_cli.pipeline.options import PageRequest

EMPTY_NAME = "an empty name was given; is a variable unset?"
_AS_TYPED = "spade.as_typed"
_EVERYDAY_EXAMPLES = 3


class _Path(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":  # pathlib would take it for the working folder
            raise click.UsageError(EMPTY_NAME, ctx)
        return super().convert(value, param, ctx)


PATH = _Path(readable=False)
"""Completes file names in a shell. It checks nothing: an unreadable file is a failure, not wrong usage."""
FOLDER = _Path(readable=False, file_okay=False)


class Flag(click.Option):
    """An option that `--help` lists under a heading."""

    def __init__(self, *args: Any, heading: str, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.heading = heading


class CommandWithHeadings(click.Command):
    """With `everyday`, a table of flags and short texts, `-h` shows only those and fits one screen."""

    def __init__(self, *args: Any, everyday: Mapping[str, str] | None = None, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.everyday = everyday or {}
        if everyday:
            self.context_settings["help_option_names"] = ["--help"]
            brief = click.Option(
                ["-h"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=self._show_everyday,
                help="Show only the everyday flags and exit.",
            )
            self.params.append(brief)

    def _show_everyday(self, ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
        if not wanted or ctx.resilient_parsing:
            return
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text((self.help or "").partition("\n\n")[0])
        with formatter.section("Everyday flags"):
            formatter.write_dl([*self.everyday.items(), ("--help", "Show all flags.")])
        examples = (self.epilog or "").partition("Examples:\n")[2].splitlines()
        with formatter.section("Examples"):
            formatter.write("".join(f"{line}\n" for line in examples[:_EVERYDAY_EXAMPLES]))
        click.echo(formatter.getvalue(), nl=False)
        ctx.exit()

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_AS_TYPED] = ["spade", self.name, *args]
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=24)


def _page_request(ctx: click.Context, _: click.Parameter, path: str | None) -> PageRequest | None:
    command = shlex.join(ctx.meta[_AS_TYPED])
    return None if path is None else PageRequest(path, command, ctx.params["verbose"])


repair = click.option(
    "--repair",
    default="auto",
    metavar="KINDS",
    help="The kinds of damage to look for: any of clipping, filter (clipped, then filtered), saturation "
    "and wraparound. Naming one of the last three repairs it on weaker evidence. "
    "auto looks for all.  [default: auto]",
)
threshold = click.option(
    "--threshold",
    metavar="LEVEL",
    help="Name the clipping level yourself: 0.5 (full scale is 1) or -6dB. "
    "Downward and upward peaks may differ, as in -0.35,0.6; none,0.6 leaves the downward ones alone.",
)
track = click.option(
    "--track",
    metavar="N|all",
    help="The audio track of a video, counted from 1.  [default: all; for a WAV, 1]",
)
sample_format = click.option(
    "--format",
    type=click.Choice(FORMAT_NAMES),
    default="same",
    help="Bit depth of the output; float holds any peak. Its extension sets the file type.  [default: same]",
)
plot = click.option(
    "--plot", type=PATH, metavar="FILE", help="Draw the recording and its clipping as PNG, SVG or PDF."
)
report = click.option(
    "--report",
    type=PATH,
    callback=_page_request,
    metavar="FILE.html",
    help="Write a page to see and hear the result in a browser.",
)
labels = click.option(
    "--labels",
    type=PATH,
    metavar="FILE",
    help="Write the damaged places as labels for Audacity or, as .csv, for Reaper.",
)
force = click.option("--force", "-f", is_flag=True, help="Replace files that exist.")
jobs = click.option("--jobs", "-j", type=int, metavar="N", help="Cores to use.  [default: all]")
quiet = click.option("--quiet", "-q", is_flag=True, help="No progress or summary; only warnings and errors.")
verbose = click.option(  # eager, since --report reads it
    "--verbose", "-v", is_flag=True, is_eager=True, help="Add levels and other figures to the summary."
)
json = click.option("--json", "as_json", is_flag=True, help="Print each result as one line of JSON.")
