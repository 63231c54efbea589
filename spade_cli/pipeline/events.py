"""The plan as users are told of it: what a listener would call one thing, and what happened there."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from spade_cli.damage.step import LevelKind
from spade_cli.diagnose import Region
from spade_cli.io.slate import Slate
from spade_cli.pipeline.scope import FADE_S, Scope
from spade_cli.report.results import Event

_LONGEST_PAUSE_S = 1.0  # the breaths within a laugh are shorter
_MARGIN_S = 2 * FADE_S  # so that an event, once chosen, does not fade in over its own damage
_ONE_FAMILY = ("smeared", "moving", "filtered")  # the marker's kinds alternate within one overload
_BY_MARKS = "changes only the peaks that were cut off"
_MARKED = {
    "smeared": "clipped, and then blurred, as by MP3 coding or by mixing with other sound",
    "moving": "clipped, and then its volume was changed, as by a compressor or a fade",
}


@dataclass
class _Gathered:
    start: int
    stop: int
    place: range
    doubt: str | None
    channels: set[int] = field(default_factory=set)
    samples: Counter[LevelKind] = field(default_factory=Counter)


def events_of(regions: Sequence[Region], scope: Scope, rate_hz: int, slate: Slate) -> tuple[Event, ...]:
    """In order, and without a severity. Each lies in one place, and only different kinds overlap."""
    pause, margin = _LONGEST_PAUSE_S * rate_hz, round(_MARGIN_S * rate_hz)
    bursts = (burst for region in regions for burst in _bursts(region, scope, pause))
    gathered: list[_Gathered] = []
    latest: dict[tuple[str, str | None], _Gathered] = {}
    for start, stop, channel, samples, place, region in sorted(bursts, key=lambda burst: burst[:3]):
        family = _ONE_FAMILY[0] if region.kind in _ONE_FAMILY else region.kind, region.doubt
        if (event := latest.get(family)) is None or start - event.stop > pause or event.place != place:
            gathered.append(event := _Gathered(start, stop, place, region.doubt))
            latest[family] = event
        event.stop = max(event.stop, stop)
        event.channels.add(channel)
        event.samples[region.kind] += samples
    return tuple(
        Event(
            start_s=(start_s := max(event.start - margin, event.place.start) / rate_hz),
            end_s=min(event.stop + margin, event.place.stop) / rate_hz,
            timecode=slate.timecode(start_s),
            channels=tuple(sorted(event.channels)),
            kind=event.samples.most_common(1)[0][0],
            clipped_samples=event.samples.total(),
            doubt=event.doubt,
        )
        for event in gathered
    )


def _bursts(region: Region, scope: Scope, pause: float) -> Iterator[tuple[int, int, int, int, range, Region]]:
    """The start, stop, channel and number of damaged samples of each burst between long pauses."""
    for place in scope.places_in(region.frames):
        for channel, hit, _ in region.listed(place, of_damage=True):
            for burst in np.split(hit, np.flatnonzero(np.diff(hit) > pause) + 1) if len(hit) else ():
                yield int(burst[0]), int(burst[-1]) + 1, channel, len(burst), place, region


def causes(regions: Sequence[Region]) -> tuple[str | None, str | None]:
    """What happened to most of the regions that did not just clip, and all that a repair does."""
    lengths = Counter[str]()
    for region in regions:
        causes = [step.cause for step in reversed(region.steps)] or [_MARKED.get(region.kind, "")]
        lengths[", and also ".join(causes)] += len(region.frames)
    del lengths[""]
    if not lengths:
        return None, None
    remedies = dict.fromkeys(step.remedy for region in regions for step in region.steps)
    return lengths.most_common(1)[0][0], "; it also ".join(remedies) or _BY_MARKS
