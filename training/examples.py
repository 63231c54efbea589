"""Examples to learn from: a scene, overloaded, and repaired by all that comes before the learned stage."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spade_cli.arrays import Rows
from spade_cli.restore import Settings
from spade_cli.restore.channels import Group, damaged_groups
from spade_cli.restore.learned import ONE_VIEW, Round, correct
from spade_cli.restore.recipes import recipe
from spade_cli.restore.segment_repair import unlearned_estimates
from spade_cli.restore.segments import Segment
from spade_cli.restore.work import SegmentWork
from spade_cli.solvers.network import Family
from training.corpus import Corpus
from training.damage import overload
from training.scenes import KINDS, scene

_SECONDS = 2
_NEARLY_PERFECT = 2e-3  # of the energy that was lost


class Curriculum(NamedTuple):
    sounds: dict[tuple[str, int, int], float]  # (kind of sound, rate, channels): chance
    presets: dict[str, float]  # the chance of each
    batch_samples: tuple[int, int]  # of speech and of other sound in each step; fewer allow more steps
    heavy_share: float = 0.0  # clipped flat to an SDR of 11 dB or less, besides those that are so by chance
    after_small: bool = False  # the examples' estimates have been through the small networks
    new_per_step: int = 2  # examples; with fewer each is drawn more often, and more take longer


# Low rates and mono teach the most for their time.
_MIX = {
    ("speech", 16000, 1): 0.4,
    ("voice", 16000, 1): 0.04,
    ("speech", 8000, 1): 0.02,
    ("speech", 48000, 1): 0.05,
    ("other", 16000, 1): 0.02,
    ("other", 44100, 1): 0.01,
    ("music", 22050, 2): 0.07,
    ("music", 44100, 2): 0.04,
    ("music", 44100, 1): 0.04,
    ("arranged", 22050, 1): 0.09,
    ("arranged", 22050, 2): 0.04,
    ("arranged", 44100, 1): 0.10,
    ("arranged", 44100, 2): 0.02,
    ("drums", 22050, 2): 0.02,
    ("drums", 44100, 1): 0.04,
}
_HEAVY_MIX = {
    ("speech", 16000, 1): 0.58,
    ("voice", 16000, 1): 0.02,
    ("speech", 8000, 1): 0.01,
    ("speech", 48000, 1): 0.03,
    ("other", 16000, 1): 0.01,
    ("music", 22050, 1): 0.03,
    ("music", 22050, 2): 0.04,
    ("music", 44100, 2): 0.01,
    ("arranged", 22050, 1): 0.09,
    ("arranged", 22050, 2): 0.02,
    ("arranged", 44100, 1): 0.03,
    ("drums", 22050, 1): 0.08,
    ("drums", 22050, 2): 0.02,
    ("drums", 44100, 1): 0.03,
}
# 24 kHz has the windows of 48 kHz, at half the cost.
_WIDE_MIX = {
    ("speech", 16000, 1): 0.3,
    ("speech", 8000, 1): 0.01,
    ("speech", 24000, 1): 0.06,
    ("speech", 24000, 2): 0.01,
    ("speech", 48000, 1): 0.02,
    ("voice", 16000, 1): 0.01,
    ("other", 16000, 1): 0.01,
    ("music", 22050, 1): 0.03,
    ("music", 22050, 2): 0.07,
    ("music", 44100, 2): 0.01,
    ("arranged", 22050, 1): 0.03,
    ("arranged", 22050, 2): 0.02,
    ("drums", 16000, 1): 0.1,
    ("drums", 22050, 1): 0.07,
    ("drums", 22050, 2): 0.06,
    ("drums", 24000, 1): 0.03,
    ("drums", 24000, 2): 0.02,
    ("drums", 44100, 1): 0.1,
    ("drums", 44100, 2): 0.04,
}
# `best` takes five times as long, and errs in much the same way, but it is what the larger networks follow.
_MOSTLY_BALANCED, _HALF_BEST = {"balanced": 0.85, "best": 0.15}, {"balanced": 0.5, "best": 0.5}
CURRICULA: dict[Family, Curriculum] = {
    "small": Curriculum(_MIX, {"fast": 0.2, "balanced": 0.7, "best": 0.1}, (65536, 98304)),
    "large": Curriculum(_HEAVY_MIX, _MOSTLY_BALANCED, (49152, 32768), heavy_share=0.55, after_small=True),
    "wide": Curriculum(
        _WIDE_MIX, _HALF_BEST, (49152, 49152), heavy_share=0.45, after_small=True, new_per_step=1
    ),
}


class Example(NamedTuple):
    """One group of channels. Of the repairs, only the marked samples are kept."""

    kind: str
    rate_hz: int
    steps: int  # of all passes of the refinement
    y: Rows
    marks: NDArray[np.int8]
    rotation: NDArray[np.float32]
    ideal: NDArray[np.float32]
    rough: NDArray[np.float32]  # SPADE's result; or, after the small networks, the refinement's
    estimate: NDArray[np.float32]  # the refinement's, or theirs
    unmarked_error: float  # the energy of the damage that no repair can reach
    is_nearly_perfect: bool = False  # the estimate is


def draw_examples(corpus: Corpus, curriculum: Curriculum, count: int, seed: list[int]) -> list[Example]:
    """The same seed gives the same examples."""
    random = np.random.default_rng(seed)
    made: list[Example] = []
    while len(made) < count:
        made += _draw(random, corpus, curriculum)
    return made[:count]


def _draw(random: Generator, corpus: Corpus, curriculum: Curriculum) -> list[Example]:
    sounds, presets = curriculum.sounds, curriculum.presets
    kind, rate_hz, channels = list(sounds)[random.choice(len(sounds), p=list(sounds.values()))]
    if (folder := KINDS[kind]) and not corpus.has(folder):
        return []
    clean = scene(random, corpus, kind, rate_hz, (channels, int(_SECONDS * rate_hz)))
    hurt = overload(random, clean, rate_hz, heavy=random.random() < curriculum.heavy_share)
    whole = slice(0, hurt.damaged.shape[1])
    segment = Segment(hurt.damaged.T, hurt.marks.T, 0, whole, whole)
    preset = str(random.choice(list(presets), p=list(presets.values())))
    examples = []
    for group in damaged_groups(segment, together=True, exact_scales=False):
        ideal = (hurt.ideal[[columns[0] for columns in group.columns]] / group.scales[:, None]).astype(
            np.float32
        )
        marked = group.marks != 0
        rough, estimate, steps = _repair(random, group, preset, rate_hz)
        if curriculum.after_small:
            # `balanced` may have none, but in `best` some always come before the larger networks.
            rounds = recipe(Settings(preset=preset), rate_hz, group).rounds or (Round(ONE_VIEW),)
            small = correct(
                group, rough, estimate, rounds, rate_hz=rate_hz, refinement_steps=steps, stop=Event()
            )
            rough, estimate = estimate, small
        kept = ideal[marked], rough[marked], estimate[marked]
        beyond_reach = float(np.sum((ideal - group.y)[~marked] ** 2))
        lost, left = (np.sum((x - ideal)[marked] ** 2) for x in (group.y, estimate))
        errors = beyond_reach, bool(left + beyond_reach < _NEARLY_PERFECT * lost)
        examples.append(Example(kind, rate_hz, steps, group.y, group.marks, group.rotation, *kept, *errors))
    return examples


def _repair(random: Generator, group: Group, preset: str, rate_hz: int) -> tuple[Rows, Rows, int]:
    """The preset's recipe, often cut short, so that presets can be retuned without training again."""
    whole = recipe(Settings(preset=preset), rate_hz, group)
    haste = min(random.uniform(0.5, 1.5), 1)
    passes = tuple(plan._replace(steps=round(plan.steps * haste)) for plan in whole.passes)
    with ThreadPoolExecutor(1) as pool:
        work = SegmentWork(pool, Event())
        rough, estimates = pool.submit(
            unlearned_estimates, group, whole._replace(passes=passes, longer_passes=()), work
        ).result()
    return rough, np.mean(estimates, axis=0), sum(plan.steps for plan in passes)
