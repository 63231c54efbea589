"""File names, counts and times in messages, on a terminal or in a picture."""

import unicodedata
from collections.abc import Iterable

# Controls, line breaks, and the stand-ins for a file name's bytes that are not UTF-8.
_UNSAFE_CATEGORIES = {"Cc", "Zl", "Zp", "Cs"}
_DIRECTION_OVERRIDES = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}


def printable(text: str) -> str:
    r"""Escape what could steer a terminal or forge a line.

    >>> print(printable("naïve\x1b[2J\n.wav"))
    naïve\x1b[2J\n.wav
    """
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNSAFE_CATEGORIES or character in _DIRECTION_OVERRIDES
        else character
        for character in text
    )


def named(name: str, warnings: Iterable[str]) -> list[str]:
    """Each warning with the name of its file, since a command may work on many."""
    return [f"{name}: {warning}" for warning in warnings]


def clock(seconds: float) -> str:
    """A time as `--start` takes it.

    >>> clock(59.9996), clock(3725.5)
    ('1:00.000', '1:02:05.500')
    """
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    hours, minutes = divmod(minutes, 60)
    return (f"{hours}:{minutes:02}" if hours else f"{minutes}") + f":{milliseconds / 1000:06.3f}"


def count(number: int, noun: str) -> str:
    """
    >>> count(1, "file"), count(1200, "file")
    ('1 file', '1,200 files')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
