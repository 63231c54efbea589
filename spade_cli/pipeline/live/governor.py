"""Keeps the repair of a live feed from falling behind for good."""

import math
from enum import IntEnum

_BEHIND_S = 0.2  # of backlog: less gives up on a mere hiccup, and more overruns a player's buffer
_FAR_BEHIND_S = 0.7
_MOST_OWED_S = 3.0  # a longer stall is a suspension, whose sound never arrives
_LOAD_S = 1.0  # the load is a mean over about this long
_IDLE_LOAD = 0.6
# Time in hand before more effort is tried. It doubles whenever that fails, so that the sound does not waver.
_PATIENCE_S, _MOST_PATIENCE_S = 2.0, 60.0
_PASSING_PATIENCE = 0.1  # the share of that for which blocks pass unrepaired


class Effort(IntEnum):
    NONE = 0  # blocks pass unrepaired
    LEAST = 1  # flat tops alone, with short windows
    FAST = 2  # the fast preset
    FULL = 3


class Governor:
    """Counts the time by which the work exceeds the sound's own, and chooses the effort."""

    def __init__(self) -> None:
        self.effort = Effort.FULL
        self.load = 0.0
        """The time that the work takes, as a share of the sound's."""
        self._owed_s = self._owed_at_change_s = self._calm_s = 0.0
        self._patience_s, self._since_raised_s = _PATIENCE_S, math.inf

    def record(self, *, work_s: float, sound_s: float, is_live: bool) -> None:
        self.load += min(sound_s / _LOAD_S, 1) * (work_s / sound_s - self.load)
        if not is_live:
            self.effort, self._owed_s, self._owed_at_change_s = Effort.FULL, 0.0, 0.0
            return
        self._owed_s = min(max(self._owed_s + work_s - sound_s, 0), _MOST_OWED_S)
        self._owed_at_change_s = min(self._owed_at_change_s, self._owed_s)
        self._since_raised_s += sound_s
        is_passing = self.effort == Effort.NONE
        is_calm = self._owed_s < _BEHIND_S / 2 and (is_passing or self.load < _IDLE_LOAD)
        self._calm_s = self._calm_s + sound_s if is_calm else 0
        if not is_passing and self._owed_s > _FAR_BEHIND_S and work_s > sound_s and self._has_slipped():
            self._lower(Effort.NONE)
        elif not is_passing and self._has_slipped():
            self._lower(Effort(self.effort - 1))
        elif self.effort < Effort.FULL and self._calm_s > self._patience_s * (
            _PASSING_PATIENCE if is_passing else 1
        ):
            self.effort, self._calm_s, self._since_raised_s = Effort(self.effort + 1), 0, 0

    def _has_slipped(self) -> bool:
        return self._owed_s > min(self._owed_at_change_s + _BEHIND_S, _FAR_BEHIND_S)

    def _lower(self, effort: Effort) -> None:
        has_failed = self._since_raised_s < _MOST_PATIENCE_S
        self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S) if has_failed else _PATIENCE_S
        self.effort, self._owed_at_change_s = effort, self._owed_s
