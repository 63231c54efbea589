"""Reads the files of weights. np.load takes several times as long over them, and every run would wait."""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_END = struct.Struct("<10xH4xI2x")  # of a zip file: how many members it has, and where they are listed
_LISTED = struct.Struct("<10xH8xI4x3H8xI")  # compression, size, lengths of three fields, place
_LOCAL = struct.Struct("<26x2H")  # lengths of two fields
_HEADER = re.compile(rb"'descr': '(.+?)', 'fortran_order': (True|False), 'shape': \((.*?)\).*\n")
_CACHE_LINE = 64


def read_npz(path: Path) -> dict[str, NDArray[Any]]:
    """What np.savez or np.savez_compressed wrote. The arrays are read-only."""
    data, arrays = memoryview(path.read_bytes()), {}
    count, at = _END.unpack(data[-_END.size :])
    for _ in range(count):
        is_deflated, size, *lengths, place = _LISTED.unpack_from(data, at)
        name = str(data[at + _LISTED.size :][: lengths[0]], "utf-8").removesuffix(".npy")
        at += _LISTED.size + sum(lengths)
        member = data[place + _LOCAL.size + sum(_LOCAL.unpack_from(data, place)) :][:size]
        arrays[name] = _array(zlib.decompress(member, -zlib.MAX_WBITS) if is_deflated else member)
    return arrays


def aligned(values: NDArray[Any]) -> NDArray[np.float32]:
    """A copy that begins on a cache line, so that none of the kernel's loads straddles two."""
    room = np.empty(4 * values.size + _CACHE_LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE
    copy = room[start : start + 4 * values.size].view(np.float32).reshape(values.shape)
    copy[...] = values
    return copy


def _array(npy: bytes | memoryview) -> NDArray[Any]:
    header = _HEADER.search(npy)
    assert header
    shape = [int(size) for size in header[3].split(b",") if size]
    values = np.frombuffer(npy, header[1].decode(), offset=header.end())
    return values.reshape(shape, order="F" if header[2] == b"True" else "C")
