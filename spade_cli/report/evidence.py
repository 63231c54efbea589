"""What the HTML report keeps of a recording: its outline (peak envelope), and excerpts before and after."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Marks, Samples
from spade_cli.report.choosing import Clip
from spade_cli.report.pictures.sketch import Outline, Outliner, ReadMarked
from spade_cli.report.places import MOST_PLACES, Place, choose_places

PASSES = 2
"""How often `Evidence` reads the recording, at most."""
AUDIO_BYTES = 9_000_000
"""For all excerpts of a page. Base 64 adds a third; with marks and spectrograms that stays under 15 MB."""
_MOST_CHANNELS = 2
_MOST_BYTES_PER_SAMPLE = 8  # before and after, as float32


@dataclass(frozen=True)
class Excerpt:
    place: Place
    before: Samples
    marks: Marks


class Evidence:
    """The recording as it was. Frames count from `span.start`, and `span` is not empty."""

    def __init__(
        self,
        read: ReadMarked,
        *,
        span: range,
        rate_hz: int,
        worst: Iterable[range],
        most_places: int = MOST_PLACES,
        audio_bytes: int = AUDIO_BYTES,
        clips: Sequence[Clip] = (),
    ) -> None:
        """`worst` are frames of the whole recording. With no places, only the outline is kept."""
        self.span, self.rate_hz = span, rate_hz
        self.outline, first_damage, damage_by_channel = _survey(read, frames=len(span), rate_hz=rate_hz)
        self.all_channels = len(damage_by_channel)
        self.channels: list[int] = sorted(
            np.argsort(-damage_by_channel, kind="stable")[:_MOST_CHANNELS].tolist()
        )
        self.excerpts: list[Excerpt] = []
        self.clips = clips
        self._clip_cutter = _Cutter.of_clips(clips)
        self.clips_before = self._clip_cutter.pieces
        if most_places:
            places = choose_places(
                self.outline,
                first_damage=first_damage,
                worst=(range(at.start - span.start, at.stop - span.start) for at in worst),
                rate_hz=rate_hz,
                most_places=most_places,
                most_frames=audio_bytes // (_MOST_BYTES_PER_SAMPLE * len(self.channels)),
            )
            self._cut(read, places)

    def _cut(self, read: ReadMarked, places: list[Place]) -> None:
        before, marks = (_Cutter.of_places(places, self.channels) for _ in range(2))
        for chunk, marks_of_chunk in read():
            before.add(chunk)
            marks.add(marks_of_chunk)
            self._clip_cutter.add(chunk)
            if before.is_done and self._clip_cutter.is_done:
                break
        # Only now is the damage of each place known exactly, so they are ranked again.
        cuts = zip(places, before.pieces, marks.pieces, strict=True)
        worst_first = sorted(cuts, key=lambda cut: -np.count_nonzero(cut[2]))
        self.excerpts = [
            Excerpt(Place(rank.role, place.frames), samples, signs.astype(np.int8))
            for rank, (place, samples, signs) in zip(places, worst_first, strict=True)
        ]


class Output:
    """The same places and outline of the output, whose chunks it takes in order as they are written."""

    def __init__(self, evidence: Evidence) -> None:
        self.outliner = Outliner(frames=len(evidence.span), rate_hz=evidence.rate_hz)
        self._cutter = _Cutter.of_places([excerpt.place for excerpt in evidence.excerpts], evidence.channels)
        self._clip_cutter = _Cutter.of_clips(evidence.clips)
        self.excerpts, self.clips = self._cutter.pieces, self._clip_cutter.pieces

    def add(self, chunk: Samples) -> None:
        self.outliner.add(chunk)
        self._cutter.add(chunk)
        self._clip_cutter.add(chunk)


class _Cutter:
    """Copies the places out of a stream."""

    def __init__(self, wanted: list[tuple[range, list[int]]]) -> None:
        self._wanted, self._position = wanted, 0
        self.pieces = [np.zeros((len(frames), len(channels))) for frames, channels in wanted]

    @classmethod
    def of_places(cls, places: list[Place], channels: list[int]) -> "_Cutter":
        return cls([(place.frames, channels) for place in places])

    @classmethod
    def of_clips(cls, clips: Sequence[Clip]) -> "_Cutter":
        return cls([(clip.frames, [clip.channel]) for clip in clips])

    @property
    def is_done(self) -> bool:
        return all(frames.stop <= self._position for frames, _ in self._wanted)

    def add(self, chunk: Samples | Marks) -> None:
        at = self._position
        for (frames, channels), piece in zip(self._wanted, self.pieces, strict=True):
            start, stop = max(frames.start, at), min(frames.stop, at + len(chunk))
            if start < stop:
                piece[start - frames.start : stop - frames.start] = chunk[start - at : stop - at, channels]
        self._position += len(chunk)


def _survey(
    read: ReadMarked, *, frames: int, rate_hz: int
) -> tuple[Outline, NDArray[np.int64], NDArray[np.int64]]:
    """The outline, the first damaged frame of each column, and the damaged samples of each channel."""
    outliner = Outliner(frames=frames, rate_hz=rate_hz)
    first_damage = np.full(len(outliner.edges) - 1, frames)
    by_channel = np.zeros(1, np.int64)
    for chunk, marks in read():
        rows, channels = np.divmod(np.flatnonzero(marks), marks.shape[1])
        damaged = outliner.frames_seen + rows
        np.minimum.at(first_damage, np.searchsorted(outliner.edges, damaged, "right") - 1, damaged)
        by_channel = by_channel + np.bincount(channels, minlength=marks.shape[1])
        outliner.add(chunk, marks)
    return outliner.outline(), first_damage, by_channel
