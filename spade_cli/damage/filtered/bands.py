"""A narrow band reshapes tops beyond what the marker can see, so it also gets the inverse-filtered sound."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from spade_cli.arrays import Chances, Floats, Indices, sliced, spans_of
from spade_cli.damage.filtered.response import Response
from spade_cli.damage.passage import Passage
from spade_cli.marker.chances import chances, chances_in, decimation

_WINDOW_S = 3.0  # each gets its own choice
HINT = 0.55  # the chance from which narrow sound is tried; lower finds more, and slows clean sound
_TREBLE_HZ, _LEAST_TREBLE = 4500, 10**-4.1  # of the power
_VOICE_TREBLE = 10**-1.8  # with more, the sound came through no voice band
_TRIED_CELLS, _TRIED_FRAMES = 2, 2048
_FEWEST_SURE = 3  # samples more than the sound shows as it is
_LOUD = 0.3  # of a window's peak


@cache
def common_bands(rate_hz: int) -> tuple[Response, ...]:
    """A broadcast's de-emphasis, a telephone, and a two-way radio."""
    return (
        Response.of(rate_hz, high_hz=2100, high_poles=1),
        Response.of(rate_hz, low_hz=300, high_hz=3300),
        Response.of(rate_hz, low_hz=300, high_hz=3300, tilt=1),
    )


def is_narrow(signal: Floats, rate_hz: int, most_treble: float = _LEAST_TREBLE) -> bool:
    powers = abs(np.fft.rfft(signal * _hann(len(signal)))) ** 2
    return bool(powers[len(signal) * _TREBLE_HZ // rate_hz :].sum() < most_treble * powers.sum())


_hann = lru_cache(4)(np.hanning)


def seen_through_bands(passage: Passage) -> Passage:
    """With the chances of whichever view shows the most, window by window."""
    sizes = abs(passage.whole_cells(passage.chances)[:, 0])
    suspect = passage.suspect[sliced(passage.cells)]
    is_faint = ~suspect & (sizes.max(axis=1) > HINT) & ~passage.whole_cells(passage.exact).any(axis=(1, 2))
    is_faint[is_faint] = [is_narrow(row, passage.rate_hz) for row in passage.rows[is_faint, 0]]
    if not (hints := (suspect | is_faint) * np.square(sizes).sum(axis=1)).any():
        return passage
    found, suspect = passage.chances.copy(), passage.suspect.copy()
    for window in passage.windows(_WINDOW_S):
        tried = window[np.argsort(-hints[window], kind="stable")[:_TRIED_CELLS]]
        if not (band := _clearest(passage, passage.cells.start + tried[hints[tried] > 0])):
            continue
        part = passage.part(passage.cells[window[0] : window[-1] + 1])
        first = max(part.frames.start - part.cell, 0)
        undone = band.undone(passage.samples[first : part.frames.stop + part.cell])[:, 0]
        own = range(part.frames.start - first, part.frames.stop - first)
        loud = spans_of(part.peaks > _LOUD * part.peaks.max())
        spans = (own[span.start * part.cell : span.stop * part.cell] for span in loud)
        found[sliced(part.frames), 0] = chances(undone, part.rate_hz, spans, part.each)[sliced(own)]
        sure = np.flatnonzero(abs(part.whole_cells(found)).max(axis=(1, 2)) > 0.9) + part.cells.start
        suspect[slice(sure[0], sure[-1] + 1) if len(sure) else slice(0)] = True
    return replace(passage, chances=found, suspect=suspect)


def _clearest(passage: Passage, cells: Indices) -> Response | None:
    rows = (passage.samples[at * passage.cell : (at + 1) * passage.cell, 0] for at in cells)
    is_dull = all(is_narrow(row, passage.rate_hz, _VOICE_TREBLE) for row in rows)
    bands = common_bands(passage.rate_hz)[: None if is_dull else 1]
    scores, plain = np.zeros(len(bands)), 0.0
    reach = _TRIED_FRAMES * decimation(passage.rate_hz) // 2
    for start in (cells * passage.cell).tolist():
        centre = start + int(abs(passage.chances[start : start + passage.cell]).argmax())
        first = max(centre - reach - passage.cell // 2, 0)
        excerpt = passage.samples[first : centre + reach + passage.cell // 2]
        own = range(max(centre - reach - first, 0), min(centre + reach - first, len(excerpt)))
        views = (band.undone(excerpt)[:, 0] for band in bands)
        scores += [_sure(chances_in(view, passage.rate_hz, own), view[sliced(own)]) for view in views]
        plain += _sure(passage.chances[sliced(own, -first), 0], excerpt[sliced(own), 0])
    return bands[scores.argmax()] if scores.max() > plain + _FEWEST_SURE else None


def _sure(chances: Chances, signal: Floats) -> float:
    """About how many samples have a chance over 0.9, and lie high up as a top does."""
    is_high = np.sign(chances) * signal > _LOUD * abs(signal).max()
    return float(np.sum(np.square(np.square(np.square(chances[is_high])))))
