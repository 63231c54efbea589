"""The proof of a repair: a receipt that can repeat it, and a line for the output's own history."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from spade_cli import __version__
from spade_cli.io import replacing
from spade_cli.pipeline.options import Options
from spade_cli.report.json_line import json_fields
from spade_cli.report.results import NotDone, Repair

FORMAT_VERSION = 1
"""Goes up when a field is taken away or changes its meaning."""
_MOST_PLACES_IN_HISTORY = 4


class _Empty(Exception):
    """No receipt is to be written."""


@contextmanager
def receipts(options: Options) -> Iterator[Callable[[Repair | NotDone], None]]:
    """A function that adds a file's line. What was done before a failure or Ctrl-C keeps its receipt."""
    if options.receipt is None or options.dry_run:
        yield lambda _outcome: None
        return
    import json

    proof = {"receipt_format": FORMAT_VERSION, "version": __version__, "settings": settings_of(options)}
    stopped: BaseException | None = None
    with suppress(_Empty), replacing(options.receipt, force=options.force) as temporary:
        with temporary.open("w", encoding="utf-8") as file:
            try:
                yield lambda outcome: print(json.dumps(json_fields(outcome, Repair) | proof), file=file)
            except BaseException as error:
                stopped = error
        if not temporary.stat().st_size:
            raise _Empty
    if stopped:
        raise stopped


def settings_of(options: Options) -> dict[str, Any]:
    """All that decides the output's bytes, as keywords of `declip_file`."""
    search, choice = options.search, options.choice
    return vars(options.settings) | {
        "threshold": search.threshold and (search.threshold.lower, search.threshold.upper),
        "repair": ",".join(sorted(search.kinds)) if search.vouched else "auto",
        "only": [(place.start_s, place.end_s) for place in choice.places] or None,
        "channel": [channel + 1 for channel in choice.channels] or None,
        "strength": choice.strength,
        "format": options.format,
        "gain": options.gain,
        "track": options.track,
        "start": options.start_s,
        "duration": options.duration_s,
    }


def history_of(report: Repair, options: Options) -> str:
    """ASCII without commas, as EBU R 98 has its free text. It has no date, so that a hash can be repeated."""
    choice = options.choice
    places = " ".join(f"{at.start_s:.3f}-{at.end_s:.3f}" for at in choice.places[:_MOST_PLACES_IN_HISTORY])
    more = len(choice.places) - _MOST_PLACES_IN_HISTORY
    repaired = f"repaired {report.restored_samples} samples ({' '.join(report.repairs)})"
    words = [
        f"spade {__version__}",
        f"{repaired}; preset {options.settings.preset}" if report.restored_samples else "no repair",
        places and f"only {places} s" + (f" and {more} more" if more > 0 else ""),
        choice.channels and f"channel {' '.join(str(channel + 1) for channel in choice.channels)}",
        choice.strength != 1 and f"strength {choice.strength:g}",
        options.gain == "limit" and "peaks limited",
    ]
    return "; ".join(word for word in words if word and isinstance(word, str))


def sha256_of(path: str | os.PathLike[str]) -> str:
    import hashlib

    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
