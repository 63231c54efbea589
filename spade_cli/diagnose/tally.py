"""Count marked samples and their runs, across the edges of chunks."""

from collections.abc import Iterable

import numpy as np

from spade_cli.arrays import Indices, Marks
from spade_cli.diagnose.stretches import Stretch, Stretches

_WORST = 5
_WORST_LONGEST_S = 1.0  # or dense clipping would be one stretch that says nothing of where to listen


class Tally:
    """Takes the marks of a file in order."""

    def __init__(self, rate_hz: int, channels: int) -> None:
        self.longest_run = 0
        self.worst: list[Stretch] = []
        self.counts = {(channel, sign): 0 for channel in range(channels) for sign in (-1, 1)}
        self._last_runs = dict.fromkeys(self.counts, (0, 0))  # start, stop
        self._stretches = Stretches(rate_hz, _WORST_LONGEST_S)

    def add(self, listed: Iterable[tuple[int, Indices, Marks]]) -> None:
        """As Plan.listed gives them."""
        marked = [np.empty(0, np.int64)]
        for channel, frames, signs in listed:
            marked.append(frames)
            for sign in (-1, 1):
                self._count_runs(channel, sign, frames[signs == sign])
        self._rank(self._stretches.add(np.sort(np.concatenate(marked), kind="stable")))

    def finish(self) -> None:
        self._rank(self._stretches.finish())

    def _count_runs(self, channel: int, sign: int, frames: Indices) -> None:
        if len(frames) == 0:
            return
        self.counts[channel, sign] += len(frames)
        breaks = (frames[1:] - frames[:-1] > 1).nonzero()[0]
        starts, stops = np.append(frames[0], frames[breaks + 1]), np.append(frames[breaks], frames[-1]) + 1
        last_start, last_stop = self._last_runs[channel, sign]
        if starts[0] == last_stop:
            starts[0] = last_start
        self.longest_run = max(self.longest_run, int((stops - starts).max()))
        self._last_runs[channel, sign] = int(starts[-1]), int(stops[-1])

    def _rank(self, ended: list[Stretch]) -> None:
        self.worst = sorted(self.worst + ended, key=lambda stretch: -stretch.clipped_samples)[:_WORST]
