"""Undoes a filter on sound whose future is unknown.

A sudden end would be a click to the inverse of a high-cut, and a drift to that of a low-cut, which tilts the
last tops. So the sound is continued as the filter would ring out: with the smooth curve, found by least
squares, that leaves the least once it is undone.
"""

import numpy as np

from spade_cli.arrays import Floats, Samples
from spade_cli.damage.step import Step

_RINGING_S = 0.06
_KNOTS = 12  # of the curve, ever further apart


class Inverse:
    def __init__(self, step: Step, frames: int, rate_hz: int) -> None:
        """For signals of at most so many frames."""
        self.step, self._frames = step, frames
        self._ringing = round(_RINGING_S * rate_hz)
        knots = sorted(set(np.geomspace(1, self._ringing, _KNOTS).round() - 1))
        hats = [np.interp(np.arange(self._ringing), knots, unit) for unit in np.eye(len(knots))[:-1]]
        self._undone_hats = self._through(np.pad(np.transpose(hats), ((frames, 0), (0, 0))))
        self._fit = np.linalg.pinv(self._undone_hats[frames:])

    def undone(self, signal: Floats) -> Floats:
        padded = np.pad(signal - signal.mean(), (self._frames - len(signal), self._ringing))
        undone = self._through(padded[:, None])[:, 0]
        undone -= self._undone_hats @ (self._fit @ undone[self._frames :])
        return undone[self._frames - len(signal) : self._frames]

    def _through(self, samples: Samples) -> Samples:
        return self.step.undo(samples, np.zeros(samples.shape, np.int8)).samples
