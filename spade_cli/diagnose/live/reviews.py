"""Finds the overloads of a feed that are not flat, by giving its last seconds to the planner of files.

A review takes longer than a block lasts. So it runs beside the feed, and its result counts from a frame
that is fixed beforehand, however soon it is ready.
"""

from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Marks, Samples, sliced
from spade_cli.blocks import Block
from spade_cli.damage.step import LevelKind, Step
from spade_cli.diagnose.looks import Lead, cells_to_read, leads_in
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.diagnose.plan import Region
from spade_cli.diagnose.planner import Carried, Planner

REVIEWED_S = 3.0  # as long as evidence is counted over in a file
_KINDS = ("clipping", "filter", "wraparound")  # the last is only told apart, since declipping it does harm
_REPAIRED = ("smeared", "moving", "filtered")
_LOOK_S = 0.2  # the marker looks at the loudest moment of each; less finds an overload sooner, and costs more
_LOUD = 0.5  # of the recent peak: quieter sound gets no look
_BEFORE_LEAD_S = 0.4
# As shares of the length reviewed. Less learns sooner, and leaves the processor less time.
_DUE, _PAUSE, _PAUSE_WHEN_KNOWN = 0.15, 0.4, 1.0
_KEEPS = 0.33  # a confidence from which an overload that was sure is still believed
_AS_LOUD = 0.8  # of its peak: sound that gets so loud unharmed ends it
_UNHARMED_S = 0.7  # so does louder sound right after it, if it lasts this long
_HOLD_S = 10.0  # and so does a pause this long


class Overload(NamedTuple):
    """What the marker's tops in one channel are believed to be."""

    kind: LevelKind
    filter: Step | None
    peak: float  # as recorded
    until_frame: int


class Reviews:
    """Of one channel."""

    def __init__(self, rate_hz: int, pool: Executor, *, phase: float) -> None:
        """`phase`, from 0 to 1, spreads the looks of several channels over different blocks."""
        self.overload: Overload | None = None
        self._rate_hz, self._pool = rate_hz, pool
        self._leads: list[Lead] = []
        self._looked_until = -round(phase * _LOOK_S * rate_hz)
        self._reviewed_until = self._next_frame = self._due_frame = 0
        self._running: Future[Overload | None] | None = None

    def add(self, samples: Samples, exact: Marks, *, end_frame: int, code: float) -> None:
        """Take the channel's last seconds, and the marks of its flat tops."""
        if self._running and end_frame >= self._due_frame:
            self.overload, self._running = self._running.result(), None
        if self.overload and end_frame > self.overload.until_frame:
            self.overload = None
        block = Block(samples, end_frame - len(samples), slice(0, len(samples)))
        if end_frame - self._looked_until >= _LOOK_S * self._rate_hz:
            self._look(block, exact, code)
        if self._running or end_frame < self._next_frame or not self._leads:
            return
        if self._leads[-1].frame >= self._reviewed_until or (
            self.overload and end_frame == self._looked_until
        ):
            self._begin(block, exact, code)

    def _look(self, block: Block, exact: Marks, code: float) -> None:
        start = max(self._looked_until, block.start_frame)
        self._looked_until = block.frames.stop
        self._leads = [lead for lead in self._leads if lead.frame >= block.start_frame]
        own = slice(start - block.start_frame, None)
        signal, new = block.samples[own, 0], Block(block.samples[own], start, slice(None))
        if np.ptp(signal) > _LOUD * np.ptp(block.samples):
            for lead in leads_in(signal, start_frame=start, channel=0, rate_hz=self._rate_hz, code=code):
                if (
                    len(lead.marked)
                    and cells_to_read([lead], new, 0, exact[own, 0], self._rate_hz, code).any()
                ):
                    self._leads.append(lead)
            self._leads.sort(key=lambda lead: lead.frame)

    def _begin(self, block: Block, exact: Marks, code: float) -> None:
        end = self._reviewed_until = block.frames.stop
        start = max(self._leads[0].frame - round(_BEFORE_LEAD_S * self._rate_hz), block.start_frame)
        frames = end - start
        self._due_frame = end + round(_DUE * frames)
        self._next_frame = end + round((_PAUSE_WHEN_KNOWN if self.overload else _PAUSE) * frames)
        own = Block(block.samples[-frames:].copy(), start, slice(0, frames))
        leads = [lead for lead in self._leads if lead.frame >= start]
        self._running = self._pool.submit(
            _reviewed, own, exact[-frames:].copy(), leads, self.overload, self._rate_hz, code
        )


def _reviewed(
    block: Block, exact: Marks, leads: list[Lead], known: Overload | None, rate_hz: int, code: float
) -> Overload | None:
    carried = Carried(known=(known.filter,) if known and known.filter else ())
    planner = Planner(rate_hz, code, _KINDS, vouched=False, store=MarkStore(), carried=carried)
    found, _ = planner.plan(block, exact, leads)

    def is_believed(region: Region) -> bool:
        is_sure = not region.doubt or bool(known and region.confidence >= _KEEPS)
        return is_sure and region.kind in _REPAIRED and set(region.repairs) <= {"clipping", "filter"}

    if not (regions := list(filter(is_believed, found))):
        return known if known and abs(block.samples).max() < _AS_LOUD * known.peak else None
    region = max(regions, key=lambda region: len(region.frames))
    peak = float(abs(block.samples[sliced(region.frames, block.start_frame)]).max())
    end_frame = max(region.frames.stop for region in regions)
    since = block.samples[end_frame - block.start_frame :]
    if len(since) > _UNHARMED_S * rate_hz and abs(since).max() > peak:
        return None
    until_frame = end_frame + round(_HOLD_S * rate_hz)
    return Overload(region.kind, region.steps[0] if region.steps else None, peak, until_frame)
