"""Where the marker sees an overload that flat tops do not explain, and how surely.

Evidence is counted in log-odds: 0 is an even chance, 2 is 88 % and 4 is 98 %.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Chances, Floats, Marks, Mask, quantile, runs_of, sliced, spans_of, widened
from spade_cli.damage.passage import Passage, cheapest_path
from spade_cli.diagnose.beside_flat import DITHER, HISS, unrippled
from spade_cli.marker.ceiling import marks_from

FAINTEST = 0.2  # a confidence under which a sighting is forgotten

_LEAST_ODDS, _BEST_ODDS = 1.5, 2.0  # from which a top is evidence, if the best nearby has these
_TOPS_IN_CELL = 5  # only its surest count, since one sound can mislead
_SURE = 17.5  # the evidence needed within `_WINDOW_S`; less finds more overloads, and more false ones
_WINDOW_S = 3.0  # fixed, so that neither a recording's length nor repeats add to a verdict
_NEAR_S = 2.0  # the longest pause within a sighting
_STAIRS = 2.0  # codes for each sample: slower sound is a staircase, with a flat top on every crest
_FEWEST_CODES = 150  # of 16 bits: in fainter sound, rounding makes tops
_FULL_TRUST_HZ = 16000  # at lower rates a top has few samples, and the marker errs more
# A sound's own crests follow its loudness, so tops count less as their heights spread: between these ratios,
# by up to so much. More spares more synthetic basses, and misses more compressed calls.
_SPREADS, _UNSTEADY_ODDS = (1.12, 1.6), 1.8
_PLAIN = 0.993  # a chance that leaves no doubt
_FIRM, _PAUSE_S = 0.96, 0.3  # a chance that holds a sighting's end across such a pause
_ABOVE_CEILING = 1.3  # lower ends a sighting at louder takes more surely, and at a filter's overshoot too
# The marker takes over from flat tops if the samples that it is sure of add this share to theirs.
_ADDED = 0.08  # lower finds more summed microphones, and takes more plain clipping for them
_SPREAD_FLAT = 0.3  # what a flat sample counts if dither does not explain its depth
_SWITCH = 2.0  # cells that must speak for it, to change between exact marks and the marker's
# Where overloads are plain to see, a faint one is likelier to be clean sound. So a cell counts if its odds
# come this close to the best nearby, or are this high.
_UNDER_BEST, _ENOUGH = 4.0, 3.0


class Sighting(NamedTuple):
    cells: range
    confidence: float  # 1 is enough for a repair


def sightings(passage: Passage) -> list[Sighting]:
    """In a passage of one channel."""
    own, cell = sliced(passage.frames), passage.cell
    sizes, signal = abs(passage.chances[own, 0]), passage.samples[own, 0]
    if _odds(sizes.max(initial=0, keepdims=True)) <= _BEST_ODDS:
        return []
    is_flat, is_exact = (
        unrippled(passage.exact[own, 0], signal, cell, passage.code, band) != 0 for band in (HISS, DITHER)
    )
    starts = np.arange(0, len(signal), cell)
    flat, exact, beside = (
        np.add.reduceat(x, starts, dtype=float) for x in (is_flat, is_exact, np.square(sizes**2) * ~is_flat)
    )
    usual = _ADDED * (exact + _SPREAD_FLAT * (flat - exact))
    surplus = beside - usual
    seen = _counting_cells(sizes, passage) | (flat > 0)
    votes = seen * surplus / (1 + beside + usual)
    if flat.any():
        seen &= cheapest_path(np.array([0 * votes, -votes]), _SWITCH) == 1
        # Flat tops are no evidence that there is more, and the marker errs by a sample beside exact ones.
        passage = replace(passage, chances=passage.chances.copy())
        passage.chances[own][is_flat | widened(is_exact, 1)] = 0

    found = []
    for span in map(sliced, _takes(seen, np.maximum.reduceat(sizes, starts), passage)):
        part, counts = passage.part(passage.cells[span]), votes[span] > 0
        # Tops that spread may come level once a filter is undone, so they are not forgotten.
        if surplus[span].sum() > 0 and _confidence(part, counts, _LEAST_ODDS) >= FAINTEST:
            least_odds = _LEAST_ODDS + float(np.interp(_spread(part), _SPREADS, (0, _UNSTEADY_ODDS)))
            confidence = _confidence(part, counts, least_odds)
            if confidence >= 1 or passage.vouched or not exact[span].any():  # no filter follows exact tops
                found.append(Sighting(part.cells, confidence))
    return found


def marks_of(passage: Passage) -> Marks:
    """The marker's and the exact ones, in the frames of a passage of one channel."""
    own = sliced(passage.frames)
    exact = passage.exact[own]
    marks = marks_from(passage.chances[own, 0], passage.samples[own, 0], passage.rate_hz)
    return np.where(exact, exact, marks[:, None])


