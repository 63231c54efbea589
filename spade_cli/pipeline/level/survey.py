"""Each channel's extremes after a repair, whether it changed, and its correlation with the others."""

from collections.abc import Iterable, Iterator

import numpy as np

from spade_cli.arrays import Samples

_KINDRED_CORRELATION = 0.2
"""Channels that share this much make a phantom image, which gains of their own would move."""


class Survey:
    def __init__(self, channels: int, *, correlate: bool = False) -> None:
        self.lows, self.highs = np.zeros(channels), np.zeros(channels)
        self.changed = np.zeros(channels, bool)
        self._products = np.zeros((channels, channels)) if correlate else None

    def watch(self, pairs: Iterable[tuple[Samples, Samples]]) -> Iterator[tuple[Samples, Samples]]:
        for before, after in pairs:
            for channel, samples in enumerate(after.T):
                self.lows[channel] = samples.min(initial=self.lows[channel])
                self.highs[channel] = samples.max(initial=self.highs[channel])
                self.changed[channel] = self.changed[channel] or (samples != before[:, channel]).any()
            if self._products is not None:
                slopes = np.diff(after, axis=0)  # rumble and hum reach every microphone in a room
                self._products += np.einsum("fa,fb->ab", slopes, slopes)
            yield before, after

    def groups(self) -> list[list[int]]:
        """The channels that are linked by correlation, directly or through others."""
        assert self._products is not None
        sizes = np.sqrt(self._products.diagonal())
        linked = np.abs(self._products) > _KINDRED_CORRELATION * np.outer(sizes, sizes)
        labels = np.arange(len(sizes))
        for first, second in np.argwhere(linked):
            labels[labels == labels[second]] = labels[first]
        return [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]
