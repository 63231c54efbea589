"""What ffmpeg says while it decodes: its complaints, and the gaps in a track's timestamps."""

import re
from collections import deque
from typing import IO

LEVEL = "repeat+level+warning"
SHORTEST_GAP_S = 0.05
"""Shorter would take the jitter of a browser's timestamps for gaps; longer would let the sound come early."""

# A filter that changes no sample. Where the timestamps jump ahead of the samples, it prints the frame and
# the gap's seconds. Register 0 holds the sum of the gaps, 1 the previous lag, 2 this lag and 3 this gap.
GAP_FILTER = (
    "asetpts='st(2,if(isnan(T-STARTT),ld(1),T-STARTT-N/SR));st(3,min(ld(2)-ld(1),ld(2)-ld(0)));st(1,ld(2));"
    f"if(gt(ld(3),{SHORTEST_GAP_S}),print(N,24);st(0,ld(0)+print(ld(3),24)));N/SR/TB'"
)
_LINE = re.compile(r"(?:\[[^]]*\] )*?\[(warning|error|fatal|panic)\] (.*)")
_NUMBER = re.compile(r"\d+\.\d{6}")
_DAMAGE_WARNINGS = re.compile("corrupt|CRC|checksum", re.IGNORECASE)
_CHANGE_OF_SIGNAL = re.compile("Changing .*frame properties|(channel|rate) change", re.IGNORECASE)
_WRITE_ERROR = re.compile("Error (writing trailer|closing file)|No space left|quota exceeded|File too large")
_MAX_SHOWN_CHARACTERS = 200


class Log:
    """Follows the file that ffmpeg writes its messages to. A gap is there before the samples after it."""

    def __init__(self, file: IO[bytes]) -> None:
        self.complaint = ""
        """The first sign of damage."""
        self.write_error = ""
        self.signal_changed = False
        self.gaps: deque[tuple[int, float]] = deque()
        """The decoded frames before each gap, and its seconds."""
        self._file, self._unfinished = file, b""
        self._gap_frame: int | None = None

    def catch_up(self) -> None:
        *lines, self._unfinished = (self._unfinished + self._file.read()).split(b"\n")
        for line in lines:
            if found := _LINE.match(line.decode(errors="replace").strip()):
                self._note(*found.groups())

    def _note(self, level: str, text: str) -> None:
        if _NUMBER.fullmatch(text):
            if self._gap_frame is None:
                self._gap_frame = round(float(text))
            else:
                self.gaps.append((self._gap_frame, float(text)))
                self._gap_frame = None
        elif level != "warning" or _DAMAGE_WARNINGS.search(text):
            self.complaint = self.complaint or text[:_MAX_SHOWN_CHARACTERS]
            if _WRITE_ERROR.search(text):
                self.write_error = text.rpartition(": ")[2][:_MAX_SHOWN_CHARACTERS]
            self.signal_changed |= bool(_CHANGE_OF_SIGNAL.search(text))
