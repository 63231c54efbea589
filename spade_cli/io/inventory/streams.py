"""The streams of a video as a player presents them, counted packet by packet."""

import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from spade_cli.io.read.media import Entry, Media, describe, kind_of, packets

_COPY_SLACK_S = 0.01
"""Containers round timestamps, and disagree on whether Opus's delay counts."""
_CODING_SLACK_S = 0.01
_CODING_SLACK_FRAMES = 3200
"""An encoder adds its delay before the sound, and fills up its last packet."""
_NEUTRAL_DIALOGUE_DB = -31
_OBJECT_FORMATS = ("Atmos", "DTS:X")


@dataclass
class Presented:
    packets: int = 0
    start_s: float = math.inf
    end_s: float = -math.inf
    content: "hashlib._Hash" = field(default_factory=hashlib.sha256)
    """Of hidden packets too."""


class StreamComparison:
    """`indices` has the input's stream for each one that was to be in the output, in order."""

    def __init__(self, before: Media, after: Media, indices: Collection[int]) -> None:
        self._before, self._after = before, after
        self._partners: dict[int, int] = {}
        for sort in set(map(_sort, before.streams)):
            olds = [index for index in indices if _sort(before.streams[index]) == sort]
            news = [entry["index"] for entry in after.streams if _sort(entry) == sort]
            self._partners |= dict(zip(olds, news, strict=False))

    @cached_property
    def _old(self) -> list[Presented]:
        return _presented(self._before)

    @cached_property
    def _new(self) -> list[Presented]:
        return _presented(self._after)

    def shows_cut_footage(self) -> bool:
        """Whether the output presents pictures that an edit list hid."""
        pictures = [entry["index"] for entry in self._before.pictures if entry["index"] in self._partners]
        return self._before.demuxer == "mov" and any(
            self._new[self._partners[index]].packets > self._old[index].packets for index in pictures
        )

    def differences(self, recoded: Collection[int]) -> list[str]:
        """For a container of the same kind. `recoded` are the indices of the streams with new sound."""
        timed = [index for index in self._partners if self._old[index].start_s < math.inf]
        anchor = min(timed, key=lambda index: (index in recoded, index), default=None)
        # The whole timeline may move, to make room for an encoder's delay.
        shift_s = (
            0 if anchor is None else self._new[self._partners[anchor]].start_s - self._old[anchor].start_s
        )
        lost = []
        for index, entry in enumerate(self._before.streams):
            name = describe(entry, self._before)
            if index not in self._partners:
                lost.append(name)
                continue
            old, new = self._old[index], self._new[self._partners[index]]
            slack_s = _COPY_SLACK_S
            if index in recoded:
                slack_s = _CODING_SLACK_S + _CODING_SLACK_FRAMES / int(entry["sample_rate"])
                if self._dialogue_level_changed(index):
                    lost.append("dialogue level")
                lost += [f"{each} objects" for each in _OBJECT_FORMATS if each in entry.get("profile", "")]
            elif (old.packets, old.content.digest()) != (new.packets, new.content.digest()):
                lost.append(f"{name} as it was")
            moved_s = (new.start_s - old.start_s - shift_s, new.end_s - old.end_s - shift_s)
            if index in timed and not all(abs(seconds) <= slack_s for seconds in moved_s):
                lost.append(f"timing of {name}")
        return lost

    def _dialogue_level_changed(self, index: int) -> bool:
        old, new = (
            next(track for track in media.tracks if track.entry["index"] == wanted).dialogue_level_db()
            for media, wanted in ((self._before, index), (self._after, self._partners[index]))
        )
        return old not in (None, _NEUTRAL_DIALOGUE_DB, new)


def _sort(entry: Entry) -> tuple[str, str]:
    kind = kind_of(entry)
    return kind, entry.get("codec_tag_string", "") if kind == "data" else ""


def _presented(media: Media) -> list[Presented]:
    streams = [Presented() for _ in media.streams]
    fields = "stream_index,pts_time,duration_time,flags,data_hash"
    for packet in packets(media.reading(), fields, "-show_data_hash", "adler32"):
        if (index := int(packet["stream_index"])) >= len(streams):  # a transport stream may add one later
            continue
        stream = streams[index]
        stream.content.update(packet.get("data_hash", "").encode())
        if "D" in packet["flags"]:  # decoded only for the sake of others
            continue
        stream.packets += 1
        if packet["pts_time"] != "N/A":
            start_s = float(packet["pts_time"])
            end_s = start_s + float(packet["duration_time"].replace("N/A", "0"))
            stream.start_s, stream.end_s = min(stream.start_s, start_s), max(stream.end_s, end_s)
    return streams
