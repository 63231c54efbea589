"""What a container's reader finds, and what its writer is asked for."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from spade_cli.arrays import Samples
from spade_cli.io.containers.chunks import PADDING_IDS, Chunk, body_of
from spade_cli.io.input_file import InputFile
from spade_cli.io.metadata import id3, replay_gain
from spade_cli.io.metadata.tags import USUAL_CHANNEL_MASKS, Tags, decode_text
from spade_cli.io.sample_formats import SampleFormat

if TYPE_CHECKING:
    from spade_cli.io.read.media import Track

Pass = Generator[Samples, None, None]
Write = Callable[[Samples], None]
"""Takes integer sample values (codes) for PCM, else samples; either within the format's range."""

_POSITION_COMMENTS = (
    b"CUESHEET=",
    b"CHAPTER",
    b"TIME_REFERENCE=",
    b"LOOPSTART=",
    b"LOOPLENGTH=",
    b"LOOPEND=",
)


def frames_per_read(channels: int) -> int:
    """At most a megabyte of samples, whatever the number of channels."""
    return (1 << 17) // max(channels, 2)


@dataclass
class Metadata:
    family: str = ""
    """Which containers can take `chunks` as they are."""
    chunks: list[Chunk] = field(default_factory=list)
    tags: Tags = field(default_factory=Tags)
    channel_mask: int | None = None
    """WAV's bit for each speaker, where the file says which they are."""
    wav_subformat: bytes = b""
    """The tail of an extensible WAV's format GUID if it is unusual, as for Ambisonic B-format."""


@dataclass
class Stream:
    rate_hz: int
    channels: int
    frames: int
    sample_format: SampleFormat
    read: Callable[[], Pass]
    metadata: Metadata = field(default_factory=Metadata)
    track: "Track | None" = None
    """Its place among the file's other streams, if ffmpeg reads it."""

    def cut_to(self, frames: int) -> "Stream":
        """For block codecs: libsndfile fills a block that is cut short with what was left in its buffer."""

        def read() -> Pass:
            remaining = frames
            with closing(self.read()) as chunks:
                for samples in chunks:
                    if remaining > 0:
                        yield samples[:remaining]
                    remaining -= len(samples)

        return replace(self, frames=min(self.frames, frames), read=read)

    def reordered(self, order: list[int]) -> "Stream":
        """`order` has the decoder's channel for each of WAV's."""

        def read() -> Pass:
            with closing(self.read()) as chunks:
                for samples in chunks:
                    yield samples.take(order, axis=1)

        return replace(self, read=read)


@dataclass
class WritePlan:
    """One output to be written. Writers add to `left_behind` what they cannot carry over."""

    path: Path
    scratch_dir: Path
    file: InputFile
    stream: Stream
    sample_format: SampleFormat
    expected_frames: int
    excerpt_start: int | None
    """The input's frame at which the output starts, or None if it is the whole recording."""
    sound_changes: bool = True
    """Whether measurements of the input, such as ReplayGain, no longer hold."""
    gain_db: float = 0.0
    peak: float = 0.0
    """Of the samples that were written so far."""
    left_behind: list[str] = field(default_factory=list)
    history: str | None = None
    """What was done, if the output is to say so."""
    has_history: bool = False

    def history_line(self) -> str | None:
        """For a writer that has a place for it."""
        self.has_history = True
        return self.history and self.history + (f"; gain {self.gain_db:g} dB" if self.gain_db else "")

    def history_comments(self) -> list[bytes]:
        """As Vorbis comments, under the name that ffmpeg gives Broadcast WAV's."""
        return [f"CODING_HISTORY={line}".encode()] if (line := self.history_line()) else []

    def common_tags(self) -> dict[str, str]:
        """The tags for another kind of container; all else is noted as left behind."""
        self.left_behind += self.stream.metadata.tags.others
        if self.stream.metadata.wav_subformat:
            self.left_behind.append("Ambisonic format")
        return self.stream.metadata.tags.common

    def own_chunks(self, keep: Callable[[Chunk], Chunk | None], name: Callable[[Chunk], str]) -> list[Chunk]:
        """The chunks for the same kind of container, as `keep` gives them; the rest is noted by `name`."""
        carried = []
        for chunk in self.stream.metadata.chunks:
            if kept := keep(chunk):
                carried.append(self.with_new_level(kept))
            elif chunk.id not in PADDING_IDS:
                self.left_behind.append(name(chunk))
        return carried

    def with_new_level(self, chunk: Chunk) -> Chunk:
        if self.sound_changes and chunk.id in (b"ID3 ", b"id3 ") and (tag := body_of(self.file, chunk)):
            return chunk._replace(body=id3.revised(tag, self.adjusted))
        return chunk

    def adjusted(self, name: str, text: str) -> str | None:
        """A tag's text for the new sound; None if the tag is left behind."""
        new = replay_gain.adjusted(name, text, replay_gain.NewLevel(self.gain_db, self.peak))
        if new is None:
            self.left_behind.append(name)
        return new

    def adjusted_bytes(self, name: str, value: bytes) -> bytes | None:
        if not replay_gain.is_measurement(name):
            return value
        new = self.adjusted(name, decode_text(value))
        return None if new is None else new.encode()

    def own_comments(self, comments: list[bytes]) -> list[bytes]:
        """The Vorbis comments that hold for the output."""
        kept = []
        for comment in comments:
            name, equals, value = comment.partition(b"=")
            if self.excerpt_start is not None and comment.upper().startswith(_POSITION_COMMENTS):
                self.left_behind.append(decode_text(name))
            elif not self.sound_changes:
                kept.append(comment)
            elif (new := self.adjusted_bytes(decode_text(name), value)) is not None:
                kept.append(name + equals + new)
        return kept + self.history_comments()

    def leave_channel_layout(self) -> None:
        """For containers in which the speakers are not named."""
        metadata, channels = self.stream.metadata, self.stream.channels
        is_obvious = channels <= 2 and metadata.channel_mask in (1, USUAL_CHANNEL_MASKS[channels])
        if metadata.channel_mask and not is_obvious:
            self.left_behind.append("channel layout")
