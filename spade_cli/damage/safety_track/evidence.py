"""A safety track predicts the clipped channel so exactly that it beats the declipper."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Floats, marked_places, sliced
from spade_cli.damage.passage import Passage
from spade_cli.damage.safety_track.undo import Copy, borrow_peaks
from spade_cli.damage.step import Finding, Step

_LEAST_GAIN = 1.25  # a copy that is hardly quieter has clipped as well
_LEAST_LIKENESS = 0.75  # heavy clipping alone lowers the correlation to 0.8
_LONGEST_DELAY = 64  # frames
_HALF_TAPS = 12  # enough for a delay between two samples
_MOST_ERROR = 0.07  # of the height that the peaks lost; the declipper's is seldom under 0.1
_EXACT = 0.003  # of the signal: then even the lightest clipping gains
_MOST_EXCERPTS, _MOST_ROWS = 12, 6000


def find_safety_tracks(passage: Passage) -> Iterator[Finding]:
    own = passage.samples[sliced(passage.frames)]
    sizes = np.array([channel[:: 1 + len(own) // _MOST_ROWS].std() for channel in own.T])
    if not sizes.any() or _LEAST_GAIN * sizes[sizes > 0].min() > sizes.max():
        return
    marked = marked_places(passage.exact[sliced(passage.frames)])
    places = marked // len(sizes) // passage.cell * len(sizes) + marked % len(sizes)
    counts = np.bincount(places, minlength=len(passage.cells) * len(sizes)).reshape(-1, len(sizes))
    clipped = np.flatnonzero(counts.any(axis=1))
    some = clipped[:: 1 + len(clipped) // _MOST_EXCERPTS]
    excerpts, copies = passage.whole_cells(passage.samples, some), dict[int, Copy]()
    for source in np.argsort(-sizes).tolist():  # the loudest copy has the least hiss
        for channel in np.flatnonzero(counts.any(axis=0) & (sizes > _LEAST_GAIN * sizes[source])).tolist():
            is_open = channel not in copies and sizes[source] > 0
            if is_open and (
                copy := _fit(excerpts, passage.whole_cells(passage.exact, some) != 0, channel, source)
            ):
                copies[channel] = copy
    if not copies:
        return
    found = [copies[channel] for channel in sorted(copies)]
    channels = sorted({*copies, *(copy.source for copy in found)})
    among = [c._replace(channel=channels.index(c.channel), source=channels.index(c.source)) for c in found]
    step = Step(
        repair="clipping",
        level_kind="flat",
        cause="clipped, but " + " and ".join(map(_describe, found)),
        remedy="takes the peaks from that safety track wherever it holds them, and changes no other samples",
        undo=partial(borrow_peaks, copies=among),
        margin_frames=passage.cell,  # a top is taken only if both its ends are in sight
    )
    first, last = np.flatnonzero(counts[:, list(copies)].any(axis=1))[[0, -1]]
    yield Finding(step, passage.cells[first : last + 1], np.inf, channels=tuple(channels))


def _describe(copy: Copy) -> str:
    gain_db = 10 * np.log10(np.sum(copy.taps) ** 2)
    return f"channel {copy.source + 1} holds channel {copy.channel + 1}'s sound {gain_db:.0f} dB quieter"


def _fit(excerpts: Floats, marked: NDArray[np.bool_], channel: int, source: int) -> Copy | None:
    loud, quiet = excerpts[:, channel], excerpts[:, source]
    if (
        loud.shape[1] <= 2 * _LONGEST_DELAY
        or not quiet[::3].std()
        or (delay := _delay(loud[::3], quiet[::3])) is None
    ):
        return None
    reach = _LONGEST_DELAY + _HALF_TAPS
    inside = np.zeros(loud.shape, np.bool_)
    inside[:, reach:-reach] = True
    later = np.roll(quiet, -delay, axis=1)
    likeness = abs(np.vecdot(loud, later)) / np.sqrt(np.vecdot(loud, loud) * np.vecdot(later, later) + 1e-30)
    inside[likeness < _LEAST_LIKENESS] = False  # the copy has stopped there
    inside &= ~np.roll(marked[:, source], -delay, axis=1)
    known, lost = (np.flatnonzero(inside & (marked[:, channel] == state)) for state in (False, True))
    known, lost = known[:: 1 + len(known) // _MOST_ROWS], lost[:: 1 + len(lost) // _MOST_ROWS]
    if len(known) < 20 * _HALF_TAPS or not len(lost):
        return None

    fits = []
    for half in (0, _HALF_TAPS):
        lags = delay + np.arange(-half, half + 1)
        inputs = np.column_stack([quiet.take(known[:, None] + lags), np.ones(len(known))])
        products = inputs.T @ inputs
        weights = np.linalg.solve(
            products + np.diag(1e-7 * np.diag(products) + 1e-30), inputs.T @ loud.take(known)
        )
        copy = Copy(channel, source, lags, weights[:-1], float(weights[-1]))
        fits.append((_rms(inputs @ weights - loud.take(known)), copy))
    # More taps always fit a little better, and may raise the copy's hiss.
    error, copy = fits[0] if fits[0][0] < 1.3 * fits[1][0] else fits[1]
    heights = (quiet.take(lost[:, None] + copy.lags) @ copy.taps + copy.offset) - loud.take(lost)
    is_outward = np.mean(heights * loud.take(lost) > 0) > 0.7
    is_close = error < max(_MOST_ERROR * _rms(heights), _EXACT * _rms(loud.take(known)))
    return copy if is_outward and is_close and abs(copy.taps.sum()) > _LEAST_GAIN else None


def _delay(loud: Floats, quiet: Floats) -> int | None:
    """By how many frames the quiet channel is late, if the two are alike at all."""
    spectra = [np.fft.rfft(rows.astype(np.float32)) for rows in (loud, quiet)]
    cross = (spectra[0].conj() * spectra[1]).sum(axis=0)
    cross[0] = 0
    lags = np.arange(-_LONGEST_DELAY, _LONGEST_DELAY + 1)
    likeness = abs(np.fft.irfft(cross, loud.shape[1])[lags]) / loud.size / (loud.std() * quiet.std())
    return int(lags[likeness.argmax()]) if likeness.max() > _LEAST_LIKENESS else None


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
