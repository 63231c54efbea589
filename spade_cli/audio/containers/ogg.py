"""Ogg Vorbis and Ogg Opus."""

import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

from spade_cli.audio import sndfile
from spade_cli.audio.container_types import Metadata, Pass, Stream, Write, WritePlan
from spade_cli.audio.input_file import InputFile, Span
from spade_cli.audio.problems import MAX_PARSED_BYTES, NeedsFfmpeg
from spade_cli.audio.scratch import copy_rest
from spade_cli.audio.tags import USUAL_CHANNEL_MASKS, decode_text, split_comments

_BEGINS_STREAM, _ENDS_STREAM = 2, 4
_PAGE_HEADER_BYTES = 27
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_WAV_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
"""Ogg's channel for each of WAV's. libsndfile does not reorder them."""


class _Page(NamedTuple):
    offset: int
    flags: int
    lacing: bytes
    body: Span


def read(file: InputFile) -> Stream:
    streams, ended, intact = 0, False, True
    for page in _pages(file):
        streams += bool(page.flags & _BEGINS_STREAM)
        ended = bool(page.flags & _ENDS_STREAM)
        intact = intact and _is_intact(file.read(page.offset, page.body.end - page.offset))
    if streams > 1:  # libsndfile would stop after the first, without a word
        raise NeedsFfmpeg("is an Ogg file of several streams")
    if not (ended and intact):
        file.warn("the file is cut short or damaged; using what is there")
    identification, comments = _header_packets(file)
    if not identification.startswith((b"\x01vorbis", b"OpusHead")):
        raise NeedsFfmpeg("is an Ogg file with neither Vorbis nor Opus in it")
    stream = sndfile.open_stream(file, file.path)
    metadata = Metadata()
    for comment in split_comments(comments.removeprefix(b"\x03vorbis").removeprefix(b"OpusTags")):
        name, _, text = decode_text(comment).partition("=")
        metadata.tags.add("picture" if name.upper() == "METADATA_BLOCK_PICTURE" else name, text)
    names_speakers = identification.startswith(b"\x01vorbis") or identification[18:19] == b"\x01"
    if not names_speakers or stream.channels <= 2:
        return replace(stream, metadata=metadata)
    metadata.channel_mask = USUAL_CHANNEL_MASKS.get(stream.channels)

    def read_in_wav_order() -> Pass:
        with closing(stream.read()) as chunks:
            for samples in chunks:
                yield samples.take(_wav_order(stream.channels), axis=1)

    return replace(stream, read=read_in_wav_order, metadata=metadata)


@contextmanager
def write(plan: WritePlan) -> Iterator[Write]:
    channels = plan.stream.channels
    if plan.stream.metadata.channel_mask != USUAL_CHANNEL_MASKS.get(channels):
        plan.leave_channel_layout()
    ogg_order = [_wav_order(channels).index(channel) for channel in range(channels)]
    subtype = plan.sample_format.name.upper()
    with sndfile.encoding(plan, container="OGG", subtype=subtype, tags=plan.common_tags()) as encoder:
        yield lambda samples: encoder.write(samples.take(ogg_order, axis=1))
        with encoder.finish().open("rb") as audio, plan.path.open("wb") as output:
            copy_rest(audio, output)


def _wav_order(channels: int) -> list[int]:
    return _WAV_ORDER.get(channels, list(range(channels)))


def _pages(file: InputFile) -> Iterator[_Page]:
    offset = 0
    while (header := file.read(offset, _PAGE_HEADER_BYTES + 255)).startswith(b"OggS"):
        segments = int.from_bytes(header[26:_PAGE_HEADER_BYTES])
        lacing = header[_PAGE_HEADER_BYTES:][:segments]
        body = Span(offset + _PAGE_HEADER_BYTES + segments, sum(lacing))
        if body.end > file.size:
            return
        yield _Page(offset, header[5], lacing, body)
        offset = body.end


def _is_intact(page: bytes) -> bool:
    """Decoders drop a page with a wrong checksum without a word. Ogg's CRC is zlib's, mirrored."""
    mirrored = page.translate(_BITS_REVERSED)
    crc = zlib.crc32(mirrored[:22] + bytes(4) + mirrored[26:], 0xFFFF_FFFF) ^ 0xFFFF_FFFF
    return crc == int.from_bytes(mirrored[22:26])


def _header_packets(file: InputFile) -> tuple[bytes, bytes]:
    """The first two packets: what the codec is, and the comments."""
    packets = [bytearray()]
    for page in _pages(file):
        offset = page.body.offset
        for size in page.lacing:
            packets[-1] += file.read(offset, size)
            offset += size
            if size < 255:
                packets.append(bytearray())
        if len(packets) > 2 or len(packets[-1]) > MAX_PARSED_BYTES:
            break
    return bytes(packets[0]), b"".join(packets[1:2])
