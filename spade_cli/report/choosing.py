"""The part of a page where events are heard and ticked. `page/choosing.js` reads its data."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spade_cli.arrays import Samples

MOST_EVENTS = 1000
_CLIP_FRAMES = 1_200_000  # of all clips together; each frame takes four bytes
_SHORTEST_S, _LONGEST_S = 1.0, 4.0
_LEAD_S = 0.3  # heard on either side of an event


class Clip(NamedTuple):
    """What is heard of an event: its most damaged channel, around its worst moment."""

    frames: range
    channel: int


class EventRow(NamedTuple):
    start_s: float
    end_s: float
    text: str


def clip_frames(events: int, rate_hz: int) -> tuple[int, int]:
    """How many events can have a clip, and the most frames of each."""
    frames = int(np.clip(_CLIP_FRAMES / events, _SHORTEST_S * rate_hz, _LONGEST_S * rate_hz))
    return _CLIP_FRAMES // frames, frames


def clip_around(event: range, worst_frame: int, *, longest: int, rate_hz: int) -> range:
    lead = round(_LEAD_S * rate_hz)
    start = max(min(worst_frame - longest // 2, event.stop + lead - longest), event.start - lead)
    return range(start, min(start + longest, event.stop + lead))


def choosing_data(
    rows: Sequence[EventRow], sounds: dict[int, tuple[Samples, Samples | None]], *, room_bytes: int
) -> list[dict[str, Any]]:
    """`sounds` has the clips before and after a full repair, by row and worst first. The last may not fit."""
    events: list[dict[str, Any]] = [{"startS": at.start_s, "endS": at.end_s, "text": at.text} for at in rows]
    room_bytes -= sum(200 + 6 * len(row.text) for row in rows)
    for index, (before, after) in sounds.items():
        versions = {"before": before} | ({} if after is None else {"after": after})
        peak = max(float(np.abs(samples).max()) for samples in versions.values()) or 1.0
        packed = {name: _packed(samples / peak) for name, samples in versions.items()}
        if (room_bytes := room_bytes - sum(len(each["bytes"]) for each in packed.values())) < 0:
            break
        events[index] |= {"frames": len(before), "peak": peak, "samples": packed}
    return events


def _packed(samples: Samples) -> dict[str, Any]:
    return {"width": 2, "bytes": base64.b64encode(np.rint(32767 * samples).astype("<i2").tobytes()).decode()}
