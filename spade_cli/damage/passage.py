"""What a step is fitted to: a part of a block, with all that is known about it so far."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from spade_cli.arrays import Chances, Floats, Indices, Map, Marks, Mask, Samples, sliced
from spade_cli.damage.step import Step

_CELL_S = 0.1  # several periods of a bass note, and yet one sound
_MOST_EXCERPTS = 48  # more steady a fit, and cost time
_LOUD = 0.45  # of the peak; a filter can make one clipped crest twice as high as another


@cache
def cell_frames(rate_hz: int) -> int:
    return 1 << min(max(8, round(np.log2(_CELL_S * rate_hz))), 15)


@dataclass(frozen=True, kw_only=True)
class Passage:
    """The arrays cover the whole block, in cells of which the last may be short. `cells` are to be judged."""

    samples: Samples
    exact: Marks  # of flat tops, or what earlier steps left to the declipper
    chances: Chances  # the marker's, shaped as the samples
    suspect: Mask  # for each cell: whether the marker sees an overload there that `exact` does not cover
    cells: range
    rate_hz: int
    code: float  # the size of one step of the format, or 0 for floats
    vouched: bool = False
    may_be_curved: bool = False  # whatever the marker sees
    may_leap: bool = False
    is_undone: bool = False  # by a step, which may have left the tops' level wandering
    is_viewed: bool = False  # the chances are those of the sound with a known filter undone
    known: tuple[Step, ...] = ()  # found elsewhere in the recording, latest first
    each: Map = map  # for the marker's work

    def part(self, cells: range) -> "Passage":
        return replace(self, cells=cells)

    def of_channels(self, which: list[int] | slice) -> "Passage":
        """Before the marker has read them. A list copies their samples, and a slice does not."""
        samples, exact = self.samples[:, which], self.exact[:, which]
        return replace(self, samples=samples, exact=exact, chances=self.chances[:, : exact.shape[1]])

    @property
    def cell(self) -> int:
        return cell_frames(self.rate_hz)

    @property
    def frames(self) -> range:
        return range(self.cells.start * self.cell, min(self.cells.stop * self.cell, len(self.samples)))

    def cells_in(self, seconds: float) -> int:
        return max(round(seconds * self.rate_hz / self.cell), 1)

    def windows(self, seconds: float) -> list[Indices]:
        """The places in `rows`, in equal groups that are at least this long."""
        return np.array_split(np.arange(len(self.cells)), max(len(self.cells) // self.cells_in(seconds), 1))

    def whole_cells(self, values: np.ndarray, places: Indices | slice = slice(None)) -> np.ndarray:
        """From (frames, channels) of the block to (cells, channels, frames). The last cell reaches back."""
        size = min(self.cell, len(values))
        starts = np.minimum(np.array(self.cells) * self.cell, len(values) - size)
        return np.asarray(np.lib.stride_tricks.sliding_window_view(values, size, axis=0)[starts[places]])

    @cached_property
    def rows(self) -> Floats:
        """The samples, shaped (cells, channels, frames)."""
        return self.whole_cells(self.samples)

    @cached_property
    def peaks(self) -> Floats:
        """Of each cell."""
        own = self.samples[sliced(self.frames)]
        starts = np.arange(0, len(own), self.cell)
        peaks = [np.maximum(np.maximum.reduceat(x, starts), -np.minimum.reduceat(x, starts)) for x in own.T]
        return np.asarray(np.max(peaks, axis=0))

    @cached_property
    def loudest(self) -> Indices:
        """The places in `rows` of the loudest cells, loudest first, without those far under the peak."""
        order = np.argsort(-self.peaks, kind="stable")[:_MOST_EXCERPTS]
        return np.asarray(order[self.peaks[order] >= _LOUD * self.peaks.max()])


def best_run(gains: Floats) -> range:
    """The places whose sum is greatest.

    >>> best_run(np.array([1.0, -3, 2, -1, 2, -1]))
    range(2, 5)
    """
    sums = np.append(0, np.cumsum(gains))
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return range(stop - int(sums[stop::-1].argmin()), stop)


def cheapest_path(costs: Floats, switch: float) -> Indices:
    """Viterbi's search through (choices, places).

    >>> cheapest_path(np.array([[0.0, 1, 0, 5, 5], [2, 0, 2, 0, 0]]), 2)
    array([0, 0, 0, 1, 1])
    """
    totals = [[0.0] * len(costs)]  # in lists, since there are too few choices for NumPy to pay
    for column in costs.T.tolist():
        switched = min(totals[-1]) + switch
        totals.append([min(total, switched) + cost for total, cost in zip(totals[-1], column, strict=True)])
    path = [totals[-1].index(min(totals[-1]))]
    for before in totals[-2:0:-1]:
        path.append(path[-1] if before[path[-1]] <= min(before) + switch else before.index(min(before)))
    return np.array(path[::-1])
