"""Saturation is believed when one curve explains different sounds, and has taken much from them.

A held note can look saturated on its own, and much music is saturated a little on purpose.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats, Mask, quantile, runs_of, sliced, widened
from spade_cli.damage.passage import Passage, best_run
from spade_cli.damage.saturated.ceiling import bend_of, pile_floor, smeared_floor, steepening_of
from spade_cli.damage.saturated.fit import Fit, first_gain, fit_curve
from spade_cli.damage.saturated.undo import Bend, straighten
from spade_cli.damage.step import Curve, Finding, Step
from spade_cli.damage.variety import unlike_sounds
from spade_cli.marker.chances import chances_in

QUICK_EXCERPTS, _EXCERPTS = 4, 24
_WINDOW_S = 2.0  # a first curve is fitted to so short a part that it likely holds one take
_ROUNDED, _FEWEST_TOPS = 0.012, 8  # of the height
_NEAR_CELLS = 10
_BEYOND_TOP = 1.1  # sound this much higher than a curve's top did not come through it
_OF_BEST_GAIN = 0.01  # a cell at either end must gain this; less spills into a clean take, more cuts fades
_MOST_LEFT = 0.25  # of the marker's marks
_STRAY_SAMPLES = 8  # and so many more, which the marker sees by chance
_PROMISING = 0.04  # nats for each sample, by the quick test
_EXPLAINED = 0.015  # nats for each sample: an excerpt that gains this much speaks for the curve
_LOSS_UNDER_SMEARED = 0.07  # short of this, a smeared top is all there is to repair


_DOUBT = "The peaks seem rounded off (saturated), but that may be how it is meant to sound."


class Standard(NamedTuple):
    """The evidence for a saturation curve, or the least that is required."""

    gain: float  # nats for each sample, in the usual excerpt that reaches the curve
    sounds: int  # different ones that it explains
    steepening: float  # of the inverse toward the top; a held note's bends early, and then runs straight
    loss: float  # the size of what the curve took, as a share of what it left
    both_steepening: float = 0  # the lesser of the two polarities'; few waveforms look saturated on both

    def meets(self, any_of: tuple["Standard", ...]) -> bool:
        return bool(np.greater_equal(self, any_of).all(axis=1).any())


_CERTAIN = (
    Standard(gain=0.03, sounds=4, steepening=3.5, loss=0.025),
    Standard(gain=0.008, sounds=3, steepening=7.0, loss=0.025),
    Standard(gain=0.05, sounds=5, steepening=2.2, loss=0.08, both_steepening=1.9),
)
_SUSPECT = (
    Standard(gain=0.015, sounds=2, steepening=1.5, loss=0.04),
    Standard(gain=0.015, sounds=2, steepening=2.5, loss=0.015),
    Standard(gain=0.05, sounds=0, steepening=3.5, loss=0.04),
)
_VOUCHED = (Standard(gain=0.004, sounds=0, steepening=1.1, loss=0.003),)


def find_saturation(passage: Passage) -> Iterator[Finding]:
    """Fit a curve where it is most promising, see how far it holds, and judge it on all of that."""
    if passage.is_undone and not passage.vouched and _has_hard_tops(passage):
        return
    if not (seed := _most_promising(passage, passage.suspect[sliced(passage.cells)] | passage.may_be_curved)):
        return
    if not (first := _fit(seed, QUICK_EXCERPTS * 2)) or not (reach := _reach(passage, first[0])):
        return
    if not (found := _fit(reach, _EXCERPTS)) or not (part := _reach(passage, found[0])):
        return
    fit, excerpts = found
    bends, shown = _judged(reach, fit, excerpts)
    if (
        shown
        and shown.meets(_VOUCHED if passage.vouched else _SUSPECT + _CERTAIN)
        and _leaves_no_tops(reach, bends)
    ):
        knees = {sign: sign * float(bend.recorded[0]) for sign, bend in bends.items()}
        step = Step(
            repair="saturation",
            level_kind="saturated",
            cause="saturated: its peaks were rounded off, as by overdriven tape or an amplifier",
            remedy="undoes the rounding, and so changes all the louder samples",
            undo=partial(straighten, bends=bends),
            lower=knees.get(-1),
            upper=knees.get(1),
            model=_curve(bends),
        )
        is_sure = passage.vouched or shown.meets(_CERTAIN)
        yield Finding(step, part.cells, shown.gain, None if is_sure else _DOUBT)


def _has_hard_tops(passage: Passage) -> bool:
    """Whether each polarity's tops are as high at their ends as in their middle. A curve rounds them."""
    signal, chances = passage.samples[sliced(passage.frames), 0], passage.chances[sliced(passage.frames), 0]
    is_hard = []
    for sign in (-1, 1):
        starts, stops = runs_of(sign * chances > 0.5)
        starts, stops = starts[stops - starts >= 5], stops[stops - starts >= 5]
        middles = sign * signal[(starts + stops) // 2]
        drops = middles - sign * (signal[starts + 1] + signal[stops - 2]) / 2
        is_hard.append(
            len(starts) >= _FEWEST_TOPS and quantile(drops, 0.8) < _ROUNDED * quantile(abs(middles))
        )
    return all(is_hard)


def is_promising(excerpts: Floats, rate_hz: int) -> bool:
    return first_gain(excerpts, rate_hz) > _PROMISING


def _most_promising(passage: Passage, seen: Mask) -> Passage | None:
    """Of the windows in which the marker sees something."""
    best, most = None, -np.inf if passage.vouched else _PROMISING
    for window in passage.windows(_WINDOW_S):
        loudest = window[np.argsort(-passage.peaks[window], kind="stable")[:QUICK_EXCERPTS]]
        is_open = seen[loudest].any() and passage.peaks[loudest[0]] > 64 * passage.code
        if is_open and (gain := first_gain(passage.rows[loudest, 0], passage.rate_hz)) > most:
            best, most = passage.part(passage.cells[window[0] : window[-1] + 1]), gain
    return best


def _fit(part: Passage, most_excerpts: int) -> tuple[Fit, Floats] | None:
    """And the excerpts that it was fitted to."""
    excerpts = part.rows[part.loudest, 0]
    ranked = np.partition(excerpts.ravel(), [2, -3])  # a click or two may stand above a ceiling
    tops = -float(ranked[2]), float(ranked[-3])
    if min(tops) <= 0.2 * max(tops):  # pulses over a constant level have no curve on that side
        return None
    # Only what comes near the top can speak for a curve, or against it.
    heights = np.maximum(excerpts.max(axis=1) / tops[1], -excerpts.min(axis=1) / tops[0])
    excerpts = excerpts[: max(2 * QUICK_EXCERPTS, np.count_nonzero(heights > 0.7))]
    excerpts = excerpts[np.linspace(0, len(excerpts) - 1, min(most_excerpts, len(excerpts))).astype(int)]
    return fit_curve(excerpts, tops, part.rate_hz), excerpts


def _reach(passage: Passage, fit: Fit) -> Passage | None:
    """The part that the curve explains best."""
    rows = passage.rows[:, 0]
    gains = fit.gains(rows, passage.rate_hz).clip(-0.3, 0.3)
    beyond = np.count_nonzero(
        (rows < -_BEYOND_TOP * fit.tops[0]) | (rows > _BEYOND_TOP * fit.tops[1]), axis=1
    )
    exact = passage.whole_cells(passage.exact)[:, 0]
    # Flat tops of both polarities are another take's.
    is_flat = widened(exact.max(axis=1) > 0, _NEAR_CELLS) & widened(exact.min(axis=1) < 0, _NEAR_CELLS)
    is_flat &= exact.any(axis=1) & ~passage.suspect[sliced(passage.cells)]
    least = max(_OF_BEST_GAIN * gains.max(), 1e-4)
    run = best_run(np.where((beyond > 2) | (is_flat & (not passage.vouched)), -1, gains - least))
    return passage.part(passage.cells[sliced(run)]) if run else None


def _judged(part: Passage, fit: Fit, excerpts: Floats) -> tuple[dict[int, Bend], Standard | None]:
    """The bends by sign, and what speaks for them."""
    own = sliced(part.frames)
    samples, exact, chances = part.samples[own, 0], part.exact[own, 0], part.chances[own, 0]
    whole, bends, steepening, smeared = {}, {}, [], False
    for sign, slopes, heights, top in zip((-1, 1), fit.slopes(), fit.heights(), fit.tops, strict=True):
        flat = sign * samples[(exact == sign) & (sign * samples > 0.97 * top)]
        if len(flat) >= max(3, 0.75 * np.count_nonzero(sign * samples > 0.99 * top)) and not part.vouched:
            # Corners show that there was no curve on this side.
            sizes = np.array([np.nextafter(flat.min(), 0), flat.min()])
            bends[sign] = Bend(sizes, sizes, is_flat_beyond=True)
            steepening.append(1.0)
            continue
        steepening.append(steepening_of(slopes))
        smeared_from = smeared_floor(sign * samples[sign * chances > 0.9], slopes, top)
        smeared |= smeared_from < top
        piled_from = pile_floor(sign * excerpts / top, slopes) * top
        if bend := bend_of(slopes, heights, top, min(smeared_from, piled_from)):
            bends[sign], whole[sign] = bend, bend_of(slopes, heights, top, smeared_from) or bend
    loss = _loss(excerpts, whole)
    if not whole or (smeared and loss < _LOSS_UNDER_SMEARED and not part.vouched):
        return bends, None
    gains = fit.gains(excerpts, part.rate_hz)
    sounds = unlike_sounds(excerpts[gains > _EXPLAINED])
    return bends, Standard(
        gain=quantile(gains, 0.6),
        sounds=sounds,
        steepening=max(steepening),
        loss=loss,
        both_steepening=min(steepening),
    )


def _leaves_no_tops(part: Passage, bends: dict[int, Bend]) -> bool:
    """A curve also fits hard tops whose level wanders, but leaves many of them in place."""
    before = left = np.intp(0)
    for place in part.loudest[:: 1 + len(part.loudest) // QUICK_EXCERPTS]:
        start = part.cells[place] * part.cell
        straightened, marks, _ = straighten(part.samples[start : start + part.cell], bends=bends)
        seen = abs(chances_in(straightened[:, 0], part.rate_hz, range(len(marks)))) > 0.5
        left += np.count_nonzero(seen & (marks[:, 0] == 0))
        before += np.count_nonzero(abs(part.chances[start : start + part.cell]) > 0.5)
    return part.vouched or bool(left <= _MOST_LEFT * before + _STRAY_SAMPLES)


def _loss(excerpts: Floats, bends: dict[int, Bend]) -> float:
    samples = excerpts.reshape(-1, 1)
    straightened = straighten(samples, bends=bends)
    taken = (straightened.samples - samples)[straightened.marks == 0]
    return float(np.linalg.norm(taken) / np.linalg.norm(samples))


def _curve(bends: dict[int, Bend]) -> Curve:
    sides = [sign * np.array(bend[:2])[:, ::sign] for sign, bend in sorted(bends.items())]
    recorded, original = np.hstack([*sides, np.zeros((2, 1))])
    order = np.argsort(recorded)
    return Curve(original[order], recorded[order])
