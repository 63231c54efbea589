"""Samples in, a plan out.

Terms used here and in `damage`:

crest     One peak of the waveform. A top is a crest that an overload flattened.
code      One quantisation step (LSB). The rails are an integer format's lowest and highest values.
mark      +1 or -1 for a sample that clipped at the upper or lower level, and 0 for a reliable one.
marker    The network that gives each sample its probability (chance) of having clipped.
cell      A short stretch that is judged as a unit: about 10 ms in `flat`, and 100 ms elsewhere.
look      One run of the marker on a short excerpt. A lead is a look that found something.
sighting  Consecutive cells in which the marker sees an overload.
"""

from spade_cli.diagnose.diagnosis import diagnose
from spade_cli.diagnose.level import Level
from spade_cli.diagnose.plan import Plan, Region, Verdict
from spade_cli.diagnose.stretches import Stretch
from spade_cli.diagnose.threshold import Threshold, parse_threshold

__all__ = [
    "Level",
    "Plan",
    "Region",
    "Stretch",
    "Threshold",
    "Verdict",
    "diagnose",
    "parse_threshold",
]
