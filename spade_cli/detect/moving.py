"""Plateaus that do not keep one level: after a fade, automatic gain or a high-pass filter.

They leave no pile in a histogram, but each top is still a straight line with a corner at either end.
The clear ones are anchors, and the level between anchors is interpolated.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, Indices
from spade_cli.detect.floors import Floors
from spade_cli.detect.lookalikes import is_held, is_square
from spade_cli.detect.side import Plateau, Side, quantile, runs_of
from spade_cli.detect.zones import Zone

_LONGEST_LEAP_S = 2.0  # between two anchors of a chain
_FEWEST_ANCHORS = 4
_CERTAIN = 8.0  # log-odds against a run being straight by chance
_LEAST_STRAIGHT = 0.05  # of the samples that a chain marks; hiss hides the straightness of the others
_BLOCK = 1 << 15  # samples whose differences stay in the cache
_OVERHANG_CELLS = 5  # how far a chain's level holds beyond its ends


@dataclass(frozen=True)
class Lines:
    """Runs of four samples or more that are straight within `tolerance` and end in two corners."""

    starts: Indices
    stops: Indices
    tolerance: float

    def __getitem__(self, which: NDArray[np.bool_] | Indices) -> "Lines":
        return Lines(self.starts[which], self.stops[which], self.tolerance)

    def __len__(self) -> int:
        return len(self.starts)

    def ends(self, side: Side) -> tuple[Floats, Floats]:
        """The lower and the higher end of each."""
        first, last = side.samples[self.starts], side.samples[self.stops - 1]
        return np.minimum(first, last), np.maximum(first, last)


@np.errstate(over="ignore", invalid="ignore")  # what is too large for float32 is not straight
def straight_lines(side: Side) -> Lines:
    """The lines of a channel. They are the same for both signs."""
    tolerance = max(4 * side.step, 2.5e-4 * (float(side.peaks.max()) - side.centre))
    straight = np.empty(max(0, len(side.samples) - 2), np.bool_)
    for start in range(0, len(straight), _BLOCK):
        block = side.samples[start : start + _BLOCK + 2].astype(np.float32)
        slopes = block[1:] - block[:-1]
        bends = slopes[1:] - slopes[:-1]
        np.less_equal(np.abs(bends, out=bends), tolerance, out=straight[start : start + _BLOCK])
    starts, stops = runs_of(straight[:-1] & straight[1:])
    # A corner falls between two samples, and so is shared by two bends.
    corners = side.at(starts + np.arange(-2, 2)[:, None])
    sharp = abs(np.diff(corners, 2, axis=0)).sum(axis=0) > 6 * tolerance
    return Lines(starts[sharp], stops[sharp] + 3, tolerance)


def find_moving(side: Side, lines: Lines, known: list[Zone]) -> tuple[Floors, list[Zone]] | None:
    """Follow the level along the lines that no flat zone explains.

    Returns the floor of each cell, and zones that say roughly where the level was but mark nothing.
    """
    flat = Floors.of([zone for zone in known if not zone.plateau.smeared])
    anchors = _anchors(side, lines[side.samples[(lines.starts + lines.stops) // 2] < flat.at(lines.starts)])
    leaps = np.flatnonzero(np.diff(anchors.starts) > _LONGEST_LEAP_S * side.rate_hz) + 1
    floors = np.full(len(side.peaks), np.inf)
    zones: list[Zone] = []
    for members in np.split(np.arange(len(anchors)), leaps):
        chain = anchors[members]
        if len(chain) >= _FEWEST_ANCHORS and not _is_synthetic(side, chain):
            own = _floors_along(side, chain)
            if _explains(side, chain, own):
                np.minimum(floors, own, out=floors)
                zones += _rough_zones(side, chain)
    if not zones:
        return None
    starts = np.minimum(side.cell * np.arange(len(floors) + 1), len(side.samples))
    return Floors(starts, np.append(floors, np.inf)).compacted(), zones


def _anchors(side: Side, lines: Lines) -> Lines:
    """The lines that lie on top of their surroundings and are too straight to be chance."""
    low, high = lines.ends(side)
    cells = lines.starts // side.cell
    around = side.peaks.take(cells + np.arange(-1, 2)[:, None], mode="clip").max(axis=0)
    on_top = (high - side.centre > 0.7 * (around - side.centre)) & (
        low - side.centre > (high - side.centre) / 2
    )
    lines = lines[on_top & (low - side.centre > 50 * lines.tolerance) & (abs(low) > 50 * lines.tolerance)]

    lines = lines[_beyond_chance(side, lines, lines.tolerance)]
    if len(lines) < _FEWEST_ANCHORS:
        return lines

    # Coarsely quantised audio is a staircase, with a corner one stair deep at the end of every tread.
    codes = _codes_beneath(side, lines)
    nearby = side.at(np.hstack([lines.starts[:, None] - np.arange(32), lines.stops[:, None] + np.arange(32)]))
    steps = abs(np.diff(nearby.reshape(-1, 2, 32)))
    stairs = np.maximum(codes, np.where(steps > lines.tolerance, steps, np.inf).min(axis=(1, 2)))
    drops = _corner_drop(side, lines, np.maximum(2, (lines.stops - lines.starts) // 4))
    return lines[(drops > 6.5 * stairs) & _beyond_chance(side, lines, np.maximum(lines.tolerance, codes / 2))]


def _beyond_chance(side: Side, lines: Lines, tolerance: Floats | float) -> NDArray[np.bool_]:
    """A signal that bends as sharply as at a line's ends is seldom straight for long."""
    sharpness = _corner_drop(side, lines, 2) / (4 * tolerance)
    log_odds: Floats = (lines.stops - lines.starts - 2) * np.log(np.maximum(sharpness, 1))
    return (sharpness > 2) & (log_odds > _CERTAIN)


