"""The presets, as records. recipes.py turns one into what is done to a group of channels.

Windows are given in octaves: as doublings of the usual window, which lasts about 85 ms.
Densities are those of material.density. docs/reference/presets.md describes each preset.
"""

import math
from typing import NamedTuple

from spade_cli.restore.learned import ALL_VIEWS, ONE_VIEW, Course, Round
from spade_cli.solvers.network import Family

_SLIGHT, _LIGHT, _HEAVY, _DENSE, _EXTREME = 0.01, 0.02, 0.1, 0.2, 0.8
_DECIMATED_HZ = 11000  # half of this loses a decibel on held notes


class Ramp(NamedTuple):
    """A value that grows with the density."""

    least: float
    rise: float = 0.0  # up to total clipping

    def at(self, density: float) -> float:
        return self.least + self.rise * density


class Spade(NamedTuple):
    """SPADE's values, where no flag gives them. By default it is rough and quick: passes will follow."""

    growth: float  # of k in each iteration, as a share of k; more is quicker and rougher
    octave: int = 0
    overlap: float = 0.5  # 0.75 takes twice as long
    redundancy: int | None = None  # None is the least at which the algorithm is itself
    leak: float | None = None  # None is 1 - growth; without a leak a quick schedule overshoots
    first_k: int = 8
    last_k_share: float = 0.3  # of the bins; the weakest are left to the passes
    last_k_hz: float = math.inf  # and at most as many bins as span this
    least_rate_hz: float = math.inf  # a higher rate is decimated towards this; lower is quicker and rougher
    epsilon: float = 0.0  # in units of full scale
    tolerance: float = 0.01  # added to ε, as a share of each block's norm
    ignored_edge: float = 0.15  # of a block: clipping there alone is left to its neighbours


class Passes(NamedTuple):
    """What the passes of the refinement have in common; see passes.PassPlan."""

    steps: Ramp  # the time is in proportion; long gaps need more
    hops_per_window: int = 2  # 4 takes twice as long
    rank: int = 32  # more spectra fit more notes, and more of the estimate's errors
    fine_hz: float = 4000  # above it the model joins bins; higher resolves more partials, and is slower
    stages: Ramp = Ramp(5, 9)
    first_lambda: float = 7e-3  # higher lets peaks rise further, and needs more steps
    last_lambda: float = 1e-4  # lower settles weaker partials, and needs more steps
    barrier: Ramp = Ramp(0.5)  # higher lifts noisy peaks, and overshoots on held notes
    reach: float = 1  # more unclipped frames teach the model, and slow its updates
    harsher_when_extreme: bool = True  # makes up for few steps where the peaks have far to rise


class Learning(NamedTuple):
    """The rounds of the learned stage. Each adds less than the one before, and takes as long."""

    alone: Course = ()  # for a single channel
    together: Course = ()  # for related channels, which cost more and gain less
    shrinks: bool = False  # the peaks; see agreement.py. It costs a little where the estimates were right
    tolerated: float = 0.0  # of their variance; more costs less there, and guards limited drums less
    # Of the larger networks. Each starts from the result of those rounds, and their own mean is the result.
    courses_alone: tuple[Course, ...] = ()
    courses_together: tuple[Course, ...] = ()  # longer ones fall behind real time


class Case(NamedTuple):
    """SPADE, then a pass from its result for each octave, their mean, and the learned stage."""

    spade: Spade
    passes: Passes | None = None
    octaves: tuple[int, ...] = ()
    learning: Learning = Learning()
    below: float = math.inf  # the case applies under this density,
    transient: bool = False  # and if this is set, only to sound that is not sustained
    spade_counts: bool = False  # in the mean: where much is lost it is nearly as good, and errs differently
    persists: bool = False  # passes that agree run again for longer; see agreement.py
    related: bool = False  # if this is set, the case applies only to channels that are solved together


class Preset(NamedTuple):
    cases: tuple[Case, ...]  # the first that applies is taken
    context_windows: int = 2  # on either side of a segment; at least half of the longest window
    # Kept around each clipped sample: at least the longest window, or None for all.
    margin_windows: int | None = 2
    window_flag_keeps_octaves: bool = False  # otherwise --window gives one pass, with that window
    fixed_window: int | None = None  # the usual window in samples, whatever the rate; --window is then exact
    as_published: bool = False  # each channel alone and at its own level, and no cross-fades


