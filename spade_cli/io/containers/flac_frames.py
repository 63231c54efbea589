"""What a FLAC file's coded blocks say of themselves. libsndfile goes by the file's header alone."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from spade_cli.io.input_file import InputFile, Span
from spade_cli.io.problems import CHANGING_SIGNAL, FileProblem
from spade_cli.io.scratch import BLOCK_BYTES

_MAX_HEADER_BYTES = 16
_MAX_BLOCK_BYTES = 1 << 21  # 65,535 frames of 8 channels in 32 bits
_NUMBERED_BY_SAMPLE = 0xF9
_FRAMES_FOR_CODE = (0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << power for power in range(8)))


class CodedBlock(NamedTuple):
    offset: int
    start: int
    frames: int
    signal: tuple[bytes, int, int]
    """The codes for the rate, channels and depth, which must not change along the file."""

    @property
    def stop(self) -> int:
        return self.start + self.frames


def last_block(file: InputFile, audio_start: int, *, fixed_frames: int | None) -> CodedBlock | None:
    """`fixed_frames` is the length of all blocks, if they have one. Refuses a signal that changes."""
    blocks = _candidates(file, audio_start, fixed_frames)
    first = next(blocks, None)
    if first is None or first.offset != audio_start:
        return None
    last = first
    # Coded samples mimic a header now and then, but not one that continues another.
    for previous, block in pairwise(chain([first], blocks)):
        if block.signal != first.signal:
            if (block.start, block.signal) == (previous.stop, previous.signal):
                raise FileProblem(CHANGING_SIGNAL)
        elif block.start in (last.stop, previous.stop):
            last = block
    return last


def ends_with_a_block(file: InputFile, audio: Span) -> bool:
    """Whether the last bytes are a block with its checksum, and at most zeros after it."""
    size = min(audio.size, _MAX_BLOCK_BYTES)
    data = file.read(audio.end - size, size)
    at = len(data)
    for _ in range(8):  # coded samples mimic a header now and then
        while (at := data.rfind(file.read(audio.offset, 2), 0, at)) >= 0:
            if _parse(data[at : at + _MAX_HEADER_BYTES].ljust(_MAX_HEADER_BYTES), 0, 1):
                break
        if at < 0:
            break
        crc = 0
        for byte in data[at:]:
            crc = crc << 8 & 0xFFFF ^ _CRC16[crc >> 8 ^ byte]
        if not crc:
            return True
    return not data


def _candidates(file: InputFile, audio_start: int, fixed_frames: int | None) -> Iterator[CodedBlock]:
    sync = file.read(audio_start, 2)
    if sync not in (b"\xff\xf8", b"\xff\xf9"):
        return
    # Before the sync code could say so, blocks of varying length were numbered by sample all the same.
    step = 1 if sync[1] == _NUMBERED_BY_SAMPLE else fixed_frames or 1
    for offset in range(audio_start, file.size, BLOCK_BYTES):
        data = file.read(offset, BLOCK_BYTES + _MAX_HEADER_BYTES).ljust(BLOCK_BYTES + _MAX_HEADER_BYTES)
        for found in re.compile(sync).finditer(data, 0, BLOCK_BYTES + 1):
            at = found.start()
            if block := _parse(data[at : at + _MAX_HEADER_BYTES], offset + at, step):
                yield block


def _parse(header: bytes, offset: int, step: int) -> CodedBlock | None:
    """None if the checksum shows that this is no header. The block's number is coded as in UTF-8."""
    leading_ones = 8 - (header[4] ^ 0xFF).bit_length()
    number_end = 4 + max(leading_ones, 1)
    length_code, rate_code = divmod(header[2], 16)
    length_end = number_end + {6: 1, 7: 2}.get(length_code, 0)
    end = length_end + {12: 1, 13: 2, 14: 2}.get(rate_code, 0)
    crc = 0
    for byte in header[: end + 1]:
        crc = _CRC8[crc ^ byte]
    if crc:
        return None
    number = header[4] & 0x7F >> leading_ones
    for byte in header[5:number_end]:
        number = number << 6 | byte & 0x3F
    frames = _FRAMES_FOR_CODE[length_code] or int.from_bytes(header[number_end:length_end]) + 1
    channels = header[3] // 16 + 1 if header[3] < 0x80 else 2  # the rest are ways to code a pair
    rate = bytes([rate_code]) + header[length_end:end]
    return CodedBlock(offset, number * step, frames, (rate, channels, header[3] & 0x0F))


def _crc_of(byte: int, polynomial: int) -> int:
    bits = polynomial.bit_length() - 1
    crc = byte << bits - 8
    for _ in range(8):
        crc = crc << 1 ^ (polynomial if crc >> bits - 1 else 0)
    return crc


_CRC8 = bytes(_crc_of(byte, 0x107) for byte in range(256))
_CRC16 = [_crc_of(byte, 0x18005) for byte in range(256)]
