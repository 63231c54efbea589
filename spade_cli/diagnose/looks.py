"""Where the marker runs: on the loudest moment of every second or two, and onward from what it sees there."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import (
    Chances,
    Floats,
    Marks,
    Mask,
    excerpts_around,
    marked_places,
    smoothed,
    spans_of,
    widened,
)
from spade_cli.blocks import Block
from spade_cli.damage.filtered.bands import HINT, is_narrow
from spade_cli.damage.leaps import have_leaps
from spade_cli.damage.passage import Passage, cell_frames
from spade_cli.damage.saturated.evidence import QUICK_EXCERPTS, is_promising
from spade_cli.diagnose.beside_flat import DITHER, FIRM, SHARE, unrippled, worth_reading
from spade_cli.marker.chances import chances, chances_around

_PARTS = 4  # of a cell
_APART_S = 1.2  # between two looks at the least; less sees briefer takes, and costs more
_CRESTS_APART, _QUIETER = 5, 0.6  # unless it is the loudest in this part of that time, and this much quieter
_SIBILANT_HZ = 6000  # is cancelled when loudness is judged: an equaliser makes an S the loudest sound
_FEWEST_FRAMES = 1024  # a look is half a cell long,
_EDGES = 12  # and this part of it at either end is only context
_FEWEST_CODES = 12  # under this height a signal is little but rounding
_PAUSE = 1e-3  # of the block's swing: fainter sound is a pause, in which a codec leaves odd shapes
# Chances from which a look is a lead, and reading goes on. Lower ones find more, and slow clean sound.
_LEAD, _READ_ON = 0.68, 0.93
_READ_ALL = 0.98  # and from which, in two cells, the whole block is read
_AT_CEILING = 1.15  # wider finds tops that a filter tilted further, and takes more looks
_AROUND_LEAD = 2  # cells; after a compressor, the loudest moment lies just before the worst
_READ_S = 2.0
_QUIET, _QUIET_S = 0.25, 0.3  # a cell under this share of a peak this near did not clip, and is not read
_SILENCE = 1e-30
_STRIDE = 7  # every so many samples tell well enough which cells are the loudest
_MOVED = 0.05  # of a flat top's height
_KEPT_FRAMES = 64


class Lead(NamedTuple):
    """A moment that deserves a closer look."""

    frame: int = 0
    channel: int = 0
    marked: NDArray[np.int16] = np.empty(0, np.int16)  # some of the marker's samples, counted from `frame`
    weight: int = 1  # how many each of them stands for
    top: float = 0  # the highest of them, if the marker is sure of any
    leaps: bool = False
    is_curved: bool = False


def leads_in(signal: Floats, *, start_frame: int, channel: int, rate_hz: int, code: float) -> Iterator[Lead]:
    cell = cell_frames(rate_hz)
    parts = _loudest_parts(signal, rate_hz, code)
    centres = [part.start + int(abs(signal[part] - signal[part].mean() / 2).argmax()) for part in parts]
    seen = _looks(signal, centres[:1], rate_hz)
    if centres:
        # If a flat top is all that there is to see at the loudest, of the others at its level only the
        # faintest gets a look: what lies beside the tops shows best there.
        top, marked = abs(signal[centres[0]]), abs(signal[centres[0] + seen[centres[0]].marked.astype(int)])
        on_top = np.count_nonzero(abs(marked - top) <= code)
        is_flat = len(marked) - on_top < SHARE * on_top
        level = [at for at in centres if is_flat and abs(abs(signal[at]) - top) <= code]
        seen |= _looks(signal, [at for at in centres[1:] if at not in level[:-1]], rate_hz)
    for centre, leaps in zip(centres, have_leaps(excerpts_around(signal, centres, cell)[1]), strict=True):
        lead = seen.get(centre, Lead())
        if len(lead.marked) or leaps:
            yield lead._replace(frame=start_frame + centre, channel=channel, leaps=leaps)


def leads_at(
    ceilings: Floats, block: Block, channel: int, exact: Marks, known: Sequence[Lead], rate_hz: int
) -> list[Lead]:
    """At crests that stop where tops are plain elsewhere. A louder speaker may have taken their look."""
    signal, cell = block.samples[:, channel], cell_frames(rate_hz)
    peaks = np.maximum.reduceat(abs(signal), np.arange(0, len(signal), cell))
    is_known = np.zeros(len(peaks), np.bool_)
    is_known[[(lead.frame - block.start_frame) // cell for lead in known if lead.channel == channel]] = True
    is_known[marked_places(exact[:, channel]) // cell] = True
    is_near = np.searchsorted(ceilings, peaks * _AT_CEILING) > np.searchsorted(ceilings, peaks / _AT_CEILING)
    is_open = is_near & (peaks == widened(peaks, 1)) & ~widened(is_known, _AROUND_LEAD)
    centres = [int(at + abs(signal[at : at + cell]).argmax()) for at in np.flatnonzero(is_open) * cell]
    seen = _looks(signal, centres, rate_hz).items()
    return [lead._replace(frame=block.start_frame + at, channel=channel) for at, lead in seen if lead.top]


def look_frames(rate_hz: int) -> int:
    return max(cell_frames(rate_hz) // 2, _FEWEST_FRAMES)


def _looks(signal: Floats, centres: list[int], rate_hz: int) -> dict[int, Lead]:
    """What the marker sees around each of these frames."""
    seen, looks = {}, chances_around(signal, centres, rate_hz, look_frames(rate_hz))
    for centre, (start, found) in zip(centres, looks, strict=True):
        look, edge = signal[start : start + len(found)], len(found) // _EDGES
        sizes = abs(found[edge : len(found) - edge])
        is_lead = sizes.max() > _LEAD or (sizes.max() > HINT and is_narrow(look, rate_hz))
        marked = np.flatnonzero((sizes > max(FIRM * sizes.max(), 0.5)) & is_lead) + (start + edge - centre)
        weight = 1 + len(marked) // _KEPT_FRAMES
        tops = signal[centre + marked] if sizes.max() > _READ_ALL else np.zeros(1)
        top = float(tops[abs(tops).argmax()])
        seen[centre] = Lead(marked=marked[::weight].astype(np.int16), weight=weight, top=top)
    return seen


class Loudest:
    """The loudest cells of one channel. A gentle curve shows there before the marker sees any top."""

    def __init__(self, channel: int, rate_hz: int) -> None:
        self._channel, self._rate_hz = channel, rate_hz
        self._swing, self._frame, self._rows = 0.0, 0, np.empty((0, 0))

    def add(self, signal: Floats, start_frame: int) -> None:
        cell = cell_frames(self._rate_hz)
        rows = signal[: len(signal) // cell * cell].reshape(-1, cell)
        swings = np.ptp(rows[:, ::_STRIDE], axis=1)
        places = np.argsort(-swings, kind="stable")[:QUICK_EXCERPTS]
        if len(places) and swings[places[0]] > self._swing:
            self._swing, self._frame, self._rows = (
                swings[places[0]],
                start_frame + cell * int(places[0]),
                rows[places],
            )

    def leads(self) -> Iterator[Lead]:
        if _SILENCE < self._swing < 1 / _SILENCE and is_promising(self._rows, self._rate_hz):
            yield Lead(self._frame, self._channel, is_curved=True)


def cells_to_read(
    leads: Sequence[Lead], block: Block, channel: int, exact: Marks, rate_hz: int, code: float
) -> Mask:
    """Those of one channel's leads that its flat tops do not explain."""
    cell = cell_frames(rate_hz)
    wanted = np.zeros(-(-len(exact) // cell), np.bool_)
    for lead in leads:
        at = (lead.frame - block.start_frame + lead.marked.astype(int)).clip(0, len(exact) - 1)
        flat = int(np.count_nonzero(unrippled(exact[at], block.samples[at, channel], cell, code)))
        is_open = worth_reading((len(at) - flat) * lead.weight, flat * lead.weight) > 0
        wanted[(lead.frame - block.start_frame) // cell] |= is_open or lead.is_curved
    wanted = widened(wanted, _AROUND_LEAD)
    on_flat = marked_places(exact)[::_STRIDE]
    heights = abs(block.samples[on_flat, channel])
    for sign in (-1, 1):  # what lies between two levels may be a fade
        own = exact[on_flat] == sign
        cells, moves = on_flat[own] // cell, abs(np.diff(heights[own])) > _MOVED * heights[own][1:]
        for before, after in zip(cells[:-1][moves], cells[1:][moves], strict=True):
            wanted[before + 1 : after] |= (after - before) * cell < 2 * _READ_S * rate_hz
    return wanted


def read_on(passage: Passage, first: Mask, within: Mask) -> Chances:
    """One channel's chances in the first cells, and onward wherever they show more than flat tops."""
    signal, cell, reach = passage.samples[:, 0], passage.cell, passage.cells_in(_READ_S)
    starts, swings = np.arange(0, len(signal), cell), _swings(signal, cell)
    is_loud = swings > _QUIET * widened(swings * within, passage.cells_in(_QUIET_S))
    is_flat = unrippled(passage.exact[:, 0], signal, cell, passage.code) != 0
    # The marker errs by a sample beside exact tops, while rippled ones may be the tips of wider ones.
    is_exact = np.array_equal(
        unrippled(passage.exact[:, 0], signal, cell, passage.code, DITHER), passage.exact[:, 0]
    )
    is_explained = widened(is_flat, int(is_exact))
    found, unread, wanted = np.zeros(len(signal), np.float32), within.copy(), first & within & is_loud
    surest, surplus = np.zeros((2, len(starts)))
    while wanted.any():
        spans = [range(len(signal))[span.start * cell : span.stop * cell] for span in spans_of(wanted)]
        found += chances(signal, passage.rate_hz, spans, passage.each)
        unread &= ~wanted
        for place in np.flatnonzero(wanted).tolist():
            own = slice(place * cell, (place + 1) * cell)
            off_flat, flat = abs(found[own])[~is_flat[own]], np.count_nonzero(is_flat[own])
            surest[place] = abs(found[own])[~is_explained[own]].max(initial=0)
            surplus[place] = worth_reading(int(np.count_nonzero(off_flat > FIRM)), int(flat))
        nearby = smoothed(surplus, np.ones(2 * reach + 1))
        is_seen = (surest > _READ_ON) & (surplus > 0) & ((nearby > 0) | ~widened(surplus < 0, reach // 4))
        is_loud |= swings > _QUIETER * swings[is_seen].min(initial=np.inf)  # a quiet take beside a loud one
        reads_all = np.count_nonzero(surest[is_seen] > _READ_ALL) > 1
        wanted = (widened(is_seen, reach) | reads_all) & is_loud & unread
    return found


def _swings(signal: Floats, cell: int) -> Floats:
    starts = np.arange(0, len(signal), cell)
    return np.asarray(np.maximum.reduceat(signal, starts) - np.minimum.reduceat(signal, starts))


def _loudest_parts(signal: Floats, rate_hz: int, code: float) -> Iterator[slice]:
    """Loudest first. Loud means long near the peak, as an overload is and a hiss or a click is not."""
    frames, apart = cell_frames(rate_hz) // _PARTS, round(_APART_S * rate_hz)
    stride, lag = 1 + frames // 256, min(round(rate_hz / _SIBILANT_HZ / 2), len(signal) - 1)
    thin = (signal[lag::stride] + signal[: len(signal) - lag : stride]) / 2
    thin -= thin[::16].mean()
    if not (peak := abs(thin).max()) > _SILENCE:
        return
    powers = np.square(np.square(np.square((thin / peak).astype(np.float32)) + np.float32(1e-9)))
    starts = np.arange(0, len(thin), frames // stride)
    loudness = np.add.reduceat(powers, starts)
    swings = np.maximum.reduceat(thin, starts) - np.minimum.reduceat(thin, starts)
    is_open = swings > max(2 * _FEWEST_CODES * code, _PAUSE * swings.max())
    reach = max(apart // frames, 1)
    # A quieter speaker may shout right beside a louder one's turn. So a crest of its own stays open.
    stands_alone = loudness == widened(loudness, max(reach // _CRESTS_APART, 1))
    while is_open.any():
        place = int(np.argmax(np.where(is_open, loudness, -1)))
        near = slice(max(place - reach, 0), place + reach + 1)
        shares = swings[near] / swings[place]
        is_open[near] &= stands_alone[near] & (shares < _QUIETER) & (shares > _QUIET / 4)
        yield slice(int(starts[place]) * stride, int(starts[place]) * stride + frames)