_FAST = Passes(steps=Ramp(19, 130))
_HASTY = Passes(Ramp(24, 60), rank=16, fine_hz=2500, stages=Ramp(3, 12), first_lambda=5e-3, reach=0.5)
_BALANCED = Passes(steps=Ramp(44, 220), stages=Ramp(9, 6), last_lambda=5e-5)
_FOR_PULSES = _BALANCED._replace(fine_hz=6000, stages=Ramp(8, 6), reach=0.5)
# Where few samples are marked, a step costs far less than a stage.
_FEW_STAGES = _BALANCED._replace(steps=Ramp(60, 30), stages=Ramp(6, 6), first_lambda=5.5e-3, reach=0.5)
# Lone peaks have few frames to learn from.
_LOW_RANK = _FEW_STAGES._replace(steps=Ramp(66), rank=16, fine_hz=8000)
_BEST = Passes(
    steps=Ramp(210, 200),
    hops_per_window=4,
    fine_hz=math.inf,
    stages=Ramp(18),
    first_lambda=6.5e-3,
    last_lambda=1e-5,
    barrier=Ramp(0.15, 0.25),
    reach=2,
    harsher_when_extreme=False,
)
_BEST_FOR_LONE_PEAKS = _BEST._replace(steps=Ramp(420), first_lambda=0.012)
_BEST_AT_FIRST = _BEST._replace(steps=Ramp(160), stages=Ramp(13), first_lambda=8e-3)
# Long gaps converge slowly, and there twice the steps pay more than twice the frames.
_BEST_FOR_LONG_GAPS = _BEST._replace(
    steps=Ramp(360, 400), hops_per_window=2, stages=Ramp(10, 5), first_lambda=8e-3, last_lambda=2e-5
)

MORE_STEPS, MORE_STAGES = 4, 1.5  # when a case persists

# In long gaps the learned stage leaves a faint hiss, which SDR does not show. A few gentle steps remove it.
POLISH = Passes(
    Ramp(16),
    rank=16,
    stages=Ramp(2),
    first_lambda=3e-4,
    last_lambda=3e-5,
    barrier=Ramp(0.1),
    reach=0,
    harsher_when_extreme=False,
)
POLISH_FROM_DENSITY = _DENSE


def _sketch(growth: float, octave: int = 0, least_rate_hz: float = _DECIMATED_HZ) -> Spade:
    """Where little is lost, the passes need only the strongest coefficients to start from."""
    return Spade(growth, octave, last_k_hz=1800, least_rate_hz=least_rate_hz, tolerance=0.025)


def _course(family: Family, *octaves: int) -> Course:
    return tuple(Round(ALL_VIEWS, octave, family=family) for octave in octaves)


def _related_first(case: Case) -> tuple[Case, Case]:
    """Related channels have more spectra to model, and gain from a higher barrier; one alone does not."""
    assert case.passes
    rank = case.passes.rank * (1 if case.below <= _LIGHT else 2)  # lone peaks have few frames to learn from
    return case._replace(passes=case.passes._replace(rank=rank, barrier=Ramp(0.35)), related=True), case


_STEADY = Spade(0.05)
_THOROUGH = Spade(0.03, octave=1, overlap=0.75, redundancy=2, leak=0.95, last_k_share=0.4, tolerance=5e-3)
_PUBLISHED = Spade(
    growth=0, overlap=0.75, redundancy=2, first_k=1, last_k_share=1, epsilon=0.1, tolerance=0, ignored_edge=0
)

_FULL, _QUICK, _LONG = Round(ALL_VIEWS), Round(ONE_VIEW), Round(ONE_VIEW, octave=1)
_ONCE_IF_ALONE = Learning(alone=(_FULL,))
# Most of the error lies in a few moments, so three rounds on ever fewer are quicker than two on all.
_USUAL = Learning(
    alone=tuple(Round(ALL_VIEWS, fit_steps=7, skipped=share) for share in (0.01, 0.07, 0.2)),
    together=(_QUICK._replace(skipped=0.03),),
)
# Whole rounds are cheap where few frames have marks, and where most samples do, no moment is calm.
_THRICE = Learning(alone=(_FULL,) * 3, together=(_QUICK,))
_FOR_LONG_GAPS = Learning(alone=(_LONG, _FULL, _FULL), together=(_QUICK,))
# Pulses and strokes need a short window beside the usual one.
# They can be bright, so the top of their spectrum is treated with more care.
_LONE_STROKES = Case(
    _sketch(0.2, -1, least_rate_hz=math.inf),
    _LOW_RANK,
    (0, -3),
    _THRICE._replace(shrinks=True),
    below=_LIGHT,
    transient=True,
)
# The small networks overshoot drums that were limited before. On a few peaks the wide ones cost little.
_WITH_A_WIDE_ROUND = _LONE_STROKES.learning._replace(
    courses_alone=(_course("wide", 0),), courses_together=(_course("wide", 0),)
)
# The two err differently, so their mean beats one course that is twice as long.
_WIDE_COURSES = (_course("wide", 0, 1, 0, 1), _course("wide", 1, 0, 1, 0))
_AT_LENGTH = Learning(
    alone=(_FULL,) * 4,
    together=(_QUICK,) * 2,
    courses_alone=_WIDE_COURSES,
    courses_together=(_course("large", 0, 0),),
)
# The large networks saw more held notes. Longer windows gain on long gaps in those, but lose on lone peaks.
_FOR_NOTES = _AT_LENGTH._replace(
    courses_alone=(*_WIDE_COURSES, _course("large", 1, 0, 1, 0)), courses_together=(_course("large", 1, 0),)
)
# In related channels, the wide networks gain on strokes what they lose on held notes.
_FOR_VOICES = _AT_LENGTH._replace(
    together=(_FULL,) * 2, courses_together=(_course("wide", 1, 0), *_AT_LENGTH.courses_together)
)
# A few lone peaks are a gamble for any network, so there another family has a say too.
_FOR_LONE_PEAKS = _AT_LENGTH._replace(
    courses_alone=(*_WIDE_COURSES, _course("large", 0, 0, 0, 0)), shrinks=True, tolerated=0.02
)
_FOR_LONE_PULSES = _FOR_LONE_PEAKS._replace(together=_FOR_VOICES.together)
_HALF_TO_EIGHTFOLD = (-1, 0, 1, 2, 3)  # long windows span the gaps, and the short one errs differently
_DENSE_NOTES = Case(_THOROUGH, _BEST_FOR_LONG_GAPS, _HALF_TO_EIGHTFOLD, _FOR_NOTES, spade_counts=True)

