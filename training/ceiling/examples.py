"""Regions as diagnosis finds them in random routes, with what a right and a wrong mark would be worth."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spade_cli.arrays import Marks, Samples, sliced
from spade_cli.damage.simulate import Take
from spade_cli.diagnose import Region, diagnose
from spade_cli.marker.chances import chances_in
from spade_cli.restore import Settings, restore
from training.corpus import Corpus
from training.marker.examples import overloaded_route, recorded_scene

Values = NDArray[np.float16]

_SOUNDS = {"speech": 0.48, "music": 0.17, "arranged": 0.27, "drums": 0.04, "other": 0.04}
_SPEECH_RATES_HZ = {8000: 0.04, 16000: 0.66, 22050: 0.08, 48000: 0.22}
_OTHER_RATES_HZ = {16000: 0.1, 22050: 0.2, 44100: 0.55, 48000: 0.15}
_FRAMES = (24000, 64000)
_ROUTES_PER_SOUND = 3
_BARE_SHARE = 0.3  # of the routes, in which nothing follows the overload
_GENEROUS = 0.04  # a chance from which a sample is lifted on trial
_FEWEST_MARKS = 20


class Example(NamedTuple):
    """One region, with its filter undone."""

    rate_hz: int
    signal: NDArray[np.float32]
    chances: Values
    marks: Marks  # the true ones
    lost: Values  # what the overload took
    lifted: Values  # what the declipper adds, when it is given every mark that is at all likely


def draw_examples(corpus: Corpus, count: int, seed: list[int]) -> list[Example]:
    return list(islice(_examples(np.random.default_rng(seed), corpus), count))


def _examples(random: Generator, corpus: Corpus) -> Iterator[Example]:
    bed = recorded_scene(random, corpus, "music", 22050, max(_FRAMES))
    while True:
        kind = str(random.choice(list(_SOUNDS), p=list(_SOUNDS.values())))
        rates = _SPEECH_RATES_HZ if kind == "speech" else _OTHER_RATES_HZ
        rate_hz = int(random.choice(list(rates), p=list(rates.values())))
        sound = recorded_scene(random, corpus, kind, rate_hz, int(random.integers(*_FRAMES)))
        for _ in range(_ROUTES_PER_SOUND):
            take = overloaded_route(Take.of(sound, rate_hz, random), bed, bare=random.random() < _BARE_SHARE)
            yield from _of_take(take.peaking_at(0.9).quantised())
        if kind != "speech":
            bed = sound


def _of_take(take: Take) -> Iterator[Example]:
    plan = diagnose(
        lambda: [take.recorded], rate_hz=take.rate_hz, channels=1, step=2**-15, kinds=("clipping", "filter")
    )
    for region in plan.regions:
        own = sliced(region.frames)
        marks = np.resize(take.marks, len(take.recorded))[own]
        if np.count_nonzero(marks) < _FEWEST_MARKS or not all(step.redo for step in region.steps):
            continue
        signal, lost = (_undone(region, x)[own] for x in (take.recorded, take.ideal - take.recorded))
        chances = chances_in(signal[:, 0], take.rate_hz, range(len(signal)))
        generous = np.where(marks, marks, np.sign(chances) * (abs(chances) > _GENEROUS)).astype(np.int8)
        tried = restore([(signal, generous[:, None])], rate_hz=take.rate_hz, settings=Settings(preset="fast"))
        yield Example(
            rate_hz=take.rate_hz,
            signal=signal[:, 0].astype(np.float32),
            chances=chances.astype(np.float16),
            marks=marks,
            lost=lost[:, 0].astype(np.float16),
            lifted=(np.concatenate(list(tried)) - signal)[:, 0].astype(np.float16),
        )


def _undone(region: Region, samples: Samples) -> Samples:
    for step in region.steps:
        samples = step.undo(samples, np.zeros(samples.shape, np.int8)).samples
    return samples
