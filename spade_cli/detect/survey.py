"""One pass over the audio that gathers what each side shows."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from spade_cli.arrays import Floats, Samples
from spade_cli.detect.flat import find_flat
from spade_cli.detect.floors import Floors
from spade_cli.detect.moving import Lines, find_moving, straight_lines
from spade_cli.detect.pages import pages
from spade_cli.detect.search import rail_of, search
from spade_cli.detect.side import Doubt, Plateau, Side, Sign, cell_frames
from spade_cli.detect.zones import Outline, Zone, borrowed, is_witnessed, joined

_KEPT_CRESTS = 512
_AROUND_CREST = np.arange(-16, 17)


class Findings:
    """What one side of one channel has shown so far."""

    def __init__(self, channel: int, sign: int, rate_hz: int) -> None:
        self.channel = channel
        self.sign = sign
        self.outline = Outline(cell_frames(rate_hz))
        self.steady: list[Zone] = []
        self.moving: list[Zone] = []
        self.unproven: list[Zone] = []
        self.doubts: list[Doubt] = []
        self._moving_floors: list[Floors] = []
        self._crests: Floats = np.empty((0, len(_AROUND_CREST)))
        self._pages = 0

    def add(self, page: Side, lines: Lines, rail: float | None) -> float | None:
        """Search the next page. Takes and returns the latest rail found on any side."""
        start = self.outline.frames
        zones, doubt = search(page, rail)
        self.steady += [zone.shifted(start) for zone in zones]
        if doubt:
            self.doubts.append(doubt)
        if doubt and doubt.plateau:
            self.unproven.append(Zone(start, start + len(page.samples), doubt.plateau))
        if doubt and (doubt.final or doubt.sign is Sign.SQUASHED):  # such tops are straight too
            lines = lines[lines.ends(page)[1] < page.centre + 0.99 * (page.peaks.max() - page.centre)]
        if found := find_moving(page, lines, zones):
            floors, rough = found
            self._moving_floors.append(Floors(floors.starts + start, floors.values))
            self.moving += [zone.shifted(start) for zone in rough]
        if not zones:
            self._keep_highest_crests(page)
        self.outline.append(page.peaks, len(page.samples))
        self._pages += 1
        return rail_of(page, zones) or rail

    def finish(self, *, rate_hz: int, step: float) -> None:
        if self._pages > 1 and not self.steady:
            self._judge_highest_crests(rate_hz, step)
        self.steady = joined(self.outline.widened(zone) for zone in self.steady)

    def floors(self) -> Floors:
        return Floors.of(self.steady).lowest(Floors.chained(self._moving_floors))

    def _keep_highest_crests(self, page: Side) -> None:
        cells = np.argsort(-page.peaks, kind="stable")[: _KEPT_CRESTS // 8]
        frames = cells[:, None] * page.cell + np.arange(page.cell)
        tops = np.sort(cells * page.cell + page.at(frames).argmax(axis=1))
        tops = tops[np.diff(tops, prepend=-np.inf) > len(_AROUND_CREST)]  # each sample once
        crests = np.vstack([self._crests, page.at(tops[:, None] + _AROUND_CREST)])
        self._crests = crests[np.argsort(-crests.max(axis=1), kind="stable")[:_KEPT_CRESTS]]

    def _judge_highest_crests(self, rate_hz: int, step: float) -> None:
        """A sample or two a minute is too little for any page, but adds up over the file."""
        peaks = self._crests.max(axis=1)
        # Unless most of the kept crests are lower, they say nothing of what lies beneath the top.
        if peaks[0] - peaks[len(peaks) // 2] <= 4 * step + 0.01 * abs(peaks[0]):
            return
        side = Side.of(self._crests.ravel(), rate_hz=rate_hz, step=step)
        found = find_flat(side, float(peaks[0]))
        if isinstance(found, Plateau):
            self.steady.append(Zone(0, self.outline.frames, found))


def survey(
    chunks: Iterable[Samples], *, rate_hz: int, channels: int, step: float, cores: int = 1
) -> list[Findings]:
    """The findings of every side: the lower and the upper of the first channel, and so on."""
    sides = [Findings(channel, sign, rate_hz) for channel in range(channels) for sign in (-1, 1)]

    def search_page(page: list[tuple[Side, Lines]], rail: float | None) -> float | None:
        for (side, lines), lower, upper in zip(page, sides[::2], sides[1::2], strict=True):
            rail = upper.add(side, lines, rail)
            rail = lower.add(side.flipped(), lines, rail)
        return rail

    # With a second core, each page is searched while the next is read and prepared.
    rail = None
    searching: Future[float | None] | None = None
    with ThreadPoolExecutor(1) as pool:
        for page in pages(chunks, rate_hz=rate_hz, channels=channels):
            channel_sides = (Side.of(samples, rate_hz=rate_hz, step=step) for samples in page)
            prepared = [(side, straight_lines(side)) for side in channel_sides]
            if cores > 1:
                searching = pool.submit(search_page, prepared, searching.result() if searching else None)
            else:
                rail = search_page(prepared, rail)
        if searching:
            searching.result()
    for lower, upper in zip(sides[::2], sides[1::2], strict=True):
        for own, other in ((lower, upper), (upper, lower)):
            own.steady += [
                zone for zone in own.unproven if not own.moving and is_witnessed(zone, other.outline)
            ]
    for findings in sides:
        findings.finish(rate_hz=rate_hz, step=step)
    _share_levels(sides, step)
    return sides


def _share_levels(sides: list[Findings], step: float) -> None:
    own = [(other, zone) for other in sides for zone in other.steady]
    for side in sides:
        offers = (
            borrowed(
                zone, side.outline, step=step, same_channel=other.channel == side.channel, doubts=side.doubts
            )
            for other, zone in own
            if other is not side
        )
        side.steady = joined([*side.steady, *filter(None, offers)])
