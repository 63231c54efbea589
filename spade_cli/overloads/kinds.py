"""The table of overloads."""

from collections.abc import Callable
from typing import NamedTuple

from spade_cli.overloads.clues import Clues
from spade_cli.overloads.filtered.evidence import find_filter
from spade_cli.overloads.flipped.evidence import find_flips
from spade_cli.overloads.mid_side.evidence import find_mid_side
from spade_cli.overloads.safety_track.evidence import find_safety_track
from spade_cli.overloads.saturated.evidence import find_saturation
from spade_cli.overloads.stage import Stage, Suspicion
from spade_cli.overloads.wrapped.evidence import find_wraparound

KINDS = ("clipping", "filter", "saturation", "wraparound")
"""The names that `--repair` takes."""


class Overload(NamedTuple):
    kind: str
    find: Callable[[Clues], Stage | Suspicion | None]


# The first that is found is repaired, so those whose evidence is hardest to mistake come first.
OVERLOADS = (
    Overload("wraparound", find_flips),
    Overload("wraparound", find_wraparound),
    Overload("clipping", find_safety_track),
    Overload("filter", find_mid_side),
    Overload("filter", find_filter),
    Overload("saturation", find_saturation),
)
