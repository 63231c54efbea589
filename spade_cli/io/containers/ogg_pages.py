"""Ogg's pages, and the lengths that they state."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from spade_cli.io.input_file import InputFile, Span
from spade_cli.io.problems import MAX_PARSED_BYTES

_CONTINUES_PACKET, BEGINS_STREAM, ENDS_STREAM = 1, 2, 4
_MAGIC = b"OggS\0"
_HEADER_BYTES = 27
_SEARCH_BYTES = 1 << 16
_GRANULE, _CHECKSUM = slice(6, 14), slice(22, 26)
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Page(NamedTuple):
    offset: int
    flags: int
    granule: int
    """The samples up to the end of the last packet that ends here, or -1 if none does."""
    lacing: bytes
    body: Span
    serial: int

    def load(self, file: InputFile) -> bytes:
        return file.read(self.offset, self.body.end - self.offset)


def pages(file: InputFile) -> Iterator[Page]:
    """All whole pages, also those behind bytes that are none."""
    offset = 0
    while len(header := file.read(offset, _HEADER_BYTES + 255)) >= _HEADER_BYTES:
        if not header.startswith(_MAGIC):
            found = file.read(offset, _SEARCH_BYTES + len(_MAGIC)).find(_MAGIC)
            offset += found if found > 0 else _SEARCH_BYTES
            continue
        lacing = header[_HEADER_BYTES:][: header[26]]
        body = Span(offset + _HEADER_BYTES + header[26], sum(lacing))
        if body.end > file.size:
            return
        granule, serial = struct.unpack_from("<qI", header, _GRANULE.start)
        yield Page(offset, header[5], granule, lacing, body, serial)
        offset = body.end


def packets(file: InputFile) -> Iterator[tuple[Page, list[bytes]]]:
    """Each page with the packets that end on it, in a file of one stream."""
    unfinished = bytearray()
    for page in pages(file):
        body, offset, finished = file.load(page.body), 0, []
        for size in page.lacing:
            if len(unfinished) <= MAX_PARSED_BYTES:
                unfinished += body[offset : offset + size]
            offset += size
            if size < 255:
                finished.append(bytes(unfinished))
                unfinished.clear()
        yield page, finished


def is_intact(page: bytes) -> bool:
    """Decoders silently drop a page with a wrong checksum."""
    return page[_CHECKSUM] == _checksum(page)


def restamped(page: bytes, granule: int) -> bytes:
    """The page with another granule position, and the checksum that fits it."""
    changed = bytearray(page)
    changed[_GRANULE] = struct.pack("<Q", granule % 2**64)
    changed[_CHECKSUM] = _checksum(bytes(changed))
    return bytes(changed)


def packed(lacing: bytes, body: bytes, *, flags: int, granule: int, serial: int, number: int) -> bytes:
    header = _MAGIC + struct.pack("<BqIIIB", flags, granule, serial, number, 0, len(lacing))
    return restamped(header + lacing + body, granule)


def header_pages(headers: list[bytes]) -> Iterator[tuple[bytes, bytes, int, int]]:
    """The lacing, body, flags and granule of pages for a stream's first packets. Each starts a page."""
    for number, packet in enumerate(headers):
        lacing = b"\xff" * (len(packet) // 255) + bytes([len(packet) % 255])
        for at in range(0, len(lacing), 255):
            flags = _CONTINUES_PACKET if at else 0 if number else BEGINS_STREAM
            granule = 0 if at + 255 >= len(lacing) else -1
            yield lacing[at : at + 255], packet[255 * at : 255 * (at + 255)], flags, granule


def _checksum(page: bytes) -> bytes:
    """Ogg's CRC is zlib's, mirrored."""
    mirrored = (page[: _CHECKSUM.start] + bytes(4) + page[_CHECKSUM.stop :]).translate(_BITS_REVERSED)
    return (zlib.crc32(mirrored, 0xFFFF_FFFF) ^ 0xFFFF_FFFF).to_bytes(4).translate(_BITS_REVERSED)
