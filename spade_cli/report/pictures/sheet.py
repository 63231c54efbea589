"""The figure of `--plot`, or sheet: a recording's clipping and, where there is one, its repair."""

import os
import textwrap

from spade_cli.arrays import Read
from spade_cli.damage.step import Curve
from spade_cli.diagnose import Plan
from spade_cli.io import replacing
from spade_cli.report.pictures.canvas import canvas, picture_format, require_extra
from spade_cli.report.pictures.sketch import ReadMarked
from spade_cli.report.pictures.view import view_of
from spade_cli.text import printable

_MOST_CURVES = 8
LONGEST_TITLE = 80


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a sheet that could not be drawn."""
    picture_format(path)
    require_extra("matplotlib", purpose="drawing a plot")


def draw_sheet(
    path: str | os.PathLike[str],
    *,
    title: str,
    rate_hz: int,
    plan: Plan,
    before: ReadMarked,
    after: Read | None = None,
    force: bool = False,
    span: range | None = None,
) -> None:
    """Draw the sheet, in memory that does not grow with the recording.

    `plan` is of the whole recording. `before` and `after`, both at the input's gain, may be an
    excerpt of it that holds the frames of `span`.
    """
    check_plot_path(path)
    from spade_cli.report.pictures.panels import draw_panels

    view = view_of(plan, before, after, rate_hz=rate_hz, span=range(plan.frames) if span is None else span)
    models = (step.model for region in plan.regions for step in region.steps)
    curves = [model for model in models if isinstance(model, Curve)][:_MOST_CURVES]
    inches = (12, 8.2 if after else 6)
    with (
        replacing(path, force=force) as temporary,
        canvas(temporary, file_format=picture_format(path), inches=inches) as figure,
    ):
        figure.suptitle(f"{_shown(title)}\n{textwrap.fill(_finding(plan), 130)}", fontsize=12)
        if view:
            draw_panels(figure, view, curves, with_spectrograms=after is not None)


def _shown(title: str) -> str:
    text = printable(title)
    return text if len(text) <= LONGEST_TITLE else "…" + text[-LONGEST_TITLE:]


def _finding(plan: Plan) -> str:
    if not plan.frames:
        return "The recording is empty."
    if plan.verdict == "clipped":
        share = f"{plan.clipped_percent:.3g} % of the recording"
        return f"Clipped samples: {plan.clipped_samples:,} ({share})"
    if plan.verdict == "doubtful":
        return f"Possibly clipped. {plan.doubt or ''}"
    return "No clipping found"
