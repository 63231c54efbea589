"""Whether a file ends where its recording does. Decoders stop silently at a cut or a join."""

import re
import struct

from spade_cli.io.input_file import InputFile
from spade_cli.io.problems import CUT_SHORT, JOINED, MAX_CHUNKS, FileProblem
from spade_cli.io.scratch import BLOCK_BYTES

SECTOR_BYTES = 4096
"""Fewer stray bytes than this after the audio are padding or junk; more are audio that the header missed."""

# How the formats begin that have one header for the whole file. Each is too long to occur by chance.
_OPENINGS = (
    rb"R(?:IFF|IFX|F64)....(?:WAVE|AVI LIST)",
    rb"riff\x2e\x91\xcf\x11",
    rb"FORM....(?:AIFF|AIFC|8SVX|16SV)",
    rb"caff\0\x01\0\0",
    rb"fLaC[\0\x80]\0\0\x22",
    rb"\.snd\0\0......\0\0\0",
    rb"dns\...\0\0.....\0\0\0",
    rb"TTA1\x01\0.\0",
    rb"MAC ..\0\0\x34\0\0\0",
    rb"\x1a\x45\xdf\xa3.{1,40}(?:matroska|webm)",
    rb"FLV\x01.\0\0\0\x09",
    rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",  # ASF, which holds WMA and WMV
    rb"#!AMR(?:-WB)?\n[\0-\x7c]",
    rb"NIST_1A\n",
    rb"Creative Voice File",
)
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_HEAD_BYTES = 1024
_TRANSPORT_PACKETS = ((188, 0), (192, 4))  # their size, and where the sync byte lies


def refuse_joined(file: InputFile, *, start: int = 0, search_from: int | None = None) -> None:
    """Look for another header like the one at `start`, as `cat` leaves it."""
    head = file.read(start, _HEAD_BYTES)
    opening = next((each for each in _OPENINGS if re.match(each, head, re.DOTALL)), None)
    if opening is None:
        return
    for offset in range(search_from or start + 1, file.size, BLOCK_BYTES):
        if re.search(opening, file.read(offset, BLOCK_BYTES + _HEAD_BYTES), re.DOTALL):
            raise FileProblem(JOINED)


def check_end(file: InputFile) -> None:
    """Compare the size of a video or M4A with the one that its container states or implies."""
    head = file.read(0, _HEAD_BYTES)
    if head[4:8] == b"ftyp":
        _check_boxes(file)
    elif _least_size(head, file.size) > file.size:
        file.warn(CUT_SHORT)


def warn_of_stray_bytes(file: InputFile, count: int) -> None:
    file.warn(f"ignoring {count:,} bytes at the end of the file that are not part of its audio")


def is_appended_tag(file: InputFile, offset: int) -> bool:
    """Taggers made for MP3 append their tags to any file."""
    start = file.read(offset, 9).removeprefix(b"\0")
    is_old_tag = start.startswith(b"TAG") and file.size - offset in (128, 129)
    return is_old_tag or start.startswith((b"ID3\x02", b"ID3\x03", b"ID3\x04", b"APETAGEX"))


def _transport_packet_bytes(head: bytes) -> int | None:
    return next((size for size, sync in _TRANSPORT_PACKETS if head[sync::size][:3] == b"GGG"), None)


def _least_size(head: bytes, size: int) -> float:
    if head[:4] == b"RIFF" and head[8:12] == b"AVI " and head[4:8] != b"\xff" * 4:
        return 8 + int.from_bytes(head[4:8], "little")
    if head[:3] == b"FLV" and (stated := re.search(rb"\x08filesize\0(.{8})", head, re.DOTALL)):
        return float(struct.unpack(">d", stated[1])[0])
    if (at := head.find(_ASF_FILE_PROPERTIES)) > 0:
        return int.from_bytes(head[at + 40 : at + 48], "little")
    if packet_bytes := _transport_packet_bytes(head):
        return size + -size % packet_bytes
    return 0


def _check_boxes(file: InputFile) -> None:
    """MP4's top level. A search for its opening would also find the previews that cameras embed."""
    offset = 0
    for _ in range(100 * MAX_CHUNKS):  # a fragmented file has two boxes for every second or so
        header = file.read(offset, 16)
        size, name = int.from_bytes(header[:4]), header[4:8]
        if offset and name == b"ftyp":
            raise FileProblem(JOINED)
        if size == 1:
            size = int.from_bytes(header[8:])
        if not size and name.isalpha():  # the box runs to the end of the file
            return
        if size < 8 or offset + size > file.size:
            break
        offset += size
    if name in (b"mdat", b"moov", b"moof"):
        file.warn(CUT_SHORT)
    elif file.size - offset >= SECTOR_BYTES:
        warn_of_stray_bytes(file, file.size - offset)
