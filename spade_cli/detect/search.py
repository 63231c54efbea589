"""Search one side of a page for plateaus, from its highest samples down.

A plateau is the top of the time it lasts. So the top of the page is judged first; then the cells that
reach it are set aside, and each gap between them is searched in the same way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats
from spade_cli.detect.flat import find_flat
from spade_cli.detect.ripples import find_under
from spade_cli.detect.side import Doubt, Plateau, Side, Sign, quantile, runs_of
from spade_cli.detect.smeared import find_smeared
from spade_cli.detect.zones import Zone

_SHORTEST_FLAT, _SHORTEST_SMEARED = 30, 100  # cells in a gap
_PEEL = 0.95  # of the height: cells above this are set aside
_QUIETEST = 0.03  # of the page's height: lower gaps are pauses and tails
_SILENCE = 1e-30  # a float fade can end in numbers too small to divide by


class _Gap(NamedTuple):
    start: int
    stop: int
    tried_cells: int = 0  # the length and the height of the last enclosing gap searched for a bump
    tried_height: float = 0.0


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

        top = float(peaks[-1])
        found: Plateau | Doubt | None = None
        if whole and rail is not None and abs(top - rail) <= page.step and np.sum(peaks == top) >= 4:
            found = Plateau(top, top, top)
        elif whole or shared_before[gap.stop] > shared_before[gap.start]:
            found = _flat(page, gap, peaks, whole=whole)
        if isinstance(found, Plateau) or (found and found.sign is Sign.SOFT):
            level = found.level if isinstance(found, Plateau) else top
            found = find_under(page.cells(gap.start, gap.stop), level) or found
        tried = gap.tried_cells, gap.tried_height
        if not isinstance(found, Plateau) and (whole or _may_hold_bump(gap, peaks, height)):
            tried = len(peaks), height
            bump = find_smeared(page.cells(gap.start, gap.stop), float(peaks[-1 - len(peaks) // 100]))
            found = bump if found is None or (isinstance(bump, Plateau) and not found.final) else found

        cut = page.centre + _PEEL * height
        if isinstance(found, Plateau):
            zones.append(_zone(page, gap, found))
            cut = found.floor
        elif whole:
            doubt = found
        starts, stops = runs_of(cells < cut)
        for start, stop in zip((gap.start + starts).tolist(), (gap.start + stops).tolist(), strict=True):
            shortest = _SHORTEST_FLAT if shared_before[stop] > shared_before[start] else _SHORTEST_SMEARED
            if shortest <= stop - start < len(cells):
                gaps.append(_Gap(start, stop, *tried))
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


def _flat(page: Side, gap: _Gap, peaks: Floats, *, whole: bool) -> Plateau | Doubt | None:
    """Try the very top, and the highest value that four cells share, in case clicks stand above it."""
    tops = [float(peaks[-1])] if whole else []
    highest = peaks[-8 - len(peaks) // 25 :]
    shared = highest[3:][_shared(highest, page)]
    if len(shared) and shared[-1] not in tops:
        tops.append(float(shared[-1]))
    doubt = None
    for top in tops:
        found = find_flat(page.cells(gap.start, gap.stop), top)
        if isinstance(found, Plateau):
            return found
        doubt = doubt or found
    return doubt


def _may_hold_bump(gap: _Gap, peaks: Floats, height: float) -> bool:
    """A cheap look first: the gap is long, differs from what was tried, and many cells reach its top."""
    if len(peaks) < _SHORTEST_SMEARED:
        return False
    if height > (0.8 if len(peaks) > 0.7 * gap.tried_cells else 0.9) * gap.tried_height:
        return False
    return bool(peaks[-3] - peaks[-14] < 0.08 * height)


def _zone(page: Side, gap: _Gap, plateau: Plateau) -> Zone:
    """The gap in frames. A flat zone reaches from its first and last top to the next higher sample."""
    start, stop = gap.start * page.cell, min(gap.stop * page.cell, len(page.samples))
    if plateau.smeared:
        return Zone(start, stop, plateau)
    earliest, latest = max(0, start - page.cell), stop + page.cell
    if page.peaks[gap.start : gap.stop].max() > plateau.ceiling:
        samples = page.samples[start:stop]
        on_top = start + ((samples >= plateau.floor) & (samples <= plateau.ceiling)).nonzero()[0]
        start, stop = int(on_top[0]), int(on_top[-1])
    start -= _frames_under(page.samples[earliest:start][::-1], plateau.ceiling)
    stop += _frames_under(page.samples[stop:latest], plateau.ceiling)
    return Zone(start, stop, plateau)


def _frames_under(samples: Floats, ceiling: float) -> int:
    return int(np.append(samples > ceiling, True).argmax())
