"""The chunk structure that WAV, Wave64, AIFF and CAF share, and its repair when a recording was cut off."""

import struct
from typing import Literal, NamedTuple

from spade_cli.io.containers.framing import SECTOR_BYTES, is_appended_tag, refuse_joined
from spade_cli.io.input_file import InputFile, Span
from spade_cli.io.problems import CUT_SHORT, JOINED, MAX_CHUNKS, FileProblem

Parts = list[bytes | Span]

PADDING_IDS = frozenset({b"JUNK", b"junk", b"FLLR", b"PAD ", b"free"})
_COMMON_IDS = PADDING_IDS | {b"LIST", b"ID3 ", b"id3 ", b"cue ", b"bext", b"iXML", b"smpl", b"fmt ", b"COMM"}
_PLACEHOLDER_BYTES = 0x7F00_0000
"""Programs that write to a pipe put a size from here up in the header."""
_OPENING_IDS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM")


class Chunk(NamedTuple):
    id: bytes
    body: bytes | Span
    after_audio: bool = False

    @property
    def label(self) -> str:
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in self.id[:4]).strip()


class Dialect(NamedTuple):
    """How one container frames its chunks."""

    byte_order: Literal["little", "big"]
    size_bytes: int = 4
    alignment: int = 2
    guid_tail: bytes = b""
    """Wave64 names chunks by GUID; those that end so stand for their first four letters."""

    @property
    def header_bytes(self) -> int:
        return 4 + len(self.guid_tail) + self.size_bytes

    def header(self, chunk_id: bytes, size: int) -> bytes:
        name = chunk_id + self.guid_tail if len(chunk_id) == 4 else chunk_id
        return name + (size + self._counted_header).to_bytes(self.size_bytes, self.byte_order)

    def padding(self, size: int) -> bytes:
        return bytes(-size % self.alignment)

    def pack(self, chunks: list[Chunk]) -> Parts:
        return [
            part
            for chunk in chunks
            for part in (self.header(chunk.id, len(chunk.body)), chunk.body, self.padding(len(chunk.body)))
        ]

    def pack_around_audio(self, chunks: list[Chunk], audio_bytes: int) -> tuple[Parts, Parts]:
        """What goes before the audio chunk's header, and what goes after its body."""
        after = self.pack([chunk for chunk in chunks if chunk.after_audio])
        return self.pack([chunk for chunk in chunks if not chunk.after_audio]), [
            self.padding(audio_bytes),
            *after,
        ]

    def parse(self, header: bytes) -> tuple[bytes, int] | None:
        """A chunk's id and the size of its body, unless the bytes cannot be a chunk's header."""
        if len(header) < self.header_bytes:
            return None
        name = header[: -self.size_bytes]
        size = int.from_bytes(header[-self.size_bytes :], self.byte_order) - self._counted_header
        if self.guid_tail:
            if name[4:] == self.guid_tail:
                return name[:4], max(size, 0)
            return (name, size) if size >= 0 else None
        return (name, size) if all(32 <= byte < 127 for byte in name) else None

    @property
    def _counted_header(self) -> int:
        return self.header_bytes if self.guid_tail else 0


LITTLE_ENDIAN = Dialect("little")
BIG_ENDIAN = Dialect("big")


class Layout(NamedTuple):
    chunks: list[Chunk]
    """All but the audio, in the file's order."""
    audio: Span
    mended: bool
    """The header's size for the audio was wrong."""


def total_bytes(parts: Parts) -> int:
    return sum(map(len, parts))


def body_of(file: InputFile, chunk: Chunk) -> bytes:
    return file.load(chunk.body) if isinstance(chunk.body, Span) else chunk.body


def required_body(file: InputFile, layout: Layout, chunk_id: bytes, *, at_least: int) -> bytes:
    body = next((body_of(file, chunk) for chunk in layout.chunks if chunk.id == chunk_id), b"")
    if len(body) < at_least:
        raise FileProblem(f"is damaged: its {chunk_id.decode().strip()} chunk is missing or too short")
    return body


def unpack_at(fields: str, data: bytes, offset: int = 0) -> tuple[int, ...]:
    """As struct.unpack_from, reading zeros past the end."""
    size = struct.calcsize(fields)
    return struct.unpack(fields, data[offset : offset + size].ljust(size, b"\0"))


