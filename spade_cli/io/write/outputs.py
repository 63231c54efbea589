"""The containers that can be written, and what each can hold."""

import os
from collections.abc import Callable, Container
from contextlib import AbstractContextManager, suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from spade_cli.errors import UsageError
from spade_cli.io import sample_formats
from spade_cli.io.containers.container_types import Stream, Write, WritePlan
from spade_cli.io.containers.framing import SECTOR_BYTES
from spade_cli.io.problems import MAX_CHANNELS, MAX_RATE_HZ, FileProblem
from spade_cli.io.sample_formats import FORMAT_NAMES, UNCOMPRESSED, SampleFormat

CODEC_MARGIN_DB = 1.0
"""Left free for a lossy codec's overshoot. With less, a video's sound must often be coded twice."""

Writer = Callable[[WritePlan], AbstractContextManager[Write]]


class OutputKind(NamedTuple):
    name: str
    write: Writer
    formats: tuple[str, ...] = tuple(UNCOMPRESSED)
    """Empty for a lossy codec."""
    max_channels: int = MAX_CHANNELS
    rates_hz: Container[int] = range(1, MAX_RATE_HZ + 1)
    compressed: bool = False

    def check_format_name(self, name: str, format: str) -> None:
        if format not in FORMAT_NAMES:
            raise UsageError(f"unknown format {format!r}; choose from {', '.join(FORMAT_NAMES)}")
        if format != "same" and format not in self.formats:
            remedy = "use --format pcm24" if self.formats else "leave --format out"
            raise UsageError(
                f"{name}: {self.name} cannot hold {format} samples; {remedy}, or name the output .wav"
            )

    def choose_format(self, stream: Stream, format: str) -> SampleFormat:
        if stream.channels > self.max_channels:
            raise FileProblem(f"{self.name} cannot hold {stream.channels} channels; name the output .wav")
        if stream.rate_hz not in self.rates_hz:
            raise FileProblem(
                f"{self.name} cannot hold a sample rate of {stream.rate_hz} Hz; name the output .wav"
            )
        if not self.formats:
            return sample_formats.lossy(self.name.lower())
        wanted = stream.sample_format.stored_as if format == "same" else format
        if wanted in self.formats:
            return UNCOMPRESSED[wanted]
        deepest = UNCOMPRESSED[self.formats[-1]]
        if stream.sample_format.lossy or sample_formats.holds(deepest, stream.sample_format):
            return deepest
        raise FileProblem(
            f"{self.name} cannot hold the input's {wanted} samples; "
            f"use --format {deepest.name}, or name the output .wav"
        )


class _FlacRates:
    """The rates that the header of a FLAC frame can state. The encoder refuses all others."""

    def __contains__(self, rate_hz: object) -> bool:
        return rate_hz in range(1 << 16) or rate_hz in range(0, 10 << 16, 10)


def _late(module: str, **options: object) -> Writer:
    """A container's writer, imported only when it is used."""
    return lambda plan: import_module(f"spade_cli.io.containers.{module}").write(plan, **options)


WAV = OutputKind("WAV", _late("wav"))
_AIFF = OutputKind("AIFF", _late("aiff"))
_VORBIS = OutputKind("Vorbis", _late("ogg"), (), 255, range(8000, 192_001), compressed=True)
_MP3_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
KINDS = {
    ".wav": WAV,
    ".wave": WAV,
    ".bwf": WAV,
    ".rf64": OutputKind("RF64", _late("wav", form="RF64")),
    ".w64": OutputKind("Wave64", _late("wav", form="Wave64")),
    ".aif": _AIFF,
    ".aiff": _AIFF,
    ".aifc": OutputKind("AIFF-C", _late("aiff", aifc=True)),
    ".caf": OutputKind("CAF", _late("caf")),
    ".flac": OutputKind("FLAC", _late("flac"), ("pcm8", "pcm16", "pcm24"), 8, _FlacRates(), compressed=True),
    ".ogg": _VORBIS,
    ".oga": _VORBIS,
    ".opus": OutputKind("Opus", _late("ogg"), (), 8, (8000, 12000, 16000, 24000, 48000), compressed=True),
    ".mp3": OutputKind("MP3", _late("mp3"), (), 2, _MP3_RATES_HZ, compressed=True),
}

MUXED_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".m4a", ".m4b", ".mka")
"""Written through ffmpeg, by the package `video`."""
CONTAINER_CHOICES = ("same", "wav", "flac")

_OTHER_SOUND_SUFFIXES = (
    *(".au", ".snd", ".sph", ".voc", ".mp2", ".mpa", ".avr", ".8svx", ".paf", ".sds", ".wve"),
    *(".m4r", ".aac", ".wma", ".amr", ".awb", ".3ga", ".ac3", ".eac3", ".dts", ".thd"),
    *(".wv", ".ape", ".tta", ".tak", ".shn", ".mpc", ".weba", ".spx", ".dsf", ".dss", ".oma", ".ra"),
)
_OTHER_VIDEO_SUFFIXES = (
    *(".3gp", ".3g2", ".avi", ".wmv", ".asf", ".flv", ".f4v"),
    *(".ts", ".mts", ".m2ts", ".m2t", ".mpg", ".mpeg", ".vob", ".mxf", ".dv", ".ogv", ".rm"),
)
_ALSO_TYPESCRIPT = (".ts", ".mts")
AUDIO_SUFFIXES = frozenset({*KINDS, *MUXED_SUFFIXES, *_OTHER_SOUND_SUFFIXES, *_OTHER_VIDEO_SUFFIXES})
"""In lower case."""


def is_named_as_audio(path: Path) -> bool:
    """Whether a search of a folder takes this file."""
    suffix = path.suffix.lower()
    if suffix in _ALSO_TYPESCRIPT:
        with suppress(OSError), path.open("rb") as file:
            return b"\0" in file.read(SECTOR_BYTES)
    return suffix in AUDIO_SUFFIXES


def is_muxed(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in MUXED_SUFFIXES


def may_be_lossy(path: str | os.PathLike[str]) -> bool:
    return is_muxed(path) or not KINDS.get(Path(path).suffix.lower(), WAV).formats


def output_suffix(path: str | os.PathLike[str], container: str | None = None) -> str:
    """The extension of an input's output in a batch: by default its own, if that is a lossless format.

    >>> output_suffix("take.FLAC"), output_suffix("memo.m4a"), output_suffix("song.mp3")
    ('.FLAC', '.wav', '.wav')
    >>> [output_suffix(name, "same") for name in ("clip.MOV", "song.mp3", "tape.avi", "memo.wma")]
    ['.MOV', '.mp3', '.mkv', '.wav']
    """
    suffix = Path(path).suffix
    kind = KINDS.get(suffix.lower())
    if container is None:
        return suffix if kind and kind.formats else ".wav"
    if container != "same":
        return f".{container}"
    if kind or is_muxed(path):
        return suffix
    return ".mkv" if suffix.lower() in _OTHER_VIDEO_SUFFIXES else ".wav"
