"""Runs the marker on parts of a channel."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from spade_cli.arrays import Chances, Floats, Indices, Map, excerpts_around, sliced
from spade_cli.marker.features import CELL_FRAMES
from spade_cli.marker.network import signed_chances

_HIGHEST_RATE_HZ = 50000  # it was trained up to 48 kHz, and sees faster sound decimated
_PIECE_FRAMES = 16384  # longer wastes less on context, and leaves the processor's cache
_CONTEXT_FRAMES = 512  # on either side; more adds next to nothing


def decimation(rate_hz: int) -> int:
    return -(-rate_hz // _HIGHEST_RATE_HZ)


def chances(signal: Floats, rate_hz: int, spans: Iterable[range], each: Map = map) -> Chances:
    """Shaped as the signal, and 0 outside the spans. `each` may spread the work over threads."""
    factor, pieces = decimation(rate_hz), []
    for span in filter(None, spans):
        size = -(-len(span) // -(-len(span) // (factor * _PIECE_FRAMES)))
        pieces += [span[at : at + size] for at in range(0, len(span), size)]
    found = np.zeros(len(signal), np.float32)
    for piece, values in zip(pieces, each(partial(chances_in, signal, rate_hz), pieces), strict=True):
        found[piece.start : piece.stop] = values
    return found


def chances_in(signal: Floats, rate_hz: int, span: range) -> Chances:
    context = decimation(rate_hz) * _CONTEXT_FRAMES
    start = max(span.start - context, 0)
    return chances_of(signal[None, start : span.stop + context], rate_hz)[0, sliced(span, start)]


def chances_around(
    signal: Floats, centres: list[int] | Indices, rate_hz: int, frames: int
) -> list[tuple[int, Chances]]:
    """In excerpts of this length, without context: where each starts, and its chances."""
    if not len(centres):
        return []
    starts, excerpts = excerpts_around(signal, centres, frames)
    return list(zip(starts.tolist(), chances_of(excerpts, rate_hz), strict=True))


def chances_of(excerpts: Floats, rate_hz: int) -> Chances:
    """For each row by itself."""
    factor = decimation(rate_hz)
    thin = excerpts[:, ::factor]
    peaks = np.abs(thin).max(axis=1, keepdims=True)
    scaled = (thin / np.where(peaks, peaks, 1)).astype(np.float32)
    if missing := -thin.shape[1] % CELL_FRAMES:
        scaled = np.pad(scaled, ((0, 0), (0, missing)), "reflect")
    signed = signed_chances(np.ascontiguousarray(scaled))[:, : thin.shape[1]]
    if factor == 1:
        return signed
    places = np.arange(excerpts.shape[1]) / factor
    return np.array([np.interp(places, np.arange(len(row)), row) for row in signed], np.float32)
