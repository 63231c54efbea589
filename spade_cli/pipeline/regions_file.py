"""The places in a file of Audacity's labels, of Reaper's regions, or of times that someone typed."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from spade_cli.errors import SpadeError, UsageError

MOST_LINES = 1_000_000
_LONGEST_LINE = 1 << 16
_TIME = re.compile(r"(\d{1,9}(:[0-5]?\d){0,2}([.,]\d*)?|[.,]\d+|\d\.?\d*e[-+]?\d\d?)\s*s?", re.IGNORECASE)
_TYPED = re.compile(r"(\d[\d:.,]*s?|\.\d+)(?:\s*(?:[-–—]|to\b)\s*|\s+)(\d[\d:.,]*s?|\.\d+)(?:\s.*)?")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #REF!
_REAPER_ID = re.compile(r"[RM]\d+")
_START = re.compile(r"(start|begin|from|in)([ _]?(time|s|sec|seconds|\(s\)))?")
_END = re.compile(r"(end|stop|to|out)([ _]?(time|s|sec|seconds|\(s\)))?")
_RULER = "set Reaper's ruler to Minutes:Seconds and export again"


class TimeSpan(NamedTuple):
    start_s: float
    end_s: float
    origin: str
    """Where the user wrote it, for messages."""


class _Header(NamedTuple):
    delimiter: str
    start: int
    end: int
    width: int


def span_of(start: str, end: str, origin: str) -> TimeSpan:
    """
    >>> span_of("1:30,5", "92", "here")
    TimeSpan(start_s=90.5, end_s=92.0, origin='here')
    """
    span = TimeSpan(_seconds(start, origin), _seconds(end, origin), origin)
    if span.end_s < span.start_s:
        raise UsageError(f"{origin}: ends at {end}, before its start at {start}")
    return span


def read_regions(path: str) -> Iterator[TimeSpan]:
    """Points, such as Reaper's markers, come as spans of no length."""
    header, has_begun = None, False
    for number, line in _records(_lines(path)):
        origin = f"{path}, line {number}"
        if not line.strip(' \t,;"\xa0') or line.lstrip('" ').startswith("\\"):  # Audacity's frequencies
            continue
        if found := _header(line):
            header = found
        elif not _COMMENT.match(line):
            start, end = _under(header, line, origin) if header else _bare(line, origin)
            is_title = not (has_begun or header or start[:1].isdigit() or any(map(_TIME.match, (start, end))))
            if not is_title:
                has_begun = True
                yield span_of(start, end or start, origin)


def _lines(path: str) -> list[str]:
    """All are counted before any is parsed, so that too many are refused at once."""
    lines: list[str] = []
    try:
        with Path(path).open("rb") as file:
            is_wide = file.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            # Only the times are read, so the names' encoding does not matter.
            with io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", errors="replace") as text:
                while line := text.readline(_LONGEST_LINE):
                    if "\0" in line or len(line) == _LONGEST_LINE:
                        raise UsageError(f"{path}: is not text; --regions reads exported labels or regions")
                    if len(lines) == MOST_LINES:
                        raise UsageError(f"{path}: has over {MOST_LINES:,} lines, too many for --regions")
                    lines.append(line.rstrip("\n\x1a").lstrip("\ufeff"))
    except OSError as error:
        raise SpadeError(f"{path}: cannot read the regions: {error.strerror}") from error
    return lines


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each line with its number. A spreadsheet's quoted name may go on in the next."""
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        is_open = line.count('"') % 2 and re.match(r'"?[RM]\d+"?[,;]"', line)
        if is_open and number < len(lines) and not _REAPER_ID.match(lines[number].lstrip('"')):
            line += " " + next(numbered)[1]
        yield number, line


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:_LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _header(line: str) -> _Header | None:
    for delimiter in () if line[:1].isdigit() else "\t;,":
        names = _cells(line.lower(), delimiter)
        starts, ends = ([at for at, name in enumerate(names) if it.fullmatch(name)] for it in (_START, _END))
        if starts and ends:
            return _Header(delimiter, starts[0], ends[0], len(names))
    return None


def _under(header: _Header, line: str, origin: str) -> tuple[str, str]:
    cells = _cells(line, header.delimiter)
    if header.delimiter == "," and any(cells[header.width :]):
        raise UsageError(
            f"{origin}: has more commas than the header; write decimals with a point, and quote names"
        )
    cells += [""] * header.width
    return cells[header.start], cells[header.end]


def _bare(line: str, origin: str) -> tuple[str, str]:
    """The start and end on a line that no header explains."""
    line = line.strip(" ")
    if typed := _TYPED.fullmatch(line.partition("\t")[0].strip()):
        return typed[1].rstrip(","), typed[2].rstrip(",")
    delimiter = next((each for each in "\t;" if each in line), ",")
    cells = [*_cells(line, delimiter), "", "", ""]
    if _REAPER_ID.fullmatch(cells[0]):
        return _under(_Header(delimiter, 2, 3, 6), line, origin)
    if delimiter == "," and '"' not in line and re.match(r"[\d:]+,\d+,[\d:]+(,|$)", line):
        raise UsageError(f"{origin}: its commas may be decimal or not; write the times as 1.5-2.5")
    return cells[0], cells[1]


def _seconds(text: str, origin: str) -> float:
    if not (found := _TIME.fullmatch(text.strip())):
        if re.fullmatch(r"\d+\.\d+\.\d+", text):
            raise UsageError(f"{origin}: {text} is in measures and beats; {_RULER}")
        if re.fullmatch(r"\d+:\d+:\d+[:;]\d+", text):
            raise UsageError(f"{origin}: {text} counts frames at an unknown rate; write seconds, or {_RULER}")
        raise UsageError(f"{origin}: {text[:40]!r} is no time; write seconds, MM:SS or HH:MM:SS")
    parts = reversed(found[1].replace(",", ".").split(":"))
    return math.fsum(float(part) * 60**place for place, part in enumerate(parts))
