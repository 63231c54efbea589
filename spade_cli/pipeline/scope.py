"""The frames and channels that may change, and the one way to keep a change inside them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Mask, Samples, overlap, sliced
from spade_cli.pipeline.choice import Choice

FADE_S = 0.01
"""A change fades in and out inside its place, so that no edge makes a step."""


class Scope(NamedTuple):
    places: tuple[range, ...]  # sorted and disjoint
    channels: tuple[int, ...]
    whole: range
    fade_frames: int

    @classmethod
    def of(cls, choice: Choice, *, rate_hz: int, channels: int, frames: int) -> "Scope":
        spans = (range(round(at.start_s * rate_hz), round(at.end_s * rate_hz)) for at in choice.places)
        whole = range(frames)
        places = filter(None, (overlap(span, whole) for span in spans)) if choice.places else [whole]
        return cls(tuple(places), choice.channels or tuple(range(channels)), whole, round(FADE_S * rate_hz))

    def places_in(self, frames: range) -> tuple[range, ...]:
        first = bisect_right(self.places, frames.start, key=lambda place: place.stop)
        return self.places[first : bisect_left(self.places, frames.stop, key=lambda place: place.start)]

    def holds(self, frames: range) -> Mask:
        mask = np.zeros(len(frames), np.bool_)
        for place in self.places_in(frames):
            mask[sliced(overlap(place, frames), frames.start)] = True
        return mask

    def confined(self, before: Samples, after: Samples, start_frame: int) -> Samples:
        """`after` inside, and exactly `before` outside. A fade lies between the two, so it fits too."""
        result, channels = before.copy(), list(self.channels)
        for own, weights in self._weights(range(start_frame, start_frame + len(before))):
            old, new = before[own, channels], after[own, channels]
            result[own, channels] = np.where(weights < 1, old + weights * (new - old), new)
        return result

    def _weights(self, frames: range) -> Iterator[tuple[slice, Samples]]:
        for place in self.places_in(frames):
            common = overlap(place, frames)
            at, inward = np.arange(common.start, common.stop), np.full(len(common), np.inf)
            if place.start > self.whole.start:
                inward = np.minimum(inward, at - place.start + 1)
            if place.stop < self.whole.stop:
                inward = np.minimum(inward, place.stop - at)
            fade = max(min(self.fade_frames, len(place) // 4), 1)
            yield sliced(common, frames.start), np.minimum(inward / fade, 1)[:, None]