PRESETS = {
    "fast": Preset(
        (
            # A shorter window has fewer samples to transform around each lone peak.
            Case(_sketch(0.25, -1), _HASTY, (-1,), _ONCE_IF_ALONE, below=_LIGHT),
            Case(_sketch(0.25), _HASTY, (0,), _ONCE_IF_ALONE, below=_HEAVY),
            Case(_sketch(0.15), _FAST, (0,), _ONCE_IF_ALONE, below=_DENSE),
            Case(Spade(0.15), _FAST, (0,), _ONCE_IF_ALONE, transient=True),
            # Twice this window gains a decibel on held notes, but sounds worse by Zimtohrli.
            Case(Spade(0.15, least_rate_hz=_DECIMATED_HZ), _FAST, (0,), _ONCE_IF_ALONE),
        )
    ),
    "balanced": Preset(
        (
            _LONE_STROKES._replace(learning=_WITH_A_WIDE_ROUND, below=_SLIGHT),
            _LONE_STROKES,
            # For related channels one window between the two does as well, in two thirds of the time.
            Case(
                _sketch(0.25),
                _FOR_PULSES._replace(fine_hz=2000),
                (-1,),
                _USUAL,
                below=_HEAVY,
                transient=True,
                related=True,
            ),
            Case(_sketch(0.25), _FOR_PULSES._replace(fine_hz=3000), (0, -2), _USUAL, _HEAVY, transient=True),
            Case(_sketch(0.15), _FOR_PULSES, (0, -2), _USUAL, below=_DENSE, transient=True),
            Case(Spade(0.1), _BALANCED, (0, -2), _THRICE, transient=True),
            Case(_sketch(0.17), _FEW_STAGES, (0,), _THRICE, below=_LIGHT),
            # On held notes in related channels, a round takes a quarter of the time, for next to nothing.
            Case(
                _sketch(0.2),
                _FEW_STAGES._replace(steps=Ramp(46, 60), fine_hz=2000),
                (0,),
                _USUAL._replace(together=()),
                below=_HEAVY,
            ),
            # Long gaps in held notes need a long window to span them.
            Case(_sketch(0.12, octave=1), _FEW_STAGES, (1,), _FOR_LONG_GAPS, below=_DENSE),
            Case(Spade(0.1, octave=1), _BALANCED, (1,), _FOR_LONG_GAPS),
        )
    ),
    "best": Preset(
        (
            Case(_STEADY, _BEST_FOR_LONE_PEAKS, (-3, -1, 0), _FOR_LONE_PULSES, _LIGHT, transient=True),
            *_related_first(Case(_STEADY, _BEST_FOR_LONE_PEAKS, (-1, 0, 1), _FOR_LONE_PEAKS, _LIGHT)),
            *_related_first(
                Case(
                    _STEADY,
                    _BEST_AT_FIRST,
                    (-2, -1, 0, 1),
                    _FOR_VOICES,
                    _DENSE,
                    transient=True,
                    persists=True,
                )
            ),
            Case(_THOROUGH, _BEST, (-2, -1, 0, 1), _FOR_VOICES, transient=True, spade_counts=True),
            *_related_first(Case(_STEADY, _BEST_AT_FIRST, (-1, 0, 1, 2), _FOR_NOTES, _HEAVY, persists=True)),
            *_related_first(
                Case(_STEADY, _BEST_AT_FIRST, _HALF_TO_EIGHTFOLD, _FOR_NOTES, _DENSE, persists=True)
            ),
            _DENSE_NOTES._replace(below=_EXTREME),
            # With so few reliable samples, SPADE needs a longer window.
            _DENSE_NOTES._replace(spade=_THOROUGH._replace(octave=2)),
        ),
        context_windows=4,
        margin_windows=None,
        window_flag_keeps_octaves=True,
    ),
    "paper": Preset(
        (Case(_PUBLISHED),), context_windows=1, margin_windows=None, fixed_window=1024, as_published=True
    ),
}
