"""From a stream to a plan, in two passes: a survey of everything, and a closer look at what it found."""

from bisect import bisect_left
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Executor, Future

import numpy as np

from spade_cli.arrays import Floats, Read
from spade_cli.blocks import blocks
from spade_cli.diagnose.conclusion import concluded, with_doubts
from spade_cli.diagnose.flat.floors import Floors, FloorsBySide, mark
from spade_cli.diagnose.flat.levels import channel_levels
from spade_cli.diagnose.flat.polarity import cell_frames
from spade_cli.diagnose.flat.survey import survey
from spade_cli.diagnose.grazes import without_grazes
from spade_cli.diagnose.level import Level
from spade_cli.diagnose.looks import Lead, Loudest, leads_at, leads_in
from spade_cli.diagnose.mark_store import MarkStore
from spade_cli.diagnose.plan import Plan, Region
from spade_cli.diagnose.planner import Planner
from spade_cli.diagnose.speculation import Task, planned
from spade_cli.diagnose.threshold import Threshold
from spade_cli.threads import threads

_BLOCK_CELLS = 1200  # of 10 ms: longer blocks pool more evidence, and take more memory
_MOST_CHANNELS = 4  # judged at once; each takes some 50 MB
_MOST_SAMPLES = 1 << 21


def diagnose(
    read: Read,
    *,
    rate_hz: int,
    channels: int,
    step: float,
    kinds: Collection[str],
    vouched: bool = False,
    threshold: Threshold | None = None,
    cores: int = 1,
) -> Plan:
    """Look for the given kinds of overload, or apply a threshold given by hand.

    `read` gives the recording from its start, in chunks of any size. `step` is the size of one code near
    full scale, or 0 for floats. `vouched` lets weaker evidence do.
    """
    cell = cell_frames(rate_hz)
    size = cell * max(10, min(_BLOCK_CELLS, _MOST_SAMPLES // (cell * channels)))
    if threshold:
        return _by_threshold(read, threshold, size, rate_hz=rate_hz, channels=channels, code=step)

    leads: list[Lead] = []
    loudest = [Loudest(channel, rate_hz) for channel in range(channels)]

    def look(signal: Floats, start_frame: int, channel: int) -> list[Lead]:
        return list(leads_in(signal, start_frame=start_frame, channel=channel, rate_hz=rate_hz, code=step))

    def looked_at(pool: Executor) -> Iterator[Floats]:
        looking: deque[Future[list[Lead]]] = deque()
        for block in blocks(read(), size, shortest=size // 2, planar=True):
            for channel, signal in enumerate(block.samples.T):
                looking.append(pool.submit(look, signal, block.start_frame, channel))
                loudest[channel].add(signal, block.start_frame)
            yield block.samples.T
            while len(looking) > max(channels, at_once):
                leads.extend(looking.popleft().result())
        leads.extend(lead for future in looking for lead in future.result())

    at_once = min(cores, _MOST_CHANNELS)
    with threads(at_once if cores > 1 else 0) as pool:
        polarities = survey(looked_at(pool), rate_hz=rate_hz, channels=channels, step=step, cores=cores)
    peak = abs(max(float(polarity.envelope.peaks.max(initial=0)) for polarity in polarities))
    plan = Plan(rate_hz=rate_hz, channels=channels, frames=polarities[0].envelope.frames, peak=peak)
    floors = {
        (polarity.channel, polarity.sign): Floors.of(polarity.extents)
        for polarity in polarities
        if polarity.extents
    }
    if "saturation" in kinds:
        cut_flat = {channel for channel, sign in floors if (channel, -sign) in floors}
        leads += (lead for channel in {*range(channels)} - cut_flat for lead in loudest[channel].leads())
    leads.sort(key=lambda lead: lead.frame)

    ceilings = np.sort([abs(lead.top) for lead in leads if lead.top and not _is_flat(lead, floors)])
    regions: list[Region] = []

    def tasks() -> Iterator[Task]:
        for block in blocks(
            read(), size, before=size // 24, after=size // 6, shortest=size // 2, planar=True
        ):
            ends = (block.frames.start, block.frames.stop)
            near = leads[slice(*(bisect_left(leads, end, key=lambda lead: lead.frame) for end in ends))]
            exact = mark(floors, block.samples, block.start_frame)
            exact = without_grazes(exact, floors, block, rate_hz, step)
            for channel in range(channels) if len(ceilings) else ():
                near += leads_at(ceilings, block, channel, exact, near, rate_hz)
            yield Task(block, exact, near)

    with (
        threads(at_once if min(cores, channels) > 1 else 0) as for_channels,
        threads(cores if cores > 1 else 0) as for_pieces,
    ):
        planner = Planner(rate_hz, step, kinds, vouched, MarkStore(), for_channels.map, for_pieces.map)
        if floors or leads or planner.reads_everything:
            regions += planned(planner, tasks(), max(at_once // channels, 1) if cores > 1 else 0)
    pairs = zip(polarities[::2], polarities[1::2], strict=True)
    flat_levels = [level for lower, upper in pairs for level in channel_levels(lower, upper, rate_hz)]
    return with_doubts(concluded(plan, regions, flat_levels, kinds), polarities)


def _is_flat(lead: Lead, floors: FloorsBySide) -> bool:
    own = floors.get((lead.channel, 1 if lead.top > 0 else -1))
    return bool(own and own.hold(np.array([lead.frame]), np.array([abs(lead.top)])))


def _by_threshold(
    read: Read, threshold: Threshold, size: int, *, rate_hz: int, channels: int, code: float
) -> Plan:
    floors, store = threshold.floors(channels, code), MarkStore()
    regions, frames, peak = [], 0, 0.0
    reached = np.zeros((2, channels), np.bool_)
    for block in blocks(read(), size, planar=True):
        marks = mark(floors, block.samples, block.start_frame)
        frames, peak = block.frames.stop, max(peak, float(block.samples.max()), -float(block.samples.min()))
        if marks.any():
            reached |= np.array([(column.min() < 0, column.max() > 0) for column in marks.T]).T
            stored = store.put(marks)
            regions.append(
                Region(
                    frames=block.frames,
                    channels=tuple(range(channels)),
                    steps=(),
                    marks=stored,
                    damage=stored,
                    kind="flat",
                    lower=threshold.lower,
                    upper=threshold.upper,
                    confidence=np.inf,
                )
            )
    levels = [
        Level(
            channel,
            0.0,
            frames / rate_hz,
            threshold.lower if low else None,
            threshold.upper if high else None,
            smeared=False,
            kind="flat",
        )
        for channel, (low, high) in enumerate(reached.T)
        if low or high
    ]
    return concluded(
        Plan(rate_hz=rate_hz, channels=channels, frames=frames, peak=peak), regions, levels, ["clipping"]
    )
