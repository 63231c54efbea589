"""One thing that a file holds, and the kinds of tags that several containers share."""

from collections.abc import Iterator
from typing import NamedTuple

from spade_cli.io.input_file import InputFile, Span
from spade_cli.io.metadata import id3
from spade_cli.io.metadata.replay_gain import is_measurement
from spade_cli.io.metadata.tags import is_bookkeeping

_LONGEST_NAME = 40


class Item(NamedTuple):
    name: str
    """For the user."""
    content: object
    """Equal if the thing is the same."""
    place: object = None
    """Where it must be, if that matters."""
    is_annotation: bool = False
    """It means something in any container, and ffprobe may not show it."""
    text: str | None = None


def digest(file: InputFile, span: Span) -> bytes:
    import hashlib  # it loads OpenSSL, and a plain WAV file does without

    hashed = hashlib.sha256()
    for block in file.blocks(span):
        hashed.update(block)
    return hashed.digest()


def tag(name: str, content: object, place: object = None) -> Iterator[Item]:
    """A named value, unless new sound outdates it."""
    if not (is_measurement(name) or is_bookkeeping(name)):
        shown = "".join(letter if letter.isprintable() else "?" for letter in name[:_LONGEST_NAME])
        yield Item(shown or "a tag without a name", content, (place, name.lower()))


def stray_bytes(file: InputFile, span: Span) -> Iterator[Item]:
    if any(block.strip(b"\0") for block in file.blocks(span)):
        yield Item(f"{span.size:,} bytes of unknown data", digest(file, span))


def id3_tags(file: InputFile, span: Span) -> Iterator[Item]:
    """The frames of the tags that fill `span`."""
    while span.size and (size := min(id3.tag_bytes(file.read(span.offset, id3.HEADER_BYTES)), span.size)):
        whole = Span(span.offset, size)
        if not id3.is_legible(data := file.load(whole)):
            yield Item("ID3", digest(file, whole))
        for name, _, stored in id3.named_frames(data):
            yield from tag(name or "ID3", stored, "ID3")
        span = span.skip(size)
    yield from stray_bytes(file, span)
