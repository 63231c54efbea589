"""FLAC: libsndfile codes the audio, and the metadata blocks are carried around it."""

import hashlib
import re
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from spade_cli.io.containers import framing, sndfile
from spade_cli.io.containers.chunks import Chunk, Parts, body_of, unpack_at
from spade_cli.io.containers.container_types import Metadata, Pass, Stream, Write, WritePlan
from spade_cli.io.containers.flac_frames import CodedBlock, last_block
from spade_cli.io.containers.pcm import WIDTH_BYTES, Encoding
from spade_cli.io.input_file import InputFile, Span
from spade_cli.io.metadata import id3
from spade_cli.io.metadata.tags import (
    CHANNEL_MASK_COMMENT,
    USUAL_CHANNEL_MASKS,
    decode_text,
    join_comments,
    split_comments,
)
from spade_cli.io.problems import MAX_CHUNKS, UNDERSTATED, FileProblem
from spade_cli.io.read import decoders
from spade_cli.io.scratch import copy_rest

# A block's type serves as its chunk id.
_STREAMINFO, _PADDING, _APPLICATION, _SEEKTABLE, _COMMENTS, _CUESHEET, _PICTURE = (
    bytes([n]) for n in range(7)
)
_NAMES = {_APPLICATION: "application block", _CUESHEET: "cue sheet", _PICTURE: "picture"}
_MD5 = slice(18, 34)  # of the decoded audio, in STREAMINFO
_MAX_BLOCK_BYTES = (1 << 24) - 1
_MAX_FRAMES = (1 << 36) - 1


def read(file: InputFile, start: int) -> Stream:
    """`start` is past any ID3 tag that a tagger put in front."""
    blocks, audio_start = _read_blocks(file, start)
    streaminfo = body_of(file, blocks[0])
    shortest, longest, packed = unpack_at(">HH6xQ", streaminfo)
    framing.refuse_joined(file, start=start, search_from=audio_start)
    last = last_block(file, audio_start, fixed_frames=longest if shortest == longest else None)
    last_start = last.start if last else 0
    if last and file.size - last.offset > _most_bytes(last, streaminfo) + id3.V1_BYTES:
        file.warn("the file is cut short or damaged: it ends in bytes that are not its audio")
    mended = None
    if last and 0 < packed & _MAX_FRAMES < last.stop:
        file.warn(UNDERSTATED)
        unknown_length = streaminfo[:10] + struct.pack(">Q", packed & ~_MAX_FRAMES) + bytes(16)
        mended = file.mended_copy(
            [*_pack([Chunk(_STREAMINFO, unknown_length)]), Span(0, file.size).skip(audio_start)]
        )

    def path() -> Path:
        return mended or file.path()

    stream = decoders.open_any(
        file, path, first=lambda: sndfile.open_stream(file, path, least_frames=last_start)
    )
    metadata = Metadata(
        "flac", blocks, channel_mask=USUAL_CHANNEL_MASKS.get(stream.channels) if stream.channels > 2 else None
    )
    for block in blocks:
        if block.id == _COMMENTS:
            _read_comments(body_of(file, block), metadata)
        elif block.id not in (_STREAMINFO, _PADDING, _SEEKTABLE):
            metadata.tags.add_other(_NAMES.get(block.id, "unknown block"))
    if start:
        metadata.chunks.append(Chunk(b"ID3 ", Span(0, start)))
        id3.read(file.load(Span(0, start)), metadata.tags)
    if (old_tag := file.read(max(file.size - id3.V1_BYTES, audio_start), id3.V1_BYTES)).startswith(b"TAG"):
        metadata.chunks.append(Chunk(b"ID3 ", old_tag))
        id3.read_v1(old_tag.ljust(id3.V1_BYTES, b"\0"), metadata.tags)
    return replace(_verified(file, stream, streaminfo), metadata=metadata)


def _most_bytes(block: CodedBlock, streaminfo: bytes) -> int:
    """The largest block that the header knows of, or else the block uncompressed in 32 bits."""
    return int.from_bytes(streaminfo[7:10]) or 64 + block.frames * block.signal[1] * 4


