"""A result as the fields of its line of JSON."""

from dataclasses import asdict, fields
from typing import Any

from spade_cli.report.results import Analysis, NotDone

_LISTS = ("levels", "worst", "repairs", "events", "doubtful_events", "channel_names", "tracks", "warnings")
_OF_THE_FILE = ("path", "output", "warnings", "tracks", "backup", "input_sha256", "output_sha256")


def json_fields(outcome: Analysis | NotDone, like: type[Analysis]) -> dict[str, Any]:
    """Every field of `like`, so that all lines of a command have the same."""
    known = {name: value for name, value in asdict(outcome).items() if value is not None}
    if tracks := known.get("tracks"):
        known["tracks"] = [{name: at[name] for name in at if name not in _OF_THE_FILE} for at in tracks]
    blank = {field.name: None for field in fields(like)} | dict.fromkeys(_LISTS, ())
    return blank | {"error": None} | known
