"""How the latency is spent."""

from typing import NamedTuple

_AHEAD_SHARE = 0.45  # of the latency: more repairs better, and leaves shorter blocks, which cost more
_MOST_AHEAD_S = 0.2  # the solver's windows reach no further
_BEHIND_S = 0.2  # more teaches the solver more of the sound, and slows every block
_FADE_S = 0.004


class Timing(NamedTuple):
    """In frames. A block is solved with the sound behind and ahead of it, and faded into from the last."""

    block: int
    ahead: int
    behind: int
    fade: int

    @classmethod
    def of(cls, frames: int, rate_hz: int) -> "Timing":
        """For a solver that may hold back so many frames."""
        ahead = round(min(_AHEAD_SHARE * frames, _MOST_AHEAD_S * rate_hz))
        return cls(frames - ahead, ahead, round(_BEHIND_S * rate_hz), round(_FADE_S * rate_hz))
