"""Flat tops: many samples on one value, or spread around it by dither or noise.

A smooth crest is a parabola, so the number of samples within a depth d of its top grows as the
square root of d. A clipped crest has them all at d = 0.
"""

import math

import numpy as np

from spade_cli.arrays import Floats, Indices, quantile, runs_of
from spade_cli.diagnose.flat.lookalikes import is_held, is_square, is_stairs, lower_crests_share, soft_knee
from spade_cli.diagnose.flat.polarity import Doubt, Hint, Plateau, Polarity

_WIDEST_BAND = 0.025  # of the height; a wider plateau is a smeared one
_CLUSTER_STEPS = (6, 14)  # how far dither spreads one value: plain, and shaped or turned up since
_FEWEST_CODES = 12  # under this height a signal is little but rounding
_COARSE = 0.004  # of the height: with codes this large, corners cannot be told from rounding
_CERTAIN, _SUSPECT = 10.0, 5.0  # log-likelihood ratios against a smooth crest

# How many band widths to look down, and how many samples may lie there for each one in the band.
# A parabola gives 1, 3, 7, 15 and 31; the flattest smooth crest, a quartic, 0.4, 1, 1.8, 3 and 4.7.
_ALLOWED_BENEATH = {4: 0.3, 16: 0.7, 64: 1.3, 256: 2.0, 1024: 3.0}
_ALLOWED_BENEATH_COARSE = {2: 0.33, 3: 0.55, 4: 0.7}


