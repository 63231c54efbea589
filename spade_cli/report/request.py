"""The user's flags, as far as the words of a summary depend on them."""

from typing import NamedTuple

from spade_cli.report.results import Severity


class Request(NamedTuple):
    verbose: bool = False
    """Whether to add levels, SDRs and the preset."""
    has_threshold: bool = False
    """Whether a threshold stood in for detection."""
    preset: str = "balanced"
    gain: float | str = "auto"
    strength: float = 1.0
    places: int = 0
    """How many were chosen; 0 is the whole recording."""
    channels: tuple[int, ...] = ()
    """Those that were chosen, from 0; empty for all."""
    min_severity: Severity = "none"
    dry_run: bool = False
    side_files: tuple[str, ...] = ()
    """The labels, the receipt and the report, which are written even if the sound is not."""
    plot: str | None = None

    @property
    def is_partial(self) -> bool:
        return bool(self.places or self.channels)
