"""The one test that every repair must pass, whatever its kind: it is tried on a few moments.

Leaving the sound alone wins if the peaks would rise further than the evidence can carry. That is far if the
marker takes the tops for an overload's too, and hardly at all if it takes them for part of the sound.
It also wins if dense marks are hardly lifted, or if the same repair harms sound nearby that is known intact.
"""

import numpy as np

from spade_cli.arrays import Floats, Indices, Marks, Samples, marked_places, quantile, runs_of, widened
from spade_cli.damage.passage import cell_frames
from spade_cli.marker.chances import chances_in, decimation
from spade_cli.restore import Settings, restore

DOUBT = "The peaks are flat, but that seems to be how it is meant to sound, as with a synthesiser."

_MOMENTS = (0.6, 0.35, 0.85, 0.1)  # damaged cells, by their rank from light to heavy; the first is solved
_SWING_S = 0.0125  # on either side of a mark: a bass note's period in all
_LOWEST_TOPS = 0.68  # higher spares more synthetic basses, and passes by more summed microphones
_LOW_SHARE = 0.2  # of the marks, which may lie lower
_MOST_FOR_USUAL_STEP = 4.0  # the mean step, against one that four in five stay under
_LEAST_BETWEEN = 0.04  # a square wave that rings has about 0.03, and sound clipped by 90 % twice that
_BETWEEN_BY_MARKER = 0.12  # where no exact top bears the marker out; timecode has half of this
_MOST_MARKS_BETWEEN = 0.3  # of a cell: more lie half-way up only on the steps of a chip's tune
_SEEN_FRAMES, _LONGEST_TOP = 1024, 40
_AGREES, _PLAINLY_AGREES = (
    0.45,
    0.85,
)  # the marker's mean chance on the marks: of all moments, and of the first
_HIGHEST_RISE_DB, _HIGHEST_UNSUPPORTED_RISE_DB = 34.0, 5.0  # speech clipped to an SDR of 1 dB rises up to 30
_SLIGHT_SHARE = 0.06  # of a cell: so few marks can do little harm, and are not tried
_SAFE_SHARE = 0.15  # of a cell: with fewer marks, the sound between them holds the peaks in place
_DENSE_SHARE = 0.35  # with more, one moment does not speak for the others
_LEAST_LIFT = 0.08  # of the swing, times the marked share: where the declipper finds less missing, nothing is
_LOUD, _INTACT, _INTACT_CELLS = 0.7, 0.02, 2  # of a damaged cell's swing, and of its marks
_HARM_DB = 3.0  # speech that is clipped by four fifths gains about 0 at worst


