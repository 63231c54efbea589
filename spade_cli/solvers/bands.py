"""Groups the bins of a spectrum into the bands that the refinement and the learned stage look at."""

from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Number = TypeVar("Number", np.float64, np.complex128)

PATCH = 4  # bands that the network takes as one token
_TRAINED_FINE_HZ = 2000  # higher costs time, and little of a clipped peak lies there


class Bands(NamedTuple):
    of_bin: NDArray[np.int64]  # the band of each bin
    shares: NDArray[np.float32]  # of each band, one over its number of bins; the last few may be empty
    pitches: NDArray[np.float32]  # of each patch, its frequency on a logarithmic scale around 0

    def means(self, values: NDArray[Number]) -> NDArray[Number]:
        """Along the last axis, from bins to bands."""
        sums = np.add.reduceat(values, np.flatnonzero(np.diff(self.of_bin, prepend=-1)), axis=-1)
        padding = [(0, 0)] * (sums.ndim - 1) + [(0, len(self.shares) - sums.shape[-1])]
        return np.asarray(np.pad(sums, padding) * self.shares)


@cache
def bands(window: int, rate_hz: int, fine_hz: float = _TRAINED_FINE_HZ) -> Bands:
    """Up to `fine_hz` each bin is a band; above it they grow ever wider.

    >>> bands(16, 16000).of_bin
    array([0, 1, 2, 3, 3, 3, 4, 4, 4])
    """
    hertz = np.fft.rfftfreq(window, 1 / rate_hz)
    warped = np.where(
        hertz > fine_hz, fine_hz * (3 - 2 * np.sqrt(fine_hz / np.maximum(hertz, fine_hz))), hertz
    )
    of_bin = np.floor(warped * window / rate_hz + 0.5).astype(np.int64)
    of_bin[-1] = of_bin[-2]  # the Nyquist bin alone would often open a patch of its own
    patches = of_bin[-1] // PATCH + 1
    counts = np.bincount(of_bin, minlength=patches * PATCH)
    centres_hz = np.bincount(of_bin // PATCH, hertz) / np.bincount(of_bin // PATCH)
    shares, pitches = 1 / np.maximum(counts, 1), np.log(centres_hz / 1000 + 0.05) / 1.5
    return Bands(of_bin, shares.astype(np.float32), pitches.astype(np.float32))
