"""What a recorder or camera noted about a take: its channels' names, and its timecode."""

import re
from typing import TYPE_CHECKING, NamedTuple

from spade_cli.io.containers.bwf import TIME_REFERENCE_OFFSET
from spade_cli.io.containers.chunks import body_of, unpack_at
from spade_cli.io.read.source import Source

if TYPE_CHECKING:
    from fractions import Fraction

    from spade_cli.io.read.media import Track

_LONGEST_NAME = 60
_DAY_S = 86_400


class Slate(NamedTuple):
    channel_names: tuple[str | None, ...] = ()
    start_s: float | None = None
    """Of the first sample, since midnight."""
    frame_rate_hz: "Fraction | None" = None
    drops_frames: bool = False

    def timecode(self, seconds: float) -> str | None:
        """Without a frame rate, the time of day to a millisecond.

        >>> from fractions import Fraction
        >>> Slate((), 3600).timecode(1.5), Slate((), 60, Fraction(30000, 1001), True).timecode(0.07)
        ('01:00:01.500', '00:01:00;02')
        """
        if self.start_s is None:
            return None
        rate_hz = self.frame_rate_hz or 1000
        frame, nominal = int((self.start_s + seconds) * rate_hz + 1e-4), round(rate_hz)
        if self.drops_frames:  # the first numbers of each minute are skipped, but not in every tenth
            dropped = nominal // 15
            tens, rest = divmod(frame, 600 * nominal - 9 * dropped)
            frame += dropped * (9 * tens + max(rest - dropped, 0) // (60 * nominal - dropped))
        whole_s, part = divmod(frame % (_DAY_S * nominal), nominal)
        end = f"{';' if self.drops_frames else ':'}{part:02}" if self.frame_rate_hz else f".{part:03}"
        return f"{whole_s // 3600:02}:{whole_s // 60 % 60:02}:{whole_s % 60:02}{end}"


def slate_of(source: Source) -> Slate:
    if source.stream.track:
        return _of_video(source.stream.track)
    metadata = source.stream.metadata
    bext, ixml = (
        next((body_of(source.file, chunk) for chunk in metadata.chunks if chunk.id == name), b"")
        for name in (b"bext", b"iXML")
    )
    text, names = ixml.decode(errors="replace"), {}
    for number, track in enumerate(text.split("<TRACK>")[1:], start=1):
        names[_field(track, "INTERLEAVE_INDEX").lstrip("0") or str(number)] = _field(track, "NAME")
    channel_names = tuple(names.get(str(channel + 1)) or None for channel in range(source.channels))
    first_frame = unpack_at("<Q", bext, TIME_REFERENCE_OFFSET)[0] if metadata.family == "wav" else 0
    rate_hz = _frame_rate_hz(_field(text, "TIMECODE_RATE"))
    return Slate(
        channel_names if any(channel_names) else (),
        first_frame / source.rate_hz or None,  # editors write zero for none
        rate_hz,
        _may_drop(rate_hz) and _field(text, "TIMECODE_FLAG") == "DF",
    )


def _of_video(track: "Track") -> Slate:
    media = track.media
    stated = (entry.get("tags", {}) for entry in (*media.streams, media.container))
    text = next(filter(None, (tags.get("timecode") or tags.get("TIMECODE") for tags in stated)), "")
    found = re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{1,3})", text)
    rate_hz = _frame_rate_hz(media.pictures[0].get("r_frame_rate", "")) if media.pictures else None
    if not (found and rate_hz) or media.is_unedited:
        return Slate()
    minutes, nominal = 60 * int(found[1]) + int(found[2]), round(rate_hz)
    drops_frames = _may_drop(rate_hz) and found[4] != ":"
    frame = (60 * minutes + int(found[3])) * nominal + int(found[5])
    frame -= drops_frames * (nominal // 15) * (minutes - minutes // 10)
    return Slate((), float(frame / rate_hz) + (track.offset_s() or 0), rate_hz, drops_frames)


def _field(xml: str, name: str) -> str:
    """No XML parser: recorders write bare ampersands, and pad with anything."""
    if not (found := re.search(f"<{name}>([^<]*)<", xml)):
        return ""
    from html import unescape

    return " ".join(unescape(found[1][: 8 * _LONGEST_NAME]).split())[:_LONGEST_NAME]


def _frame_rate_hz(text: str) -> "Fraction | None":
    if not re.fullmatch(r"\d{1,6}(/[1-9]\d{0,5})?", text):
        return None
    from fractions import Fraction  # slow to import

    rate_hz = Fraction(text)
    return rate_hz if 1 <= rate_hz <= 1000 else None


def _may_drop(rate_hz: "Fraction | None") -> bool:
    return rate_hz is not None and round(rate_hz) in (30, 60)
