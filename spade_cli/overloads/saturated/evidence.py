"""Saturation is believed when one curve explains different sounds, and has taken much from them.

A held note can look saturated on its own, and much music is saturated a little on purpose.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Floats
from spade_cli.detect import quantile
from spade_cli.overloads.clues import Clues
from spade_cli.overloads.saturated.ceiling import bend_of, pile_floor, smeared_floor, steepening_of
from spade_cli.overloads.saturated.fit import first_gain, fit_curve
from spade_cli.overloads.saturated.undo import Bend, straighten
from spade_cli.overloads.stage import Curve, Stage, Suspicion
from spade_cli.overloads.variety import unlike_sounds

_QUICK_EXCERPTS, _EXCERPTS = 4, 24
_PROMISING = 0.04  # nats for each sample, by the quick test
_EXPLAINED = 0.015  # nats for each sample: an excerpt that gains this much speaks for the curve
_LOSS_UNDER_SMEARED = 0.07  # short of this, a smeared top is all there is to repair


class Standard(NamedTuple):
    """How much must speak for a curve."""

    gain: float  # nats for each sample, in the usual excerpt that reaches the curve
    sounds: int  # different ones that it explains
    steepening: float  # of the inverse toward the top; a held note's bends early, and then runs straight
    both_steepening: float  # the lesser of the two sides'; few natural waveforms look saturated on both
    loss: float  # the size of what the curve took, as a share of what it left


_CERTAIN = (
    Standard(0.03, 4, 3.5, 0, 0.025),
    Standard(0.008, 3, 7.0, 0, 0.025),
    Standard(0.05, 5, 2.2, 1.9, 0.08),
)
_SUSPECT = (
    Standard(0.015, 2, 1.5, 0, 0.04),
    Standard(0.015, 2, 2.5, 0, 0.015),
    Standard(0.05, 0, 3.5, 0, 0.04),
)
_VOUCHED = (Standard(0.004, 0, 1.1, 0, 0.003),)


class _Case(NamedTuple):
    bends: dict[int, Bend]  # by sign
    shown: Standard

    def meets(self, any_of: tuple[Standard, ...]) -> bool:
        return bool(np.greater_equal(self.shown, any_of).all(axis=1).any())


def find_saturation(clues: Clues) -> Stage | Suspicion | None:
    cases = {at: case for at in range(clues.plain.channels) if (case := _case(clues, at))}
    if not any(case.meets(_VOUCHED if clues.vouched else _CERTAIN) for case in cases.values()):
        if any(case.meets(_SUSPECT) for case in cases.values()):
            return Suspicion("The peaks seem rounded off by saturation, which may be part of the sound.")
        return None
    # The other channels went through the same equipment, so less will do there.
    bends = {
        (channel, sign): bend
        for channel, case in cases.items()
        if case.meets(_VOUCHED if clues.vouched else _SUSPECT)
        for sign, bend in case.bends.items()
    }
    channels = sorted({channel for channel, _ in bends})

    def knee(channel: int, sign: int) -> float | None:
        return sign * float(bends[channel, sign].recorded[0]) if (channel, sign) in bends else None

    return Stage(
        cause="saturated: a curve rounded off its peaks",
        remedy="straightens that curve, and so changes every sample beyond its knee",
        levels=tuple(clues.throughout(at, knee(at, -1), knee(at, 1), "saturated") for at in channels),
        undo=partial(straighten, bends=bends),
        curves=tuple(_curve(channel, cases[channel].bends) for channel in channels),
    )


def _case(clues: Clues, channel: int) -> _Case | None:
    cuts = {sign: None if clues.vouched else clues.cut_from(channel, sign) for sign in (-1, 1)}
    if None not in cuts.values():
        return None
    order = np.argsort(-clues.peaks[:, channel], kind="stable")
    excerpts = clues.excerpts[order, channel]
    if clues.lows[:, channel].min() >= -64 * clues.step or clues.highs[:, channel].max() <= 64 * clues.step:
        return None
    if not clues.vouched and first_gain(excerpts[:_QUICK_EXCERPTS], clues.rate_hz) < _PROMISING:
        return None
    ranked = np.partition(excerpts.ravel(), [2, -3])  # a click or two may stand above a ceiling
    tops = -float(ranked[2]), float(ranked[-3])
    if min(tops) <= 0.2 * max(tops):  # pulses over a rest have no curve on that side
        return None
    # Only what comes near the top can speak for a curve, or against it.
    reach = np.maximum(excerpts.max(axis=1) / tops[1], -excerpts.min(axis=1) / tops[0])
    excerpts = excerpts[: max(2 * _QUICK_EXCERPTS, np.count_nonzero(reach > 0.7))]
    excerpts = excerpts[np.linspace(0, len(excerpts) - 1, min(_EXCERPTS, len(excerpts))).astype(int)]
    fit = fit_curve(excerpts, tops, clues.rate_hz)
    steepening = [
        1.0 if cut else steepening_of(side) for cut, side in zip(cuts.values(), fit.slopes(), strict=True)
    ]
    whole, bends, smeared = {}, {}, False
    for sign, slopes, heights, top in zip((-1, 1), fit.slopes(), fit.heights(), tops, strict=True):
        if cut := cuts[sign]:  # corners show that there was no curve on this side
            sizes = np.array([np.nextafter(cut, 0), cut])
            bends[sign] = Bend(sizes, sizes, is_flat_beyond=True)
            continue
        smeared_from = smeared_floor(clues, channel, sign, slopes, top)
        smeared |= smeared_from < top
        piled_from = pile_floor(sign * excerpts / top, slopes) * top
        if bend := bend_of(slopes, heights, top, min(smeared_from, piled_from)):
            bends[sign], whole[sign] = bend, bend_of(slopes, heights, top, smeared_from) or bend
    loss = _loss(excerpts, whole)
    if not whole or (smeared and loss < _LOSS_UNDER_SMEARED and not clues.vouched):
        return None
    sounds = unlike_sounds(excerpts[fit.gains > _EXPLAINED])
    return _Case(bends, Standard(quantile(fit.gains, 0.6), sounds, max(steepening), min(steepening), loss))


def _loss(excerpts: Floats, bends: dict[int, Bend]) -> float:
    samples = excerpts.reshape(-1, 1)
    straightened = straighten(samples, 0, bends={(0, sign): bend for sign, bend in bends.items()})
    return float(
        np.linalg.norm((straightened.samples - samples)[straightened.marks == 0]) / np.linalg.norm(samples)
    )


def _curve(channel: int, bends: dict[int, Bend]) -> Curve:
    sides = [sign * np.array(bend[:2])[:, ::sign] for sign, bend in sorted(bends.items())]
    recorded, original = np.hstack([*sides, np.zeros((2, 1))])
    order = np.argsort(recorded)
    return Curve(channel, original[order], recorded[order])
