"""Ogg Vorbis and Ogg Opus."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO

from spade_cli.io.containers import framing, sndfile
from spade_cli.io.containers.chunks import Chunk, body_of
from spade_cli.io.containers.container_types import Metadata, Stream, Write, WritePlan
from spade_cli.io.containers.ogg_lengths import mended_opus, mended_vorbis
from spade_cli.io.containers.ogg_pages import (
    BEGINS_STREAM,
    ENDS_STREAM,
    header_pages,
    is_intact,
    packed,
    packets,
    pages,
)
from spade_cli.io.input_file import InputFile
from spade_cli.io.metadata.tags import (
    USUAL_CHANNEL_MASKS,
    comments_with_rest,
    decode_text,
    join_comments,
    split_comments,
)
from spade_cli.io.problems import CHANGING_SIGNAL, FileProblem, NeedsFfmpeg

_VORBIS, _OPUS = b"\x01vorbis", b"OpusHead"
_VORBIS_TAGS, _OPUS_TAGS = b"\x03vorbis", b"OpusTags"
_WAV_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
"""Ogg's channel for each of WAV's. libsndfile does not reorder them."""


def read(file: InputFile) -> Stream:
    streams, intact = _survey(file)
    if streams > 1:  # libsndfile would silently stop after the first
        raise NeedsFfmpeg("is an Ogg file of several streams")
    headers = islice((packet for _, finished in packets(file) for packet in finished), 2)
    identification, comments = next(headers, b""), next(headers, b"")
    if identification.startswith(_OPUS):
        mended = mended_opus(file, identification, intact=intact)
    elif identification.startswith(_VORBIS):
        mended = mended_vorbis(file, identification) if intact else None
    else:
        raise NeedsFfmpeg("is an Ogg file with neither Vorbis nor Opus in it")
    stream = sndfile.open_stream(file, lambda: mended or file.path())
    metadata = Metadata("ogg", [Chunk(b"tags", comments)])
    for comment in split_comments(_comment_block(comments)):
        name, _, text = decode_text(comment).partition("=")
        metadata.tags.add("picture" if name.upper() == "METADATA_BLOCK_PICTURE" else name, text)
    names_speakers = identification.startswith(_VORBIS) or identification[18:19] == b"\x01"
    if not names_speakers or stream.channels <= 2:
        return replace(stream, metadata=metadata)
    metadata.channel_mask = USUAL_CHANNEL_MASKS.get(stream.channels)
    return replace(stream.reordered(_wav_order(stream.channels)), metadata=metadata)


def _survey(file: InputFile) -> tuple[int, bool]:
    """The number of streams, and whether all their pages are there and intact."""
    streams, unended, end, intact = 0, 0, 0, True
    signals = []
    for page in pages(file):
        data = page.load(file)
        is_after_tag = page.flags & BEGINS_STREAM and file.read(end, 3) in (b"TAG", b"ID3")
        intact = intact and is_intact(data) and (page.offset == end or bool(is_after_tag))
        if page.flags & BEGINS_STREAM:
            if not unended and intact:  # it follows the others, and is no second track beside them
                signals.append(_signal(file.load(page.body)))
            streams, unended = streams + 1, unended + 1
        unended -= bool(page.flags & ENDS_STREAM)
        end = page.body.end
    if len(set(signals)) > 1:
        raise FileProblem(CHANGING_SIGNAL)
    if unended or not intact:
        file.warn("the file is cut short or damaged; using what is there")
    elif end < file.size and not framing.is_appended_tag(file, end):
        framing.warn_of_stray_bytes(file, file.size - end)
    return streams, intact and not unended


def _signal(identification: bytes) -> bytes:
    """The codec with its channels and rate."""
    return identification[: 16 if identification.startswith(_VORBIS) else 10]


@contextmanager
def write(plan: WritePlan) -> Iterator[Write]:
    channels = plan.stream.channels
    if plan.stream.metadata.channel_mask != USUAL_CHANNEL_MASKS.get(channels):
        plan.leave_channel_layout()
    ogg_order = [_wav_order(channels).index(channel) for channel in range(channels)]
    subtype = plan.sample_format.name.upper()
    is_own = plan.stream.metadata.family == "ogg"
    tags = {} if is_own else plan.common_tags()
    with sndfile.encoding(plan, container="OGG", subtype=subtype, tags=tags) as encoder:
        yield lambda samples: encoder.write(samples.take(ogg_order, axis=1))
        coded = InputFile(encoder.finish(), encoder.resources)
        headers, audio_start = _headers(coded, count=2 if subtype == "OPUS" else 3)
        if is_own:
            headers[1] = _own_comments(plan, is_opus=subtype == "OPUS")
        elif plan.history:
            comments = [*split_comments(_comment_block(headers[1])), *plan.history_comments()]
            block = join_comments(comments)
            headers[1] = _OPUS_TAGS + block if subtype == "OPUS" else _VORBIS_TAGS + block + b"\1"
        with plan.path.open("wb") as output:
            _copy_stream(headers, coded, audio_start, output)


def _comment_block(packet: bytes) -> bytes:
    return packet.removeprefix(_VORBIS_TAGS).removeprefix(_OPUS_TAGS)


def _own_comments(plan: WritePlan, *, is_opus: bool) -> bytes:
    plan.sound_changes = True  # coding again changes every sample
    packet = body_of(plan.file, plan.stream.metadata.chunks[0])
    comments, rest = comments_with_rest(_comment_block(packet))
    block = join_comments(plan.own_comments(comments))
    if is_opus:
        return _OPUS_TAGS + block + (rest if packet.startswith(_OPUS_TAGS) else b"")
    return _VORBIS_TAGS + block + b"\1"  # the framing bit


def _headers(file: InputFile, *, count: int) -> tuple[list[bytes], int]:
    """The first packets, and where the audio starts, which is on a page of its own."""
    headers: list[bytes] = []
    for page, finished in packets(file):
        headers += finished
        if len(headers) >= count:
            return headers, page.body.end
    raise FileProblem("cannot write: the encoder failed; name the output .wav")


def _copy_stream(headers: list[bytes], coded: InputFile, audio_start: int, output: BinaryIO) -> None:
    """libsndfile draws the serial number at random. One made from the sound is as unlikely to recur."""

    def audio() -> Iterator[tuple[bytes, bytes, int, int]]:
        for page in pages(coded):
            if page.offset >= audio_start:
                yield page.lacing, coded.load(page.body), page.flags, page.granule

    serial = 0
    for _, body, _, _ in audio():
        serial = zlib.crc32(body, serial)
    serial >>= 1  # some programs take it for a signed number
    for number, (lacing, body, flags, granule) in enumerate(chain(header_pages(headers), audio())):
        output.write(packed(lacing, body, flags=flags, granule=granule, serial=serial, number=number))


def _wav_order(channels: int) -> list[int]:
    return _WAV_ORDER.get(channels, list(range(channels)))
