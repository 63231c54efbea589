"""Find the constant gain that a declipper applied, from the samples that it had no cause to change."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

MOST_PAIRS = 1 << 18


class GainFinder:
    """Keeps an evenly spread selection of (clipped, restored) pairs, however many it is shown."""

    def __init__(self) -> None:
        self._pairs: Values = np.zeros((2, 0))
        self._share_kept = 1.0
        # Every n-th sample could fall in step with the channels or a tone, so a seeded draw selects.
        self._random = np.random.default_rng(0)

    def add(self, clipped: Values, restored: Values) -> None:
        kept = (clipped != 0) & (self._random.random(len(clipped)) < self._share_kept)
        self._pairs = np.hstack([self._pairs, [clipped[kept], restored[kept]]])
        while self._pairs.shape[1] > MOST_PAIRS:
            self._pairs = self._pairs[:, self._random.random(self._pairs.shape[1]) < 0.5]
            self._share_kept /= 2

    def gain(self, *, step: float) -> float:
        """The factor from clipped to restored, which was quantised in steps of `step`."""
        clipped, restored = self._pairs
        if not len(clipped):
            return 1.0
        # Declippers tamper with the loudest samples and rounding swamps the faintest,
        # so those in between give the first guess, by their median.
        loudness = np.abs(clipped) / np.quantile(np.abs(clipped), 0.99)
        trusted = (loudness > 0.05) & (loudness < 0.5)
        if np.count_nonzero(trusted) < 16:
            trusted[:] = True
        gain = float(np.median(restored[trusted] / clipped[trusted]))
        # Least squares on all that agree with the guess then averages the rounding away.
        for _ in range(4):
            miss = np.abs(restored - gain * clipped)
            # Added noise misses by a fixed amount; a level that wobbles, by a share of the sample.
            usual = np.maximum(np.median(miss[trusted]), np.median((miss / loudness)[trusted]) * loudness)
            agree = miss <= np.maximum(5 * usual, 1.5 * step)
            before, after = clipped[agree], restored[agree]
            if np.ptp(before):  # tools that round down add an offset, which must not tilt the fit
                before, after = before - before.mean(), after - after.mean()
            gain = float(np.sum(before * after) / np.sum(before * before))
        # Noise or filtering also moves the best fit off 1. It counts as a gain only
        # if it explains a good part of the difference.
        explains = np.sum((after - gain * before) ** 2) < 0.75 * np.sum((after - before) ** 2)
        return gain if explains and gain > 0 else 1.0
