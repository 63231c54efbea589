"""Repair clipped audio recordings.

The names in `__all__` are the public interface. Every submodule is private.
"""

from spade_cli.errors import SpadeError, UsageError

__version__ = "0.2.0"
TYPE_CHECKING = False  # typing is slow to import, and the command has yet to take care of Ctrl-C

__all__ = [
    "Analysis",
    "Event",
    "Level",
    "Repair",
    "SpadeError",
    "Stream",
    "Stretch",
    "UsageError",
    "__version__",
    "analyze",
    "damage_mask",
    "declip",
    "declip_array",
    "declip_file",
]

if TYPE_CHECKING:
    from spade_cli.api import analyze, damage_mask, declip, declip_array, declip_file
    from spade_cli.pipeline.live.array_stream import Stream
    from spade_cli.report.results import Analysis, Event, Level, Repair, Stretch
else:

    def __getattr__(name):
        """Load NumPy on first use, so that the command can start without it and set it up."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name == "Stream":  # those who repair files need not load it
            from spade_cli.pipeline.live.array_stream import Stream

            return Stream
        from spade_cli import api
        from spade_cli.report import results

        return getattr(api if hasattr(api, name) else results, name)

    def __dir__():
        return __all__
