"""Find clipping: samples in, levels out."""

from spade_cli.detect.detection import Detection, Verdict
from spade_cli.detect.detector import counted, detect
from spade_cli.detect.levels import Level, LevelKind, level_of_kind
from spade_cli.detect.side import quantile, runs_of
from spade_cli.detect.stretches import Stretch, stretches_of
from spade_cli.detect.threshold import Threshold, parse_threshold

__all__ = [
    "Detection",
    "Level",
    "LevelKind",
    "Stretch",
    "Threshold",
    "Verdict",
    "counted",
    "detect",
    "level_of_kind",
    "parse_threshold",
    "quantile",
    "runs_of",
    "stretches_of",
]
