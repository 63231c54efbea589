"""Search one side of a page for plateaus, from its highest samples down.

A plateau is the top of the time it lasts. So the top of the page is judged first; then the cells that
reach it are set aside, and each gap between them is searched in the same way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, quantile, runs_of, spans_of
from spade_cli.diagnose.flat.plateau import find_flat
from spade_cli.diagnose.flat.polarity import Doubt, Plateau, Side
from spade_cli.diagnose.flat.zones import Zone

_SHORTEST = 30  # cells in a gap
_MOST_CLICK_SAMPLES = 3  # more than these above a plateau, close together, are a louder sound
_PEEL = 0.95  # of the height: cells above this are set aside
_QUIETEST = 0.03  # of the page's height: lower gaps are pauses and tails
_SILENCE = 1e-30  # a float fade can end in numbers too small to divide by


class _Gap(NamedTuple):
    start: int
    stop: int


def search(page: Side, rail: float | None) -> tuple[list[Zone], Doubt | None]:
    """Return the page's plateaus, timed from its start, and any doubt about its very top.

    `rail` is a level known from another side or page. A top that stops there needs no new proof.
    """
    zones: list[Zone] = []
    doubt = None
    lowest = max(8 * page.step, _SILENCE, _QUIETEST * quantile(page.peaks - page.centre, 0.99))
    by_height = np.argsort(page.peaks)
    shared = np.zeros(len(page.peaks) + 1, np.int64)
    shared[1 + by_height[3:]] = _shared(page.peaks[by_height], page)
    shared_before = np.cumsum(shared).tolist()

    gaps = [_Gap(0, len(page.peaks))]
    while gaps:
        gap = gaps.pop()
        cells = page.peaks[gap.start : gap.stop]
        whole = len(cells) == len(page.peaks)
        peaks = np.sort(cells)
        height = float(peaks[-1]) - page.centre
        if height <= lowest:
            continue

        is_shared = _shared(peaks, page)
        if not (whole or is_shared.any()):  # then neither is any part of it flat
            continue

        top = float(peaks[-1])
        found: Plateau | Doubt | None = None
        if whole and rail is not None and abs(top - rail) <= page.step and np.sum(peaks == top) >= 4:
            found = Plateau(top, top, top)
        else:
            found = _flat(page, gap, peaks, is_shared, whole=whole)

        cut = page.centre + _PEEL * height
        if isinstance(found, Plateau):
            zones += _zones(page, gap, found)
            cut = found.floor
        elif whole:
            doubt = found
        starts, stops = runs_of(cells < cut)
        for start, stop in zip((gap.start + starts).tolist(), (gap.start + stops).tolist(), strict=True):
            if shared_before[stop] > shared_before[start] and _SHORTEST <= stop - start < len(cells):
                gaps.append(_Gap(start, stop))
    return zones, doubt


def rail_of(page: Side, zones: list[Zone]) -> float | None:
    """The level of the page's top plateau, if it is one exact value and too often reached to be mistaken."""
    if zones and (plateau := zones[0].plateau).floor == plateau.ceiling:
        return plateau.level if np.count_nonzero(page.peaks == plateau.level) >= 12 else None
    return None


def _shared(peaks: Floats, page: Side) -> NDArray[np.bool_]:
    """For each of these rising peaks from the fourth on: whether the three before it are as high."""
    heights = peaks[3:] - page.centre
    return peaks[3:] - peaks[:-3] <= np.minimum(3 * page.step, 0.003 * heights) + 1e-4 * heights


def _flat(
    page: Side, gap: _Gap, peaks: Floats, is_shared: NDArray[np.bool_], *, whole: bool
) -> Plateau | Doubt | None:
    """Try the very top, and the highest value that four cells share, in case clicks stand above it."""
    tops = [float(peaks[-1])] if whole else []
    highest = slice(-5 - len(peaks) // 25, None)
    shared = peaks[3:][highest][is_shared[highest]]
    if len(shared) and shared[-1] not in tops:
        tops.append(float(shared[-1]))
    doubt = None
    for top in tops:
        found = find_flat(page.cells(gap.start, gap.stop), top)
        if isinstance(found, Plateau):
            return found
        doubt = doubt or found
    return doubt


def _zones(page: Side, gap: _Gap, plateau: Plateau) -> list[Zone]:
    """The parts of the gap, in frames, that stop at the plateau. Louder sound only passes through it."""
    first = max(gap.start - 1, 0)
    cells = page.cells(first, gap.stop + 1)
    highest = plateau.highest
    beyond = np.flatnonzero(cells.samples > highest) if cells.peaks.max() > highest else np.empty(0, np.int64)
    is_open = np.ones(len(cells.samples), np.bool_)
    for group in np.split(beyond, np.flatnonzero(np.diff(beyond) > _SHORTEST * page.cell // 10) + 1):
        if len(group) > _MOST_CLICK_SAMPLES:
            is_open[group[0] : group[-1] + 1] = False
    on_top = np.flatnonzero((cells.peaks >= plateau.floor) & (cells.peaks <= highest)) * page.cell
    return [
        Zone(span.start, span.stop, plateau).shifted(first * page.cell)
        for span in spans_of(is_open)
        if np.any((on_top + page.cell > span.start) & (on_top < span.stop))
    ]
