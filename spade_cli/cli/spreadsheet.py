"""`analyze --csv`: a row for each file."""

import re
from collections.abc import Iterable

from spade_cli.batch.tasks import Outcome
from spade_cli.report.results import NotDone
from spade_cli.report.tracks import tracks_of, worst_of
from spade_cli.text import printable

_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@])")
_COLUMNS = (
    *("path", "verdict", "severity", "estimated_sdr_db", "events", "clipped_samples", "clipped_percent"),
    *("repairs", "peak", "duration_s", "rate_hz", "channels", "track", "doubt", "warnings", "error"),
)


def header() -> str:
    return _line(_COLUMNS)


def row(outcome: Outcome) -> str:
    """Of a file's worst track."""
    if isinstance(outcome, NotDone):
        cells: dict[str, object] = {"path": outcome.path, "error": outcome.error}
    else:
        track = worst_of(tracks_of(outcome))
        cells = vars(track) | {
            "events": len(track.events),
            "repairs": " ".join(track.repairs),
            "warnings": "; ".join(outcome.warnings),
        }
    return _line(cells.get(column) for column in _COLUMNS)


def _line(cells: Iterable[object]) -> str:
    return ",".join(map(_cell, cells))


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)
    # Some spreadsheets split at semicolons whatever the quotes, so a formula is disarmed after those too.
    text = _FORMULA.sub(r"\1'", printable(value))
    return '"' + text.replace('"', '""') + '"' if re.search("[\"',;]", text) else text
