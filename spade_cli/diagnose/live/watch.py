"""Takes a feed block by block, and gives its last moments as the declipper is to see them."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Marks, Samples
from spade_cli.damage.passage import Passage, cell_frames
from spade_cli.damage.step import LevelKind, Step
from spade_cli.diagnose.flat.floors import mark
from spade_cli.diagnose.live.flat_tops import FlatTops
from spade_cli.diagnose.live.inverse import Inverse
from spade_cli.diagnose.live.reviews import REVIEWED_S, Overload, Reviews
from spade_cli.diagnose.sightings import marks_of
from spade_cli.diagnose.threshold import Threshold
from spade_cli.marker.chances import chances_in, decimation
from spade_cli.recent import Recent

_TRACED_S = 0.3  # before the frames asked for: more tops steady the ceiling, and slow every block
_EDGE_FRAMES = 256  # the marker had nothing to see beyond the last of these, so it reads them again
_QUIET = 0.35  # of an overload's peak: a block under this is not read
_PLAIN = (
    0.93  # a chance that some top nearby must have: lower repairs faint tops, and a clean take after them
)
_MOSTLY_FLAT = 0.5  # of the marker's tops: with so many flat samples, a filter that was found is gone


class Marked(NamedTuple):
    samples: Samples  # with the filters undone
    marks: Marks
    filters: list[Step | None]  # for each channel
    kinds: list[LevelKind]  # of its marks


class Watch:
    def __init__(
        self,
        rate_hz: int,
        channels: int,
        *,
        longest_frames: int,
        threshold: Threshold | None,
        only_flat: bool,
    ) -> None:
        self._rate_hz, self._channels, self._threshold = rate_hz, channels, threshold
        self._longest_seen = longest_frames + round(_TRACED_S * rate_hz)
        self._kept = max(round(REVIEWED_S * rate_hz), self._longest_seen)
        self.samples = Recent(self._kept, channels)
        self._exact = Recent(self._kept, channels, np.int8)
        self._chances = Recent(self._kept, channels, np.float32)
        self._flat_tops = FlatTops(rate_hz, channels)
        pool = ThreadPoolExecutor(1)  # its thread starts with the first review, and ends with this object
        self._reviews = (
            [] if only_flat else [Reviews(rate_hz, pool, phase=at / channels) for at in range(channels)]
        )
        self._inverses: dict[int, Inverse] = {}
        self._end_frame = 0
        self._read_until = [0] * channels
        if not threshold:  # loading the marker's weights would make a block late
            chances_in(np.zeros(_EDGE_FRAMES), rate_hz, range(_EDGE_FRAMES))

    def add(self, new: Samples) -> None:
        self.samples.append(new)
        self._exact.extend(len(new))
        self._chances.extend(len(new))
        self._end_frame += len(new)

    def marked(self, frames: int, *, new_frames: int, code: float, only_flat: bool = False) -> Marked:
        """The last `frames`, of which `new_frames` were added since the last call."""
        samples, exact = self.samples.last(self._kept), self._exact.last(self._kept)
        undone = samples[-frames:].copy()
        if self._threshold:
            marks = mark(self._threshold.floors(self._channels, code), undone, 0)
        else:
            if new_frames:
                self._flat_tops.mark(
                    samples, exact, new_frames=new_frames, end_frame=self._end_frame, code=code
                )
            marks = self._flat_tops.plausible(exact[-frames:])
        marked = Marked(undone, marks, [None] * self._channels, ["flat"] * self._channels)
        for channel, reviews in enumerate(() if only_flat else self._reviews):
            reviews.add(
                samples[:, channel, None], exact[:, channel, None], end_frame=self._end_frame, code=code
            )
            if reviews.overload:
                self._by_marker(marked, channel, reviews.overload, code)
        return marked

    def _by_marker(self, marked: Marked, channel: int, overload: Overload, code: float) -> None:
        frames = len(marked.samples)
        seen = frames + round(_TRACED_S * self._rate_hz)
        signal, chances = self.samples.last(seen)[:, channel], self._chances.last(seen)[:, channel]
        edge = _EDGE_FRAMES * decimation(self._rate_hz)
        unread = min(self._end_frame - self._read_until[channel] + edge, len(signal))
        self._read_until[channel] = self._end_frame
        is_loud = abs(signal[-unread:]).max() > _QUIET * overload.peak
        exact = marked.marks[:, channel, None]
        if not exact.any():  # a filter rings on after the last top
            marked.filters[channel] = overload.filter
        if not (is_loud or chances[-frames:].any()):
            return
        if overload.filter:
            if channel not in self._inverses or self._inverses[channel].step is not overload.filter:
                self._inverses[channel] = Inverse(overload.filter, self._longest_seen, self._rate_hz)
            signal = self._inverses[channel].undone(signal)
        if is_loud:
            chances[-unread:] = chances_in(signal, self._rate_hz, range(len(signal))[-unread:])
        if abs(chances).max() < _PLAIN:
            return
        if overload.filter:
            if np.count_nonzero(exact) > _MOSTLY_FLAT * np.count_nonzero(abs(chances[-frames:]) > 0.5):
                return
            exact = np.zeros_like(exact)
        marked.filters[channel], marked.kinds[channel] = overload.filter, overload.kind
        cells = -(-len(signal) // cell_frames(self._rate_hz))
        passage = Passage(
            samples=signal[:, None],
            exact=np.pad(exact, ((len(signal) - frames, 0), (0, 0))),
            chances=chances[:, None],
            suspect=np.ones(cells, np.bool_),
            cells=range(cells),
            rate_hz=self._rate_hz,
            code=code,
        )
        marked.samples[:, channel], marked.marks[:, channel] = (
            signal[-frames:],
            marks_of(passage)[-frames:, 0],
        )
