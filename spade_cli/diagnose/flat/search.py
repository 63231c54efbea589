"""Search one polarity of a block for plateaus, from its highest samples down.

A plateau is the top of the time it lasts. So the top of the block is judged first; then the cells that
reach it are set aside, and each gap between them is searched in the same way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, quantile, runs_of, spans_of
from spade_cli.diagnose.flat.extents import Extent
from spade_cli.diagnose.flat.plateau import find_flat
from spade_cli.diagnose.flat.polarity import Doubt, Plateau, Polarity

_SHORTEST = 30  # cells in a gap
_MOST_CLICK_SAMPLES = 3  # more than these above a plateau, close together, are a louder sound
_PEEL = 0.95  # of the height: cells above this are set aside
_QUIETEST = 0.03  # of the block's height: lower gaps are pauses and tails
_SILENCE = 1e-30  # a float fade can end in numbers too small to divide by


class _Gap(NamedTuple):
    start: int
    stop: int


def search(block: Polarity, rail: float | None) -> tuple[list[Extent], Doubt | None]:
    """Return the block's plateaus, timed from its start, and any doubt about its very top.

    `rail` is a level known from another polarity or block. A top that stops there needs no new proof.
    """
    extents: list[Extent] = []
    doubt = None
    lowest = max(8 * block.step, _SILENCE, _QUIETEST * quantile(block.peaks - block.centre, 0.99))
    by_height = np.argsort(block.peaks)
    shared = np.zeros(len(block.peaks) + 1, np.int64)
    shared[1 + by_height[3:]] = _shared(block.peaks[by_height], block)
    shared_before = np.cumsum(shared).tolist()

    gaps = [_Gap(0, len(block.peaks))]
    while gaps:
        gap = gaps.pop()
        cells = block.peaks[gap.start : gap.stop]
        whole = len(cells) == len(block.peaks)
        peaks = np.sort(cells)
        height = float(peaks[-1]) - block.centre
        if height <= lowest:
            continue

        is_shared = _shared(peaks, block)
        if not (whole or is_shared.any()):  # then neither is any part of it flat
            continue

        top = float(peaks[-1])
        found: Plateau | Doubt | None = None
        if whole and rail is not None and abs(top - rail) <= block.step and np.sum(peaks == top) >= 4:
            found = Plateau(top, top, top)
        else:
            found = _flat(block, gap, peaks, is_shared, whole=whole)

        cut = block.centre + _PEEL * height
        if isinstance(found, Plateau):
            extents += _extents(block, gap, found)
            cut = found.floor
        elif whole:
            doubt = found
        starts, stops = runs_of(cells < cut)
        for start, stop in zip((gap.start + starts).tolist(), (gap.start + stops).tolist(), strict=True):
            if shared_before[stop] > shared_before[start] and _SHORTEST <= stop - start < len(cells):
                gaps.append(_Gap(start, stop))
    return extents, doubt


def rail_of(block: Polarity, extents: list[Extent]) -> float | None:
    """The level of the block's top plateau, if it is one exact value and too often reached to be mistaken."""
    if extents and (plateau := extents[0].plateau).floor == plateau.ceiling:
        return plateau.level if np.count_nonzero(block.peaks == plateau.level) >= 12 else None
    return None


def _shared(peaks: Floats, block: Polarity) -> NDArray[np.bool_]:
    """For each of these rising peaks from the fourth on: whether the three before it are as high."""
    heights = peaks[3:] - block.centre
    return peaks[3:] - peaks[:-3] <= np.minimum(3 * block.step, 0.003 * heights) + 1e-4 * heights


def _flat(
    block: Polarity, gap: _Gap, peaks: Floats, is_shared: NDArray[np.bool_], *, whole: bool
) -> Plateau | Doubt | None:
    """Try the very top, and the highest value that four cells share, in case clicks stand above it."""
    tops = [float(peaks[-1])] if whole else []
    highest = slice(-5 - len(peaks) // 25, None)
    shared = peaks[3:][highest][is_shared[highest]]
    if len(shared) and shared[-1] not in tops:
        tops.append(float(shared[-1]))
    doubt = None
    for top in tops:
        found = find_flat(block.cells(gap.start, gap.stop), top)
        if isinstance(found, Plateau):
            return found
        doubt = doubt or found
    return doubt


def _extents(block: Polarity, gap: _Gap, plateau: Plateau) -> list[Extent]:
    """The parts of the gap, in frames, that stop at the plateau. Louder sound only passes through it."""
    first = max(gap.start - 1, 0)
    cells = block.cells(first, gap.stop + 1)
    highest = plateau.highest
    beyond = np.flatnonzero(cells.samples > highest) if cells.peaks.max() > highest else np.empty(0, np.int64)
    is_open = np.ones(len(cells.samples), np.bool_)
    for group in np.split(beyond, np.flatnonzero(np.diff(beyond) > _SHORTEST * block.cell // 10) + 1):
        if len(group) > _MOST_CLICK_SAMPLES:
            is_open[group[0] : group[-1] + 1] = False
    is_on_top = (cells.peaks >= plateau.floor) & (cells.peaks <= highest)
    on_top = np.flatnonzero(is_on_top) * block.cell
    return [
        Extent(span.start, span.stop, plateau).shifted(first * block.cell)
        for span in spans_of(is_open)
        if np.any((on_top + block.cell > span.start) & (on_top < span.stop))
    ]
