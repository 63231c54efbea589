"""The presets, as records. recipes.py turns one into what is done to a group of channels.

Windows are given in octaves: as doublings of the usual window, which lasts about 85 ms.
Densities are those of material.density. docs/presets.md says what each preset gains and costs.
"""

import math
from typing import NamedTuple

_LIGHT, _HEAVY, _DENSE = 0.02, 0.1, 0.2
_EXTREME = 0.5  # from here on long windows win, whatever the sound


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
    epsilon: float = 0.0  # in units of full scale
    tolerance: float = 0.01  # added to ε, as a share of each block's norm
    ignored_edge: float = 0.15  # of a block: clipping there alone is left to its neighbours


class Passes(NamedTuple):
    """What the passes of the refinement have in common; see passes.PassPlan."""

    steps: Ramp  # the time is in proportion; long gaps need more
    hops_per_window: int = 2  # 4 takes twice as long
    rank: int = 32  # more spectra fit more notes, and more of the estimate's errors
    updates: Ramp = Ramp(5, 9)
    first_lambda: float = 7e-3  # higher lets peaks rise further, and needs more steps
    last_lambda: float = 1e-4  # lower settles weaker partials, and needs more steps
    barrier: Ramp = Ramp(0.5)  # higher lifts noisy peaks, and overshoots on held notes
    reach: int = 1  # more unclipped frames teach the model, and slow its updates
    harsher_when_extreme: bool = True  # makes up for few steps where the peaks have far to rise


class Case(NamedTuple):
    """SPADE, then a pass from its result for each octave, then their mean."""

    spade: Spade
    passes: Passes | None = None
    octaves: tuple[int, ...] = ()
    below: float = math.inf  # the case applies under this density,
    transient: bool = False  # and if this is set, only to sound that is not sustained
    spade_counts: bool = False  # in the mean: where much is lost it is nearly as good, and errs differently
    cautious: bool = False  # lowers the peaks as far as the passes disagree


class Preset(NamedTuple):
    cases: tuple[Case, ...]  # the first that applies is taken
    context_windows: int = 2  # on either side of a segment; at least half of the longest window
    window_flag_keeps_octaves: bool = False  # otherwise --window gives one pass, with that window
    # As published: a window of fixed size, each channel alone and at its own level, and no cross-fades.
    published_window: int | None = None


_FAST = Passes(steps=Ramp(20, 150))
_BALANCED = Passes(steps=Ramp(34, 260))
_BEST = Passes(
    steps=Ramp(225, 250),
    hops_per_window=4,
    updates=Ramp(10, 5),
    first_lambda=0.012,
    last_lambda=2e-5,
    barrier=Ramp(0.15, 0.25),
    reach=2,
    harsher_when_extreme=False,
)
# Long gaps converge slowly, and there twice the steps pay more than twice the frames.
_BEST_FOR_LONG_GAPS = _BEST._replace(steps=Ramp(450, 500), hops_per_window=2)
_THOROUGH = Spade(
    growth=0.03, octave=1, overlap=0.75, redundancy=2, leak=0.95, last_k_share=0.4, tolerance=5e-3
)
_PUBLISHED = Spade(
    growth=0, overlap=0.75, redundancy=2, first_k=1, last_k_share=1, epsilon=0.1, tolerance=0, ignored_edge=0
)

PRESETS = {
    "fast": Preset(
        (
            # A shorter window has fewer samples to transform around each lone peak.
            Case(Spade(0.25, octave=-1), _FAST._replace(rank=16), (-1,), below=_LIGHT),
            Case(Spade(0.25), _FAST, (0,), below=_HEAVY),
            Case(Spade(0.15), _FAST, (0,)),
        )
    ),
    "balanced": Preset(
        (
            # A few uncertain samples are where a repair can do harm, so a second window checks the first.
            Case(Spade(0.2, -1), _BALANCED._replace(rank=16), (0, -3), _LIGHT, transient=True, cautious=True),
            Case(Spade(0.2, -1), _BALANCED._replace(rank=16), (0, -1), _LIGHT, cautious=True),
            Case(Spade(0.1), _BALANCED, (0, -1), below=_EXTREME, transient=True),
            Case(Spade(0.1), _BALANCED, (0,), below=_HEAVY),
            Case(Spade(0.1, octave=1), _BALANCED, (1,)),
        )
    ),
    "best": Preset(
        (
            Case(Spade(0.05), _BEST, (-3, -1, 0), below=_LIGHT, transient=True, cautious=True),
            Case(Spade(0.05), _BEST, (-1, 0, 1), below=_LIGHT, cautious=True),
            Case(Spade(0.05), _BEST, (-2, -1, 0, 1), below=_DENSE, transient=True),
            Case(_THOROUGH, _BEST, (-2, -1, 0, 1), below=_EXTREME, transient=True, spade_counts=True),
            Case(Spade(0.05), _BEST, (-1, 0, 1, 2), below=_HEAVY),
            Case(Spade(0.05), _BEST, (0, 1, 2, 3), below=_DENSE),
            Case(_THOROUGH, _BEST_FOR_LONG_GAPS, (0, 1, 2, 3), spade_counts=True),
        ),
        context_windows=4,
        window_flag_keeps_octaves=True,
    ),
    "paper": Preset((Case(_PUBLISHED),), context_windows=1, published_window=1024),
}
