"""Sounds that came by routes drawn at random, each with the true marks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.random import Generator

from spade_cli.arrays import Samples
from spade_cli.damage.simulate import Take
from spade_cli.damage.simulate.responses import Response, bell, low_cut, low_pass, shelf
from training import scenes
from training.corpus import Corpus
from training.marker import lookalikes
from training.synthetic import log_uniform

SHARD_EXAMPLES = 500
EXAMPLE_FRAMES = 20480
_LEAD_FRAMES = 3072  # dropped at the start, where filters and compressors settle
_TAIL_FRAMES = 1024
_FRAMES = _LEAD_FRAMES + EXAMPLE_FRAMES + _TAIL_FRAMES
_ROUTES_PER_SOUND = 2
_SOUNDS = {
    "speech": 0.36,
    "music": 0.23,
    "arranged": 0.12,
    "drums": 0.06,
    "other": 0.04,
    "voice": 0.01,
    "synthesiser": 0.08,
    "tone": 0.02,
    "band": 0.04,
    "data": 0.02,
    "amplifier": 0.02,
}
_SPEECH_RATES_HZ = {8000: 0.06, 16000: 0.5, 22050: 0.06, 32000: 0.03, 44100: 0.1, 48000: 0.25}
_OTHER_RATES_HZ = {8000: 0.01, 16000: 0.08, 22050: 0.1, 32000: 0.03, 44100: 0.56, 48000: 0.22}


def write_shard(path: Path, corpus: Corpus, seed: list[int]) -> None:
    takes = list(islice(_takes(np.random.default_rng(seed), corpus), SHARD_EXAMPLES))
    kept = slice(_LEAD_FRAMES, _LEAD_FRAMES + EXAMPLE_FRAMES)
    signals = np.array([np.round(take.recorded[kept, 0] * 32767) for take in takes], np.int16)
    unfinished = path.with_name(f"unfinished-{path.name}")
    np.savez(unfinished, signals=signals, marks=np.array([take.marks[kept, 0] for take in takes]))
    unfinished.replace(path)


def _takes(random: Generator, corpus: Corpus) -> Iterator[Take]:
    bed = recorded_scene(random, corpus, "arranged", 44100)
    while True:
        kind = str(random.choice(list(_SOUNDS), p=list(_SOUNDS.values())))
        rates = _SPEECH_RATES_HZ if kind in ("speech", "voice") else _OTHER_RATES_HZ
        rate_hz = int(random.choice(list(rates), p=list(rates.values())))
        sound, repairable = _sound(random, corpus, kind, rate_hz, bed)
        for _ in range(_ROUTES_PER_SOUND):
            take = _before(Take.of(sound, rate_hz, random), bed, plain=kind not in scenes.KINDS)
            if random.random() < (0.76 if kind in scenes.KINDS else 0.35):
                take = _overloaded(take)
            take = _onward(take, bed).peaking_at(1)
            yield take if repairable else replace(take, marks=0 * take.marks)
        if kind in ("music", "arranged") or (kind in ("speech", "other") and random.random() < 0.2):
            bed = sound[::-1] if random.random() < 0.2 else sound


def overloaded_route(take: Take, bed: Samples, *, bare: bool) -> Take:
    """If `bare`, nothing follows the overload."""
    take = _overloaded(_before(take, bed, plain=False))
    return _summed(take) if bare else _onward(take, bed)


def _onward(take: Take, bed: Samples) -> Take:
    """Summed tops differ little from plain ones, and that is learned where nothing else hides it."""
    bare_share = 0.45 if take.recorded.shape[1] > 1 else 0.22
    take = _summed(take)
    return take if take.random.random() < bare_share else _stored(_after(take, bed))


def _summed(take: Take) -> Take:
    return take.mixed([[0.5], [0.5]]) if take.recorded.shape[1] > 1 else take


def recorded_scene(
    random: Generator, corpus: Corpus, kind: str, rate_hz: int, frames: int = _FRAMES
) -> Samples:
    if not corpus.has(scenes.KINDS[kind] or "") and scenes.KINDS[kind]:
        kind = "arranged"
    return scenes.scene(random, corpus, kind, rate_hz, (1, frames), limited=False).T


def _sound(random: Generator, corpus: Corpus, kind: str, rate_hz: int, bed: Samples) -> tuple[Samples, bool]:
    """And whether clipping it calls for a repair."""
    if kind == "synthesiser":
        wave, sloped = lookalikes.synthesiser(random, rate_hz, _FRAMES)
        return wave[:, None], sloped
    if kind == "band":  # a synthesiser in front of drums and other sound
        wave, sloped = lookalikes.synthesiser(random, rate_hz, _FRAMES)
        played = Take.of(wave[:, None], rate_hz, random).over(bed, random.uniform(-30, -6))
        drums = recorded_scene(random, corpus, "drums", rate_hz)
        return played.over(drums, random.uniform(-24, 0)).recorded, sloped
    if kind == "tone":
        return lookalikes.tone(random, rate_hz, _FRAMES)[:, None], True
    if kind == "data":
        return lookalikes.data_signal(random, rate_hz, _FRAMES)[:, None], False
    if kind == "amplifier":  # distorted on purpose, heard through its cabinet, within a mix
        driven = Take.of(recorded_scene(random, corpus, "arranged", rate_hz), rate_hz, random)
        driven = driven.driven(random.uniform(40, 90)).clipped(knee=random.uniform(0, 0.8))
        cabinet = (low_cut(random.uniform(70, 140)), low_pass(random.uniform(3000, 5500), 4))
        played = driven.filtered(*cabinet, *(_bell(random, 200, 4000, 12) for _ in range(3)))
        return played.over(bed, random.uniform(-5, 6)).recorded, True
    return recorded_scene(random, corpus, kind, rate_hz), True


def _bell(random: Generator, low_hz: float, high_hz: float, most_db: float) -> Response:
    centre_hz, q = log_uniform(random, low_hz, high_hz), log_uniform(random, 0.5, 2.5)
    return bell(centre_hz, random.uniform(-most_db, most_db), q)


def _before(take: Take, bed: Samples, *, plain: bool) -> Take:
    """The room, the wind and the production: all that belongs to the sound."""
    random, often = take.random, 0.4 if plain else 1
    if random.random() < 0.45 * often:
        take = take.filtered(_bell(random, 80, 6000, 12))
    if random.random() < 0.12:
        take = take.over(np.roll(bed, random.integers(len(bed)), axis=0), random.uniform(-25, 0))
    if random.random() < 0.04 * often:
        gusts = Take.of(random.standard_normal(take.recorded.shape), take.rate_hz)
        wind = gusts.filtered(low_pass(log_uniform(random, 15, 120)), low_cut(8, 1)).recorded
        take = take.over(wind, random.uniform(-6, 14))
    if random.random() < 0.2:
        take = take.with_hiss(random.uniform(-70, -40))
    if random.random() < 0.16 * often:  # a limiter
        take = take.compressed(random.uniform(3, 18), 50, 0, log_uniform(random, 0.005, 0.15))
    return take


def _overloaded(take: Take) -> Take:
    random, way = take.random, take.random.random()
    if way < 0.24:  # at two microphones, which are to be summed
        return _clipped(take.at_two_microphones(log_uniform(random, 1e-4, 1.6e-3), random.uniform(0.55, 1)))
    if way < 0.4:  # between a pre-emphasis and its de-emphasis: tape, or a radio
        if random.random() < 0.55:
            zero_hz, pole_hz = log_uniform(random, 1000, 4000), log_uniform(random, 8000, 25000)
            return _clipped(take.filtered(shelf(zero_hz, pole_hz))).filtered(shelf(pole_hz, zero_hz))
        zero_hz, band_hz = log_uniform(random, 200, 700), random.uniform(2500, 4000)
        sent = _clipped(take.filtered(shelf(zero_hz, band_hz), low_pass(band_hz, 1)))
        return sent.filtered(low_pass(zero_hz, 1), low_pass(band_hz), low_cut(random.uniform(150, 350)))
    if way < 0.46:  # at a higher rate
        return _clipped(take.resampled(3 * take.rate_hz)).resampled(take.rate_hz)
    if way < 0.51:  # a preamplifier, its capacitor, and then the converter
        first = _clipped(take).filtered(low_cut(log_uniform(random, 10, 100), int(random.integers(1, 3))))
        return first.driven(log_uniform(random, 0.2, 4)).clipped()
    return _clipped(take)


def _clipped(take: Take) -> Take:
    random = take.random
    depth = random.choice(3, p=[0.12, 0.76, 0.12])
    percent = (log_uniform(random, 0.1, 1.5), log_uniform(random, 1.5, 35), random.uniform(35, 90))[depth]
    levels = [1.0, random.choice([1, log_uniform(random, 0.5, 2), 1e3], p=[0.78, 0.15, 0.07])]
    if random.random() < 0.012:  # half the wave is cut off
        levels = [random.choice([0, random.uniform(0, 0.05)]), random.choice([1, 1e3, 1e3])]
    random.shuffle(levels)
    knee = random.uniform(0.25, 0.95) if random.random() < 0.25 else 1
    sag = log_uniform(random, 0.01, 0.25) if random.random() < 0.06 else 0
    return take.driven(percent).clipped(-levels[0], levels[1], knee=knee, sag=sag)


def _after(take: Take, bed: Samples) -> Take:
    random, filters = take.random, []
    if random.random() < 0.55:
        filters.append(low_cut(log_uniform(random, 10, 220), random.choice([1, 2, 2, 2, 4])))
    if random.random() < 0.2:
        filters.append(_bell(random, 100, 800, 9))
    if random.random() < 0.3:
        filters.append(_bell(random, 800, 8000, 9))
    if random.random() < 0.06:
        corner_hz = log_uniform(random, 100, 3000)
        filters.append(shelf(corner_hz * log_uniform(random, 0.4, 2.5), corner_hz))
    if random.random() < 0.12:
        filters.append(low_pass(log_uniform(random, 2000, 15000), random.choice([1, 2, 2, 4])))
    if random.random() < 0.04:  # the voice band
        filters = [low_cut(random.uniform(200, 350)), low_pass(random.uniform(3000, 3800))]
    take = take.filtered(*filters) if filters else take
    if random.random() < 0.13:
        take = take.denoised(random.uniform(-30, -10))
    if random.random() < 0.35:
        attack_s, release_s = log_uniform(random, 0.001, 0.05), log_uniform(random, 0.04, 1)
        take = take.compressed(random.uniform(4, 20), random.uniform(2, 8), attack_s, release_s)
    if random.random() < 0.22:
        take = take.over(np.roll(bed, random.integers(len(bed)), axis=0), random.uniform(-32, -10))
        if take.marks.any() and random.random() < 0.15:  # the sum is clamped too
            take = take.driven(100 * np.mean(take.marks != 0) * random.uniform(0.2, 0.7)).clipped()
    if random.random() < 0.11:
        take = take.reverberant(random.uniform(-24, -9), log_uniform(random, 0.2, 1.2))
    return take.with_hiss(random.uniform(-80, -42)) if random.random() < 0.25 else take


def _stored(take: Take) -> Take:
    random, rate_hz = take.random, take.rate_hz
    if rate_hz > 8000 and random.random() < 0.1:
        narrow_hz = random.choice([hz for hz in (8000, 8000, 11025, 16000, 22050) if hz < rate_hz])
        narrow = _coded(take.resampled(int(narrow_hz))).resampled(rate_hz)
        return replace(narrow, marks=take.marks)
    take = _coded(take)
    if random.random() < 0.1:
        mu = 255 if random.random() < 0.3 else 0
        take = take.peaking_at(0.9).quantised(random.uniform(5, 8) if mu else random.uniform(4, 12), mu=mu)
    return take


def _coded(take: Take) -> Take:
    random = take.random
    if random.random() < 0.52:
        return take
    take = take.peaking_at(random.uniform(0.3, 0.85))
    if take.rate_hz == 8000 and random.random() < 0.4:
        return take.coded("gsm", 13)
    codec = str(random.choice(["opus", "mp3", "vorbis", "aac"], p=[0.45, 0.34, 0.15, 0.06]))
    least_kbit_s = 15 if codec == "opus" else max(take.rate_hz / 1100, 20)
    take = take.coded(codec, log_uniform(random, least_kbit_s, 80 if codec == "opus" else 4 * least_kbit_s))
    if take.marks.any() and random.random() < 0.12:  # the decoder's overs are clipped again
        take = take.bent(lambda x: x.clip(*np.quantile(np.abs(x), 0.997) * np.array([-1, 1])))
    return take
