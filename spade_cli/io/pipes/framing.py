"""What a pipe's bytes mean: raw samples, or a WAV whose sizes may be unknown or wrong."""

import struct
from collections.abc import Iterator
from typing import Literal, NamedTuple

from spade_cli.io.containers import wav_format
from spade_cli.io.containers.pcm import Encoding, Kind
from spade_cli.io.pipes.intake import Intake
from spade_cli.io.problems import MAX_PARSED_BYTES, FileProblem

RAW_ENCODINGS: dict[str, tuple[Kind, int]] = {
    "s16le": ("signed", 2),
    "s24le": ("signed", 3),
    "s32le": ("signed", 4),
    "f32le": ("float", 4),
}
UNKNOWN_SIZE = 0xFFFF_FFFF
_TO_WAV = "ffmpeg -i IN -f wav -"


class WavHead(NamedTuple):
    byte_order: Literal["little", "big"]
    chunks: list[tuple[bytes, bytes]]  # those before the audio, each with its name
    audio_bytes: int  # as stated
    trailing_bytes: int  # after the audio, as stated


class Framing(NamedTuple):
    rate_hz: int
    channels: int
    encoding: Encoding
    valid_bits: int = 0
    wav: WavHead | None = None

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.encoding.width_bytes


def read_wav_head(intake: Intake) -> Framing:
    """Read up to the first sample."""
    opening = intake.read_exactly(12)
    if not opening:
        raise FileProblem("is empty; did the program before spade fail?")
    if opening[:4] not in (b"RIFF", b"RIFX", b"RF64") or opening[8:] != b"WAVE":
        raise FileProblem(f"is not WAV; for raw samples give --raw, --rate and --channels, or use {_TO_WAV}")
    order: Literal["little", "big"] = "big" if opening[:4] == b"RIFX" else "little"
    chunks, position = [], len(opening)
    while True:
        header = intake.read_exactly(8)
        name, size = header[:4], int.from_bytes(header[4:], order)
        position += 8
        if len(header) < 8:
            raise FileProblem("ends within its WAV header")
        if name == b"data":
            break
        if (position := position + size + size % 2) > MAX_PARSED_BYTES:
            raise FileProblem("is damaged: its WAV header does not lead to any audio")
        chunks.append((name, intake.read_exactly(size + size % 2)[:size]))
    bodies, total = dict(chunks), int.from_bytes(opening[4:8], order)
    if len(bodies.get(b"ds64", b"")) >= 16:
        total, size = struct.unpack_from("<QQ", bodies[b"ds64"])
    if len(bodies.get(b"fmt ", b"")) < 16:
        raise FileProblem("is damaged: its WAV header does not tell the format")
    found = wav_format.parse_format(bodies[b"fmt "], big_endian=order == "big")
    head = WavHead(order, chunks, size, trailing_bytes=8 + total - position - size)
    return Framing(found.rate_hz, found.channels, _encoding(found), found.valid_bits, head)


def _encoding(found: wav_format.WavFormat) -> Encoding:
    kind, width = wav_format.UNCOMPRESSED_KINDS.get(found.codec), -(-found.bits // 8)
    if kind is None:
        raise FileProblem(f"is a compressed WAV; decode it with {_TO_WAV}")
    if found.frame_bytes != width * found.channels:
        raise FileProblem(
            f"{found.channels} channels of {found.bits} bits do not make its frames of {found.frame_bytes} "
            "bytes; with arecord, ask for S24_3LE or S32_LE"
        )
    return Encoding("unsigned" if kind == "signed" and width == 1 else kind, width, found.big_endian)


def audio_bytes(intake: Intake, head: WavHead | None, trailer: bytearray) -> Iterator[bytes]:
    """To the end of the input, whatever the header says, unless chunks follow just where it says so.

    Those go into `trailer`.
    """
    if head and 0 < head.trailing_bytes < MAX_PARSED_BYTES:
        left = head.audio_bytes
        while left and (data := intake.read(left)):
            left -= len(data)
            yield data
        pad = head.audio_bytes % 2
        beyond = intake.read_exactly(pad + 8)
        name, size = beyond[pad : pad + 4], int.from_bytes(beyond[pad + 4 :], head.byte_order)
        is_chunk = len(name) == 4 and all(32 <= byte < 127 for byte in name) and size < head.trailing_bytes
        if is_chunk or len(beyond) == pad:
            trailer += beyond[pad:] + intake.read_exactly(head.trailing_bytes - len(beyond))
            if intake.read(1):
                raise FileProblem("goes on after the end of its WAV; join recordings with ffmpeg or sox")
            return
        yield beyond
    yield from iter(intake.read, b"")