def _verified(file: InputFile, stream: Stream, streaminfo: bytes) -> Stream:
    """Compare the first whole pass with the checksum of the audio, which libsndfile ignores."""
    bits = (unpack_at(">H", streaminfo, 12)[0] >> 4 & 31) + 1
    encoding, is_due = Encoding("signed", -(-bits // 8)), any(streaminfo[_MD5])

    def read() -> Pass:
        nonlocal is_due
        digest = hashlib.md5(usedforsecurity=False) if is_due else None
        with closing(stream.read()) as chunks:
            for samples in chunks:
                if digest:
                    digest.update(encoding.encode(samples * 2 ** (bits - 1)))
                yield samples
        if digest and digest.digest() != streaminfo[_MD5] and not file.warnings:
            file.warn("the file is damaged: its audio does not match its MD5 checksum")
        is_due = False

    return replace(stream, read=read)


@contextmanager
def write(plan: WritePlan) -> Iterator[Write]:
    subtype = {"pcm8": "PCM_S8", "pcm16": "PCM_16", "pcm24": "PCM_24"}[plan.sample_format.name]
    with sndfile.encoding(plan, container="FLAC", subtype=subtype) as encoder:
        yield encoder.write
        encoded = InputFile(encoder.finish(), encoder.resources)
        blocks, audio_start = _read_blocks(encoded, 0) if encoded.size else ([_empty_streaminfo(plan)], 0)
        streaminfo = body_of(encoded, blocks[0])
        carried = _carry(plan, md5=streaminfo[_MD5])
        with plan.path.open("wb") as output, encoded.path().open("rb") as audio:
            plan.file.copy(_pack([Chunk(_STREAMINFO, streaminfo), *carried]), output)
            audio.seek(audio_start)
            copy_rest(audio, output)


def _read_blocks(file: InputFile, start: int) -> tuple[list[Chunk], int]:
    """The metadata blocks, and where the audio starts."""
    blocks: list[Chunk] = []
    offset = start + 4
    while len(blocks) < MAX_CHUNKS:
        (header,) = unpack_at(">I", file.read(offset, 4))
        body = Span(offset + 4, header & _MAX_BLOCK_BYTES)
        if body.end > file.size:
            raise FileProblem("ends before any audio: the file was cut short in its metadata")
        blocks.append(Chunk(bytes([header >> 24 & 0x7F]), body))
        offset = body.end
        if header >> 31:
            return blocks, offset
    raise FileProblem(f"has more than {MAX_CHUNKS:,} metadata blocks, which no sound recording has")


def _read_comments(block: bytes, metadata: Metadata) -> None:
    for comment in split_comments(block):
        name, _, text = decode_text(comment).partition("=")
        if name.upper() == CHANNEL_MASK_COMMENT and re.fullmatch("0[xX][0-9a-fA-F]{1,8}", text):
            metadata.channel_mask = int(text, 16)
        else:
            metadata.tags.add(name, text)


def _carry(plan: WritePlan, *, md5: bytes) -> list[Chunk]:
    metadata = plan.stream.metadata
    if metadata.family != "flac":
        comments = [f"{name.upper()}={text}".encode() for name, text in plan.common_tags().items()]
        mask, channels = metadata.channel_mask, plan.stream.channels
        if mask is not None and mask != USUAL_CHANNEL_MASKS[channels] and (mask or channels > 2):
            comments.append(f"{CHANNEL_MASK_COMMENT}=0x{mask:04X}".encode())
        return [Chunk(_COMMENTS, join_comments(comments + plan.history_comments()))]
    is_excerpt = plan.excerpt_start is not None
    plan.sound_changes = body_of(plan.file, metadata.chunks[0])[_MD5] != md5
    carried = []
    for block in metadata.chunks:
        if block.id == _COMMENTS:
            carried.append(_own_comments(plan, block))
        elif block.id == b"ID3 " or (is_excerpt and block.id in (_CUESHEET, _APPLICATION)):
            plan.left_behind.append(_NAMES.get(block.id, block.label))
        elif block.id not in (_STREAMINFO, _SEEKTABLE):  # the seek table points into the old audio
            carried.append(block)
    if plan.history and not any(block.id == _COMMENTS for block in carried):
        carried.append(Chunk(_COMMENTS, join_comments(plan.history_comments())))
    return carried


def _own_comments(plan: WritePlan, block: Chunk) -> Chunk:
    comments = split_comments(body_of(plan.file, block))
    kept = plan.own_comments(comments)
    return block if kept == comments else Chunk(_COMMENTS, join_comments(kept))


def _pack(blocks: list[Chunk]) -> Parts:
    parts: Parts = [b"fLaC"]
    for number, block in enumerate(blocks, start=1):
        if len(block.body) > _MAX_BLOCK_BYTES:
            raise FileProblem("the tags are too large for FLAC; name the output .wav")
        is_last = number == len(blocks)
        parts += [struct.pack(">I", is_last << 31 | block.id[0] << 24 | len(block.body)), block.body]
    return parts


def _empty_streaminfo(plan: WritePlan) -> Chunk:
    """libsndfile writes no header until it gets a sample."""
    bits = 8 * WIDTH_BYTES[plan.sample_format.name]
    packed = plan.stream.rate_hz << 44 | (plan.stream.channels - 1) << 41 | (bits - 1) << 36
    return Chunk(_STREAMINFO, struct.pack(">HH6xQ16x", 4096, 4096, packed))
