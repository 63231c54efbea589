"""A filter is believed where its inverse makes the marked tops lie more level than they do as recorded."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, Samples, sliced, spans_of
from spade_cli.damage.filtered.bands import common_bands, seen_through_bands
from spade_cli.damage.filtered.fit import Tops
from spade_cli.damage.filtered.offset import with_offset
from spade_cli.damage.filtered.response import MARGIN_S, Response
from spade_cli.damage.passage import Passage, cheapest_path
from spade_cli.damage.step import Finding, Step, Undone
from spade_cli.marker.chances import chances

# In nats for each marked sample, which is the logarithm of the factor by which the ripple falls.
_OVER_MARKS_ALONE = 0.2  # some filter always helps a little; lower finds gentler ones, and false ones
_FITTED_CELLS = 4.0  # so many cells need twice that, since a filter can level the tops of any one sound
_OVER_FLAT = 1.5  # more for a sample that is flat: it was clipped again since, or never filtered
_OVER_SHARED = 0.15  # what a filter of its own must gain for a part, over one that holds for more
_OVER_KNOWN = 0.2  # and the share of a known filter's gain that calls for a new search, at thrice the time
_SWITCH = 1.5  # in cells of the usual size: higher steadies the choice, and misses shorter takes
_WINDOW_S = 3.0  # a take of twice this length has a window to itself
_LOW_CUTS_HZ = (0, 30, 80, 160)  # where a fit may start
_REMARKED_CELLS = 20
_FEWEST_SAMPLES = 20
_STEPS, _FURTHER_STEPS = 6, 3
_TAIL_FLOOR = 1e-5  # of the peak: smaller changes are dropped, so that sound far from any top stays as it is


def find_filters(passage: Passage) -> Iterator[Finding]:
    passage = passage if passage.is_viewed else seen_through_bands(passage)
    suspect = passage.suspect[sliced(passage.cells)]
    if not suspect.any():
        return
    marked = (abs(passage.whole_cells(passage.chances)) > 0.5).sum(axis=(1, 2))
    if not len(places := np.flatnonzero(suspect & (marked > 2))):
        return
    starts = (passage.cells.start + places) * passage.cell
    tops = Tops.of(passage.samples[:, 0], passage.chances[:, 0], starts, passage.cell, passage.rate_hz)
    places, tops = places[tops.sizes > 0], tops[np.flatnonzero(tops.sizes > 0)]
    if tops.sizes.sum() < _FEWEST_SAMPLES:
        return

    plain = tops.costs(Response.of(passage.rate_hz))
    continued = _continued(passage, tops, plain)
    if passage.is_viewed and not continued:
        return
    candidates = [continued] if continued else _candidates(passage, tops, places)
    responses, costs = zip(*candidates, strict=True)
    table = np.array([plain - _OVER_MARKS_ALONE / 4 * tops.sizes, *costs])
    choices = cheapest_path(table, _SWITCH * float(tops.sizes.mean()))
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(len(suspect)))
    flat = np.count_nonzero(passage.whole_cells(passage.exact, places), axis=(1, 2))
    flat = np.minimum(flat / marked[places], 1) * tops.sizes
    for number, response in enumerate(responses, 1):
        own, gains = np.flatnonzero(choices == number), plain - table[number]
        least = _OVER_MARKS_ALONE * (1 + _FITTED_CELLS / max(len(own), 1))
        if not len(own) or gains[own].sum() < least * tops.sizes[own].sum() + _OVER_FLAT * flat[own].sum():
            continue
        if not continued:
            ranked = own[np.argsort(-tops.sizes[own], kind="stable")[: 2 * _REMARKED_CELLS]]
            largest = np.sort(ranked[:: -(-len(ranked) // _REMARKED_CELLS)])
            response = _refitted(passage, response, passage.cells.start + places[largest])
        step = _step(response, max(passage.code / 2, _TAIL_FLOOR * float(passage.peaks.max())))
        for span in spans_of(suspect & (choices[nearest] == number)):
            inside = (places >= span.start) & (places < span.stop)
            if (gain := gains[inside].sum()) > 0:  # a few tops of another take may be worth no switch
                yield Finding(step, passage.cells[sliced(span)], float(gain / tops.sizes[inside].sum()))


def _refitted(passage: Passage, response: Response, cells: Indices) -> Response:
    """To the tops that the marker sees once the filter is undone, which are more and truer."""
    cell, signal = passage.cell, passage.samples[:, 0]
    around = slice(max(cells[0] - 2, 0) * cell, (cells[-1] + 3) * cell)
    undone = signal.copy()
    undone[around] = response.undone(passage.samples[around])[:, 0]
    spans = (range(len(signal))[at * cell : (at + 1) * cell] for at in cells)
    tops = Tops.of(
        signal, chances(undone, passage.rate_hz, spans, passage.each), cells * cell, cell, passage.rate_hz
    )
    return tops.fitted(response, _FURTHER_STEPS + 1) if tops.sizes.sum() >= _FEWEST_SAMPLES else response


def _continued(passage: Passage, tops: Tops, plain: Floats) -> tuple[Response, Floats] | None:
    """The filter that was found last, fitted further, if it still holds. That saves most of the work."""
    margin = _OVER_SHARED * tops.sizes
    earlier = next((step.model for step in passage.known if isinstance(step.model, Response)), None)
    if not earlier or (before := tops.costs(earlier)).sum() >= (plain - margin).sum():
        return None
    if cheapest_path(np.array([before, plain]), _SWITCH * float(tops.sizes.mean())).any():
        return None  # another take begins
    further = tops.fitted(earlier, _FURTHER_STEPS - 1)
    gain = np.sum(before - (after := tops.costs(further)))
    if gain > max(margin.sum(), _OVER_KNOWN * np.sum(plain - before)):
        return None  # it is another filter
    return (further, after) if gain > 0 else (earlier, before)


def _candidates(passage: Passage, tops: Tops, places: Indices) -> list[tuple[Response, Floats]]:
    """Each with its cost in each cell."""
    whole = _fitted(tops, passage.rate_hz, _STEPS)
    candidates = [(whole, tops.costs(whole))]
    windows = round((places[-1] - places[0]) / passage.cells_in(_WINDOW_S))
    if windows > 1:
        borders = np.searchsorted(places, np.linspace(places[0], places[-1], windows + 1)[1:-1])
        for own in np.split(np.arange(len(places)), borders):
            if tops.sizes[own].sum() >= _FEWEST_SAMPLES:
                local = _fitted(tops[own], passage.rate_hz, _FURTHER_STEPS + 1)
                candidates.append((local, tops.costs(local) + _OVER_SHARED * tops.sizes))
    return candidates


def _fitted(tops: Tops, rate_hz: int, steps: int) -> Response:
    tops = tops.largest()
    starts = [*(Response.of(rate_hz, low_hz=hz) for hz in _LOW_CUTS_HZ), *common_bands(rate_hz)]
    return tops.fitted(min(starts, key=lambda start: tops.costs(start).sum()), steps)


def _step(response: Response, least_change: float) -> Step:
    frequencies_hz = np.geomspace(1, min(response.rate_hz * 0.4, 16000), 400)
    gains = response.gains(frequencies_hz)
    gain = float(gains[frequencies_hz < 5000].max(initial=gains[0]))
    return Step(
        repair="filter",
        level_kind="filtered",
        cause=f"clipped, then {_describe(frequencies_hz, gains / gain)}",
        remedy="keeps the filtered tone, and so also changes the sound just after each peak",
        undo=partial(_undo, response=response, gain=gain),
        redo=partial(_redo, response=response, gain=gain, least=least_change),
        complete=partial(with_offset, rate_hz=response.rate_hz),
        margin_frames=round(MARGIN_S * response.rate_hz),
        marks_again=True,
        model=response,
    )


def _undo(samples: Samples, damage: Marks, *, response: Response, gain: float) -> Undone:
    nothing = np.zeros_like(damage)
    return Undone(gain * response.undone(samples), nothing, nothing)


def _redo(change: Samples, *, response: Response, gain: float, least: float) -> Samples:
    redone = response.applied(change) / gain
    return np.where(abs(redone) >= least, redone, 0)


def _describe(frequencies_hz: Floats, gains: Floats) -> str:
    """By where the gain has fallen by 3 dB for good."""
    passed = np.flatnonzero(gains > 2**-0.5)
    low_hz, high_hz = frequencies_hz[passed[[0, -1]]]
    cuts = [f"the bass under about {_hertz(low_hz)}"] * bool(low_hz > 3)
    cuts += [f"the treble over about {_hertz(high_hz)}"] * bool(high_hz < min(6000, frequencies_hz[-1]))
    return f"filtered, which lowered {' and '.join(cuts)}" if cuts else "filtered slightly"


def _hertz(frequency_hz: float) -> str:
    rounded = float(f"{frequency_hz:.1g}")
    return f"{rounded:g} Hz" if rounded < 1000 else f"{rounded / 1000:g} kHz"