def is_plausible(samples: Samples, marks: Marks, rate_hz: int, *, by_marker: bool = False) -> bool:
    """For the sound as the declipper gets it. The marker is not asked again about marks of its own."""
    cell, channel = cell_frames(rate_hz), int(np.argmax([np.count_nonzero(column) for column in marks.T]))
    signal, own = samples[:, channel], marks[:, channel]
    counts = np.bincount(marked_places(own) // cell)
    if not len(counts):
        loudest = int(abs(signal).argmax())
        return _has_slopes(signal[max(loudest - cell // 2, 0) : loudest + cell // 2])
    damaged = np.flatnonzero(counts > counts.max() / 20)
    damaged = damaged[np.argsort(counts[damaged], kind="stable")]
    first, *others = (int(damaged[int(rank * len(damaged))]) for rank in _MOMENTS)
    if by_marker and _height_of_marks(signal, own, rate_hz) < _LOWEST_TOPS:
        return False
    has_slopes = _has_slopes(signal[first * cell : (first + 1) * cell])
    if counts[first] < _SLIGHT_SHARE * cell and has_slopes:
        return True
    agreements = [1.0 if by_marker else _agreement(signal, own, first * cell, rate_hz)]
    if not by_marker and (agreements[0] < _PLAINLY_AGREES or counts[first] > _DENSE_SHARE * cell):
        agreements += [_agreement(signal, own, other * cell, rate_hz) for other in others]
    between = [_share_between(signal[at * cell : (at + 1) * cell], rate_hz) for at in (first, *others)]
    agrees = np.mean(agreements) > _AGREES and max(between) > (
        _BETWEEN_BY_MARKER if by_marker else _LEAST_BETWEEN
    )
    if not (agrees or has_slopes):
        return False
    share = counts[first] / min(cell, len(own))
    if share + between[0] - 1 > _MOST_MARKS_BETWEEN:
        return False
    if agrees and share < _SAFE_SHARE:
        return True
    around = slice(max(first - 1, 0) * cell, (first + 2) * cell)
    recorded, restored = signal[around], _restored(signal[around], own[around], rate_hz)
    highest_db = _HIGHEST_RISE_DB if agrees else _HIGHEST_UNSUPPORTED_RISE_DB
    if np.ptp(restored) > 10 ** (highest_db / 20) * np.ptp(recorded):
        return False
    if by_marker:
        lifts = (restored - recorded)[own[around] != 0]
        return bool(np.sqrt(np.mean(lifts**2)) > _LEAST_LIFT * share * np.ptp(recorded))
    return not _harms_intact_sound(signal, own, first, float(share), rate_hz)


def _restored(signal: Floats, marks: Marks, rate_hz: int) -> Floats:
    chunks = restore([(signal[:, None], marks[:, None])], rate_hz=rate_hz, settings=Settings(preset="fast"))
    return np.concatenate(list(chunks))[:, 0]


def _harms_intact_sound(signal: Floats, marks: Marks, near: int, share: float, rate_hz: int) -> bool:
    """Whether the nearest loud cells without marks get worse, if they are clipped as much and repaired."""
    cell = cell_frames(rate_hz)
    rows, their_marks = (x[: len(x) // cell * cell].reshape(-1, cell) for x in (signal, marks))
    is_loud = np.ptp(rows, axis=1) > _LOUD * np.ptp(signal[near * cell : (near + 1) * cell])
    intact = np.flatnonzero(is_loud & (np.count_nonzero(their_marks, axis=1) <= _INTACT * share * cell))

    def is_harmed(row: Floats) -> bool:
        clean, inner = row - row.mean(), slice(cell // 8, -cell // 8)
        clipped = clean.clip(-(level := quantile(abs(clean), 1 - min(share, 0.8))), level)
        restored = _restored(clipped, np.sign(clean - clipped).astype(np.int8), rate_hz)
        before, after = (np.linalg.norm((x - clean)[inner]) for x in (clipped, restored))
        return bool(after > 10 ** (_HARM_DB / 20) * before)

    nearest = intact[np.argsort(abs(intact - near), kind="stable")[:_INTACT_CELLS]]
    return len(nearest) == _INTACT_CELLS and all(map(is_harmed, rows[nearest]))


def _share_between(signal: Floats, rate_hz: int) -> float:
    """Of the samples in the middle half of the swing. An overload has lighter moments, with many there."""
    return float(np.mean(abs(_heights(signal, np.arange(len(signal)), rate_hz) - 0.5) < 0.25))


def _has_slopes(signal: Floats) -> bool:
    """A square wave moves in a few jumps, however loud it is."""
    steps = abs(np.diff(signal))
    return len(steps) < 2 or bool(steps.sum() <= _MOST_FOR_USUAL_STEP * len(steps) * quantile(steps, 0.8))


def _height_of_marks(signal: Floats, marks: Marks, rate_hz: int) -> float:
    """Where the lower marks lie in the swing around it: 1 is its own extreme, and 0 the other."""
    heights = _heights(signal, at := marked_places(marks), rate_hz)
    return quantile(np.where(marks[at] > 0, heights, 1 - heights), _LOW_SHARE)


def _heights(signal: Floats, at: Indices, rate_hz: int) -> Floats:
    """Of these samples in the swing close around each, from 0 to 1. So a fade is no slope."""
    frames = max(round(_SWING_S * rate_hz), 16)
    starts = np.arange(0, len(signal), frames)
    highs = widened(np.maximum.reduceat(signal, starts), 1)[at // frames]
    lows = -widened(-np.minimum.reduceat(signal, starts), 1)[at // frames]
    return np.asarray((signal[at] - lows) / (highs - lows + 1e-300))


def _agreement(signal: Floats, marks: Marks, start: int, rate_hz: int) -> float:
    """The marker's mean chance on the marks in a cell. Long tops are decimated, so that it sees several."""
    is_marked = marks[start : start + cell_frames(rate_hz)] != 0
    marked, reach = start + np.flatnonzero(is_marked), _SEEN_FRAMES * decimation(rate_hz) // 2
    factor = 1 + len(marked) // (len(runs_of(is_marked)[0]) * _LONGEST_TOP * decimation(rate_hz))
    middle, phase = divmod(int(marked[len(marked) // 2]), factor)
    signal, marks = signal[phase::factor], marks[phase::factor]
    seen = range(max(middle - reach, 0), min(middle + reach, len(signal)))
    own = marks[seen.start : seen.stop]
    return float(np.sum(chances_in(signal, rate_hz, seen) * own) / np.count_nonzero(own))
