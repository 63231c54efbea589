"""How the latency is spent."""

from typing import NamedTuple

_AHEAD_SHARE = 0.36  # of the latency: more repairs better, and leaves shorter blocks, which cost more
_MOST_AHEAD_S = 0.2  # the solver's windows reach no further
_BEHIND_S = 0.2  # more teaches the solver more of the sound, and slows every block
_REDONE_S = 0.025  # of that, solved again: all of it would gain 0.3 dB, and cost half as much more
_FADE_S = 0.004


class Timing(NamedTuple):
    """In frames. A block is solved with the sound behind and ahead of it, and faded into from the last."""

    block: int
    ahead: int
    behind: int
    redone: int  # the part of `behind` in which the earlier repair is not taken as known
    fade: int

    @classmethod
    def of(cls, frames: int, rate_hz: int) -> "Timing":
        """For a solver that may hold back so many frames."""
        ahead = round(min(_AHEAD_SHARE * frames, _MOST_AHEAD_S * rate_hz))
        return cls(
            block=frames - ahead,
            ahead=ahead,
            behind=round(_BEHIND_S * rate_hz),
            redone=min(round(_REDONE_S * rate_hz), frames - ahead),
            fade=round(_FADE_S * rate_hz),
        )