def read_layout(
    file: InputFile,
    dialect: Dialect,
    *,
    start: int,
    declared_end: int,
    audio_id: bytes,
    preamble_bytes: int = 0,
    large_audio_bytes: int | None = None,
) -> Layout:
    """Find the chunks from `start` on, trusting the file's real size over what its header says.

    `declared_end` is where the header says the file ends, `preamble_bytes` is what the audio chunk holds
    before its samples, and `large_audio_bytes` is RF64's size for an audio chunk that cannot state its own.
    """
    before, offset = _walk(file, dialect, start, stop_at=audio_id)
    size = _audio_size(file, dialect, offset, audio_id)
    is_clamped = size == 0xFFFF_FFFF and large_audio_bytes is None
    if size == 0xFFFF_FFFF and large_audio_bytes is not None:
        size = large_audio_bytes
    offset += dialect.header_bytes
    present = Span(offset, file.size - offset)
    is_unset = size <= preamble_bytes or size >= _PLACEHOLDER_BYTES
    if is_unset and (between := _between_header_copies(file, dialect, offset, preamble_bytes)) is not None:
        return Layout(before, between, mended=True)
    if dialect.size_bytes == 4 and large_audio_bytes is None and not is_unset:
        size += max(present.size - size, 0) >> 32 << 32  # some writers let the size wrap around at 4 GiB
    declared = Span(offset, size)

    after = None
    if declared.end <= file.size and not is_clamped:
        after = _chunks_after(file, dialect, declared, declared_end, is_empty=size <= preamble_bytes)
    if after is not None:
        if any(chunk.id[:4] in (audio_id, *_OPENING_IDS) for chunk in after):
            raise FileProblem(JOINED)
        return Layout(before + after, declared, mended=False)
    if not is_unset:
        cause = "the file is cut short" if size > present.size else "the header was never finished"
        file.warn(f"{cause}: it lists {size:,} bytes of audio and has {present.size:,}; using what is there")
    elif not file.piped:  # a pipe's writer cannot go back to its header, so there this is normal
        file.warn("the header was never finished or the file is cut short; using all the audio that is there")
    return Layout(before, present, mended=True)


def _audio_size(file: InputFile, dialect: Dialect, offset: int, audio_id: bytes) -> int:
    """The size that the audio chunk states, or the reason why it is not at `offset`."""
    if file.size - offset < dialect.header_bytes:
        raise FileProblem("ends before any audio: the file was cut short in its header")
    found = dialect.parse(file.read(offset, dialect.header_bytes))
    if found is None:
        raise FileProblem(f"is damaged: no chunk starts at byte {offset}, before any audio")
    chunk_id, size = found
    if chunk_id != audio_id:
        label = Chunk(chunk_id, b"").label
        raise FileProblem(f"ends before any audio: its {label} chunk claims {size:,} bytes that are missing")
    return size


def _between_header_copies(
    file: InputFile, dialect: Dialect, offset: int, preamble_bytes: int
) -> Span | None:
    """On a pipe, libsndfile and so sox repeat the header wherever they meant to go back and update it."""
    size, id_offset = offset + preamble_bytes, offset - dialect.header_bytes

    def is_copy(start: int) -> bool:
        return all(file.read(start + at, 4) == file.read(at, 4) for at in (0, id_offset))

    if not is_copy(size):
        return None
    start, end = 2 * size, file.size - size
    if not is_copy(end):
        file.warn(CUT_SHORT)
        end = file.size
    return Span(start - preamble_bytes, max(end - start, 0) + preamble_bytes)


def _chunks_after(
    file: InputFile, dialect: Dialect, audio: Span, declared_end: int, *, is_empty: bool
) -> list[Chunk] | None:
    """The chunks after the audio, or None if what follows is more audio than the header knew of."""
    start = _next_offset(file, dialect, audio)
    chunks, stop = _walk(file, dialect, start, after_audio=True)
    # Samples can look like one chunk's header by chance, so that alone is not believed.
    if len(chunks) == 1 and stop < file.size and stop != declared_end and chunks[0].id not in _COMMON_IDS:
        chunks, stop = [], start
    stray = file.size - stop
    if stray <= 0:
        return chunks
    refuse_joined(file, search_from=stop if chunks else audio.end)
    if not chunks and not is_appended_tag(file, audio.end):
        found = dialect.parse(file.read(start, dialect.header_bytes))
        is_cut_chunk = found and file.size < start + dialect.header_bytes + found[1] <= declared_end
        if is_empty or (stray >= SECTOR_BYTES and not is_cut_chunk):
            return None
    if stray > SECTOR_BYTES or any(file.read(stop, stray)):
        file.warn(f"ignoring {stray:,} bytes at the end of the file that are neither audio nor a whole chunk")
    return chunks


def _walk(
    file: InputFile, dialect: Dialect, offset: int, *, stop_at: bytes = b"", after_audio: bool = False
) -> tuple[list[Chunk], int]:
    """The whole chunks that follow one another from `offset`, and where they stop."""
    chunks: list[Chunk] = []
    while found := dialect.parse(file.read(offset, dialect.header_bytes)):
        chunk_id, size = found
        body = Span(offset + dialect.header_bytes, size)
        if chunk_id == stop_at or body.end > file.size:
            break
        if len(chunks) == MAX_CHUNKS:
            raise FileProblem(f"has more than {MAX_CHUNKS:,} chunks, which no sound recording has")
        chunks.append(Chunk(chunk_id, body, after_audio))
        offset = _next_offset(file, dialect, body)
    return chunks, offset


def _next_offset(file: InputFile, dialect: Dialect, body: Span) -> int:
    padded = body.end + len(dialect.padding(body.size))
    if padded > body.end and dialect.alignment == 2:
        # Some writers forget the zero byte after a chunk of odd size.
        found = dialect.parse(file.read(body.end, dialect.header_bytes))
        if found and (
            found[0] in (b"data", b"SSND") or body.end + dialect.header_bytes + found[1] <= file.size
        ):
            return body.end
    return padded
