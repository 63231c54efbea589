"""One pass over the audio that gathers what each polarity shows."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from spade_cli.arrays import Floats
from spade_cli.diagnose.flat.extents import Extent, PeakEnvelope, borrowed, joined
from spade_cli.diagnose.flat.plateau import find_flat
from spade_cli.diagnose.flat.polarity import Doubt, Plateau, Polarity, cell_frames
from spade_cli.diagnose.flat.search import rail_of, search

_KEPT_CRESTS = 512
_AROUND_CREST = np.arange(-16, 17)
_DOUBTED_CELLS = 25  # kept on either side of a doubtful top, to try a threshold on


class Findings:
    """What one polarity of one channel has shown so far."""

    def __init__(self, channel: int, sign: int, rate_hz: int) -> None:
        self.channel = channel
        self.sign = sign
        self.envelope = PeakEnvelope(cell_frames(rate_hz))
        self.extents: list[Extent] = []
        self.doubt: Doubt | None = None  # the highest
        self.doubted: Floats = np.empty(0)  # an excerpt around it
        self._crests: Floats = np.empty((0, len(_AROUND_CREST)))
        self._blocks = 0

    def add(self, block: Polarity, rail: float | None) -> float | None:
        """Search the next block. Takes and returns the latest rail found on any polarity."""
        start = self.envelope.frames
        extents, doubt = search(block, rail)
        self.extents += [extent.shifted(start) for extent in extents]
        if doubt and (self.doubt is None or doubt.floor > self.doubt.floor):
            top = int(block.peaks.argmax())
            around = block.cells(max(top - _DOUBTED_CELLS, 0), top + _DOUBTED_CELLS)
            self.doubt, self.doubted = doubt, around.samples.copy()
        if not extents:
            self._keep_highest_crests(block)
        self.envelope.append(block.peaks, len(block.samples))
        self._blocks += 1
        return rail_of(block, extents) or rail

    def finish(self, *, rate_hz: int, step: float) -> None:
        if self._blocks > 1 and not self.extents:
            self._judge_highest_crests(rate_hz, step)
        self.extents = joined(self.envelope.widened(extent) for extent in self.extents)

    def _keep_highest_crests(self, block: Polarity) -> None:
        cells = np.argsort(-block.peaks, kind="stable")[: _KEPT_CRESTS // 8]
        frames = cells[:, None] * block.cell + np.arange(block.cell)
        tops = np.sort(cells * block.cell + block.at(frames).argmax(axis=1))
        tops = tops[np.diff(tops, prepend=-np.inf) > len(_AROUND_CREST)]  # each sample once
        crests = np.vstack([self._crests, block.at(tops[:, None] + _AROUND_CREST)])
        self._crests = crests[np.argsort(-crests.max(axis=1), kind="stable")[:_KEPT_CRESTS]]

    def _judge_highest_crests(self, rate_hz: int, step: float) -> None:
        """A sample or two a minute is too little for any block, but adds up over the file."""
        peaks = self._crests.max(axis=1)
        # Unless most of the kept crests are lower, they say nothing of what lies beneath the top.
        if peaks[0] - peaks[len(peaks) // 2] <= 4 * step + 0.01 * abs(peaks[0]):
            return
        polarity = Polarity.of(self._crests.ravel(), rate_hz=rate_hz, step=step)
        found = find_flat(polarity, float(peaks[0]))
        if isinstance(found, Plateau):
            self.extents.append(Extent(0, self.envelope.frames, found))


def survey(
    blocks: Iterable[Floats], *, rate_hz: int, channels: int, step: float, cores: int
) -> list[Findings]:
    """The findings of every polarity: the lower and the upper of the first channel, and so on.

    The blocks are shaped (channels, frames).
    """
    polarities = [Findings(channel, sign, rate_hz) for channel in range(channels) for sign in (-1, 1)]

    def search_block(block: Floats, rail: float | None) -> float | None:
        for samples, lower, upper in zip(block, polarities[::2], polarities[1::2], strict=True):
            polarity = Polarity.of(samples, rate_hz=rate_hz, step=step)
            rail = upper.add(polarity, rail)
            rail = lower.add(polarity.flipped(), rail)
        return rail

    # With a second core, each block is searched while the next is read.
    rail = None
    searching: Future[float | None] | None = None
    with ThreadPoolExecutor(1) as pool:
        for block in blocks:
            if cores > 1:
                searching = pool.submit(search_block, block, searching.result() if searching else None)
            else:
                rail = search_block(block, rail)
        if searching:
            searching.result()
    for findings in polarities:
        findings.finish(rate_hz=rate_hz, step=step)
    own = [(other, extent) for other in polarities for extent in other.extents]
    for polarity in polarities:
        offers = (
            borrowed(extent, polarity.envelope, step=step) for other, extent in own if other is not polarity
        )
        polarity.extents = joined([*polarity.extents, *filter(None, offers)])
    return polarities