def _codes_beneath(side: Side, lines: Lines) -> Floats:
    """The gap from each line's top to the next value that occurs at all. µ-law's grows with the level."""
    _, high = lines.ends(side)
    values = np.sort(side.samples.compress(side.samples > (high.min() + side.centre) / 2))
    beneath: Floats = values.take(np.searchsorted(values, high) - 1, mode="clip")
    return high - beneath


def _corner_drop(side: Side, lines: Lines, away: Indices | int) -> Floats:
    """How far the signal is under each line, `away` samples beyond it, at the shallower end."""
    first, last = side.samples[lines.starts], side.samples[lines.stops - 1]
    rise = away * (last - first) / (lines.stops - lines.starts - 1)
    drops = first - rise - side.at(lines.starts - away), last + rise - side.at(lines.stops - 1 + away)
    return np.minimum(*drops)


def _is_synthetic(side: Side, chain: Lines) -> bool:
    """Square waves consist of lines, and so does audio upsampled by holding or interpolating.

    Interpolated lines slope about as much as their corners turn; a clipped top is far more level.
    """
    low, high = chain.ends(side)
    slopes = (high - low) / (chain.stops - chain.starts - 1)
    if quantile(slopes / (_corner_drop(side, chain, 2) / 2)) > 0.35:
        return True
    return is_held(side, chain.starts, chain.stops) or is_square(side, chain.starts, chain.stops)


def _explains(side: Side, chain: Lines, floors: Floats) -> bool:
    """Among the many crests of a held note, a few are straight by chance."""
    cells = np.flatnonzero(side.peaks >= floors)
    marked = side.at(cells[:, None] * side.cell + np.arange(side.cell)) >= floors[cells, None]
    return bool(np.sum(chain.stops - chain.starts) >= _LEAST_STRAIGHT * np.count_nonzero(marked))


def _floors_along(side: Side, chain: Lines) -> Floats:
    """The floor of each cell, by one chain."""
    floors = np.full(len(side.peaks), np.inf)
    low, high = chain.ends(side)
    times, levels = (chain.starts + chain.stops) / 2, (low + high) / 2
    # How well an anchor is foretold by its two neighbours says how far to trust the interpolation.
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    misses = abs(levels[:-2] + share * (levels[2:] - levels[:-2]) - low[1:-1])
    margin = 2 * quantile(misses, 0.75) + chain.tolerance

    first = max(0, int(chain.starts[0]) // side.cell - _OVERHANG_CELLS)
    last = min(len(floors), int(chain.stops[-1]) // side.cell + 1 + _OVERHANG_CELLS)
    at_edges = np.interp(side.cell * np.arange(first, last + 1), times, levels)
    lowest, highest = np.minimum(at_edges[:-1], at_edges[1:]), np.maximum(at_edges[:-1], at_edges[1:])
    # A cell that rises well above the level belongs to something louder.
    held = side.peaks[first:last] <= highest + 2 * margin + 0.05 * (highest - side.centre)
    floors[first:last] = np.where(held, lowest - np.minimum(margin, 0.15 * (lowest - side.centre)), np.inf)
    for frames in (chain.starts, (chain.starts + chain.stops) // 2, chain.stops - 1):
        np.minimum.at(floors, frames // side.cell, low - chain.tolerance)
    return floors


def _rough_zones(side: Side, chain: Lines) -> list[Zone]:
    """One zone for each decibel that the level moves, judged half a second at a time."""
    levels = np.mean(chain.ends(side), axis=0)
    firsts = np.flatnonzero(np.diff(2 * chain.starts // side.rate_hz, prepend=-1))
    typical = np.add.reduceat(levels, firsts) / np.diff(firsts, append=len(levels))
    starts: list[int] = []
    kept: list[float] = []
    for start, level in zip(chain.starts[firsts].tolist(), typical.tolist(), strict=True):
        if not kept or abs(level - kept[-1]) > 0.12 * abs(kept[-1]):
            starts.append(start)
            kept.append(level)
    stops = [*starts[1:], int(chain.stops[-1])]
    return [
        Zone(start, stop, Plateau(level, np.inf, level, smeared=True))
        for start, stop, level in zip(starts, stops, kept, strict=True)
    ]
