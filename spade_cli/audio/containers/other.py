"""The rarer containers that libsndfile reads, such as Sun's AU and NIST SPHERE."""

import re

from spade_cli.audio import id3, sndfile
from spade_cli.audio.chunks import unpack_at
from spade_cli.audio.container_types import Stream
from spade_cli.audio.input_file import InputFile, Span

_AU_UNKNOWN_BYTES = 0xFFFF_FFFF
_SPHERE_HEADER_BYTES = 1024


def read(file: InputFile, start: int) -> Stream:
    """`start` is past any ID3 tag that a tagger put in front."""
    stream = sndfile.open_stream(file, file.path)
    if start:
        id3.read(file.load(Span(0, start)), stream.metadata.tags)
        stream.metadata.tags.add_other("any chunks behind its ID3 tag")
    if _is_cut_short(file, stream.frames):
        file.warn("the file is cut short; using what is there")
    return stream


def _is_cut_short(file: InputFile, frames: int) -> bool:
    """libsndfile goes by the file's size without a word."""
    head = file.read(0, _SPHERE_HEADER_BYTES)
    if head.startswith(b".snd"):
        offset, size = unpack_at(">II", head, 4)
        return size != _AU_UNKNOWN_BYTES and offset + size > file.size
    listed = re.match(rb"NIST_1A.*?\nsample_count -i (\d+)", head, re.DOTALL)
    return bool(listed and int(listed[1]) > frames)