def _confidence(passage: Passage, counts: Mask, least_odds: float) -> float:
    """From the cells that count. Many middling tops of one sound do not add up to a sure one."""
    sizes, signal = (
        abs(passage.chances[sliced(passage.frames), 0]),
        passage.samples[sliced(passage.frames), 0],
    )
    starts, (tops, _) = np.arange(0, len(signal), passage.cell), runs_of(sizes > 0.5)
    if not len(tops):
        return 0
    odds, cells = (_odds(np.maximum.reduceat(sizes, tops)) - least_odds).clip(0), tops // passage.cell
    is_counted = np.arange(len(tops)) - np.searchsorted(cells, cells) < _TOPS_IN_CELL
    evidence = np.bincount(cells, odds[np.lexsort((-odds, cells))] * is_counted, len(starts))
    moves = np.add.reduceat(abs(np.diff(signal, append=signal[-1])), starts) / passage.cell
    is_fine = moves > _STAIRS * min(passage.code, 2**-7)  # µ-law's codes are coarser only at the top
    is_fine &= passage.peaks > _FEWEST_CODES * min(passage.code, 2**-15)
    evidence *= counts & is_fine
    strongest = float(np.convolve(evidence, np.ones(passage.cells_in(_WINDOW_S))).max())
    return strongest / _SURE * min(passage.rate_hz / _FULL_TRUST_HZ, 1)


def _spread(passage: Passage) -> float:
    """The ratio of high tops to low ones, on the polarity that has more."""
    chances, signal = passage.chances[sliced(passage.frames), 0], passage.samples[sliced(passage.frames), 0]
    starts, stops = runs_of(abs(chances) > 0.8)
    middles = (starts + stops) // 2
    heights = max((sign * signal[middles[sign * chances[middles] > 0]] for sign in (-1, 1)), key=len)
    low = quantile(heights, 0.2) if len(heights) else 0
    return quantile(heights, 0.8) / low if low > 0 else np.inf


def _takes(seen: Mask, surest: Chances, passage: Passage) -> Iterator[range]:
    """The cells that were seen, joined across pauses, but not across sound that passed their ceiling."""
    for span in spans_of(seen, longest_gap=passage.cells_in(_NEAR_S)):
        own = sliced(span)
        best = float(surest[own].max())
        sure = seen[own] & (surest[own] >= min(_PLAIN, 1 - 10 * (1 - best)))
        ceiling = quantile(passage.peaks[own][sure if sure.any() else seen[own]], 0.8)
        # Unharmed is ten times as likely to be clean as the surest cell is.
        is_unharmed = surest[own] < np.clip(1 - 10 * (1 - best), 0.5, _PLAIN)
        passed = (passage.peaks[own] > _ABOVE_CEILING * ceiling) & is_unharmed
        for part in spans_of(~passed):
            inside = np.flatnonzero(seen[own][sliced(part)]) + span.start + part.start
            if len(inside):
                # A faint cell at either end, beyond a pause, is likelier the clean take beside it.
                firm = inside[surest[inside] >= min(_FIRM, surest[inside].max() - 0.05)]
                runs = spans_of(np.bincount(inside) > 0, longest_gap=passage.cells_in(_PAUSE_S))
                kept = [run for run in runs if run.stop > firm[0] and run.start <= firm[-1]]
                yield range(kept[0].start, kept[-1].stop)


def _counting_cells(sizes: Chances, passage: Passage) -> Mask:
    cell = passage.cell
    odds = _odds(np.maximum.reduceat(sizes, np.arange(0, len(sizes), cell)))
    best = widened(odds, passage.cells_in(_NEAR_S))
    return np.asarray((best > _BEST_ODDS) & (odds > (best - _UNDER_BEST).clip(0, _ENOUGH)))


def _odds(chances: Chances) -> Floats:
    bounded = chances.astype(np.float64).clip(1e-6, 1 - 1e-6)
    return np.asarray(np.log(bounded / (1 - bounded)))