def find_flat(polarity: Polarity, top: float) -> Plateau | Doubt | None:
    """Judge the plateau whose highest samples are at `top`. Anything higher is taken for a click."""
    height = top - polarity.centre
    if height <= 0 or abs(top) < 0.05 * height:  # digital silence, beside a signal of one sign
        return None
    values = np.sort(polarity.samples.compress(polarity.samples > top - height / 2))
    depths = top - values[: np.searchsorted(values, top, "right")][::-1]
    for cluster in (steps * polarity.step for steps in _CLUSTER_STEPS):
        if len(depths) and (dithered := _dithered_code_size(polarity, depths, top, cluster)):
            return _find_undithered(polarity, top, dithered, cluster)
    code = max(_code_size(polarity, depths, top), 2e-5 * height)
    if height < _FEWEST_CODES * code or len(depths) < 3 or is_stairs(values, height):
        return None

    doubt = None
    for band in dict.fromkeys((_band(depths, code, height), 0.0)):
        width = band + code
        coarse = band == 0 and code > _COARSE * height
        count = int(np.searchsorted(depths, band, "right"))
        evidence = _pile_evidence(depths, count, band, code, height, coarse=coarse)
        if evidence < _SUSPECT or len(values) - len(depths) > count / 5:
            continue
        # Other blocks may hold dither's rarer values, so a spread plateau gets a margin.
        plateau = Plateau(top - float(depths[count // 2]), top - 1.25 * band, top + band / 2)
        if (knee := soft_knee(polarity, depths, top)) is not None:
            return Doubt(Hint.SOFT, knee)
        found = _judge_shape(polarity, plateau, width, coarse=coarse)
        if isinstance(found, Plateau):
            if evidence >= _CERTAIN:
                return found
            found = Doubt(Hint.HANDFUL, plateau.floor)
        doubt = doubt or found
    return doubt


def _code_size(polarity: Polarity, depths: Floats, top: float) -> float:
    """The spacing of the values near the top. It can exceed the format's: 8-bit audio in a float file."""
    gaps = _gaps(depths)
    if len(gaps) < 4:
        gaps = _gaps(np.sort(top - polarity.samples[polarity.samples <= top]))
    if len(gaps) < 2:
        return polarity.step
    near = gaps[1:9]  # the plateau itself may lie between two codes
    for least in (float(near.min()), float(gaps[1:].min())):
        # µ-law and A-law codes halve at each segment's border, with a gap of one and a half across it.
        halves = 2 * near / least
        slack = 0.04 + 2.02 * polarity.step / least * (least > 8 * polarity.step)
        if np.mean(abs(halves - np.round(halves)) <= slack) > 0.7:
            return 2 * least if gaps[0] > 1.4 * least else least
    return polarity.step


def _dithered_code_size(polarity: Polarity, depths: Floats, top: float, cluster: float) -> float | None:
    """Coarse codes that were turned down and dithered since are small clusters, evenly spaced."""
    in_first, in_reach = np.searchsorted(depths, [cluster, 2 * cluster], "right")
    if not cluster or in_reach - in_first > in_first / 4 or not depths[in_first * 3 // 4] > 0:
        return None
    # Only beside the top, since a fade elsewhere has values between the codes.
    is_near = np.repeat(polarity.peaks >= top - cluster, polarity.cell)[: len(polarity.samples)]
    gaps = _gaps(np.sort(top - polarity.samples[is_near & (polarity.samples <= top)]))
    wide = np.flatnonzero(gaps > cluster)
    if len(wide) < 3 or len(wide) > 0.5 * len(gaps):
        return None
    spacings = np.diff(np.cumsum(gaps)[wide])
    code = quantile(spacings, 0.3)
    is_even = np.mean(abs(spacings - code * np.round(spacings / code)) <= cluster) > 0.6
    return code if is_even and code > 4 * cluster else None


def _find_undithered(polarity: Polarity, top: float, code: float, cluster: float) -> Plateau | Doubt | None:
    """Judge the codes themselves, and then allow for the dither."""
    samples = top - code * np.round((top - polarity.samples) / code)
    found = find_flat(Polarity.of(samples, rate_hz=polarity.rate_hz, step=code), top)
    return found and found._replace(floor=found.floor - cluster)


def _gaps(depths: Floats) -> Floats:
    """The first distances between one value and the next."""
    firsts = (depths[1:] > depths[:-1]).nonzero()[0][:65]
    return depths[firsts + 1] - depths[firsts]


def _band(depths: Floats, code: float, height: float) -> float:
    """How deep the plateau reaches: as far as samples lie three times denser than further down."""
    deepest, beyond = np.searchsorted(depths, [_WIDEST_BAND * height, 5 * _WIDEST_BAND * height])
    density = (beyond - deepest + 1) / (4 * _WIDEST_BAND * height)
    on_top = np.searchsorted(depths, 0, "right")
    near = depths[on_top:deepest]
    surplus = np.arange(1, len(near) + 1) - 3 * density * (near + code)
    if len(near) == 0 or surplus.max() < min(6, on_top):
        return 0.0
    return float(near[surplus.argmax()])


def _pile_evidence(
    depths: Floats, count: int, band: float, code: float, height: float, *, coarse: bool
) -> float:
    """The log-likelihood ratio for `count` samples in the band, against a parabola's share."""
    best = 0.0
    piled = count - 1  # some sample has to be the highest
    for widths, allowed in (_ALLOWED_BENEATH_COARSE if coarse else _ALLOWED_BENEATH).items():
        reach = widths * (band + code) - code / 2
        beneath = int(np.searchsorted(depths, reach)) - count
        if reach > height / 2 or piled < 2 or beneath > allowed * count:
            continue
        share, expected = piled / (piled + beneath), widths**-0.5
        evidence = piled * math.log(share / expected)
        if beneath:
            evidence += beneath * math.log((1 - share) / (1 - expected))
        best = max(best, evidence if share > expected else 0.0)
    return best


def _judge_shape(
    polarity: Polarity, plateau: Plateau, width: float, *, coarse: bool
) -> Plateau | Doubt | None:
    """Tones, loops, limiters and square waves also pile samples up. Their runs give them away."""
    starts, stops = runs_of(polarity.samples >= plateau.floor)
    lengths = stops - starts
    if quantile(lengths) > 0.2 * polarity.rate_hz:  # a constant, not a crest
        return None
    if is_square(polarity, starts, stops):
        return Doubt(Hint.SQUARE, plateau.floor)
    cornered = lengths[_cornered(polarity, starts, stops, plateau.level, width)]
    if cornered.sum() >= 0.2 * lengths.sum() and not is_held(polarity, starts, stops):
        return plateau

    before, after = plateau.level - polarity.at(starts - 1), plateau.level - polarity.at(stops)
    drops = (before + after) / 2
    # A tone or a loop returns to the same few crests, which count as evidence only once.
    shapes = len(set((np.round(drops / (width if coarse else 2 * width)) + 1j * lengths).tolist()))
    if shapes < 5:
        return Doubt(Hint.HANDFUL, plateau.floor) if shapes == len(lengths) > 2 and not coarse else None
    if coarse:
        return plateau if shapes >= 10 and lower_crests_share(polarity, plateau.level) > 0.2 else None
    # A limiter also stops peaks at one level, but puts two neighbours on it only by chance.
    by_chance = np.minimum(1, 2 * width / np.maximum(drops, width)).sum()
    if np.count_nonzero(lengths > 1) >= max(3 * by_chance + 1, 0.05 * len(lengths)):
        return plateau
    # Where the signal jumps this far in one sample, clipping too takes one sample at a time.
    if shapes >= 8 and quantile(drops) > 0.3 * (plateau.level - polarity.centre):
        return plateau
    return Doubt(Hint.LIMITED if len(lengths) >= 12 else Hint.HANDFUL, plateau.floor)


def _cornered(polarity: Polarity, starts: Indices, stops: Indices, level: float, width: float) -> Indices:
    """The runs whose flanks fall far faster than those of a smooth crest of their length."""
    long = np.flatnonzero(stops - starts >= 3)
    starts, stops = starts[long], stops[long]
    span = stops - starts - 1
    away = np.maximum(1, span // 4)
    drop = level - (polarity.at(starts - away) + polarity.at(stops - 1 + away)) / 2
    return np.compress(drop > 2 * width * (1 + 2 * away / span) ** 4, long)
