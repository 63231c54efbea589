"""Overloads that are more than plain clipping, each a stage around the declipper."""

from spade_cli.overloads.diagnosis import Diagnosis, diagnose
from spade_cli.overloads.kinds import KINDS
from spade_cli.overloads.stage import Curve

__all__ = ["KINDS", "Curve", "Diagnosis", "diagnose"]
