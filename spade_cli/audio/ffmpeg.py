"""Decoding through ffmpeg, for what nothing else here reads: a phone's M4A, a video's sound."""

import json
import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from spade_cli.audio import sample_formats
from spade_cli.audio.container_types import Metadata, Pass, Stream, frames_per_read
from spade_cli.audio.input_file import InputFile
from spade_cli.audio.pcm import Encoding
from spade_cli.audio.problems import FileProblem, check_limits
from spade_cli.audio.sample_formats import SampleFormat

# Only containers that hold their own audio: a playlist would make ffmpeg open other files or addresses.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dss,dts,dv,eac3,flac,flv,iff,loas,matroska,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nistsphere,nut,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
_LOSSLESS_CODECS = re.compile("pcm_.*|alac|flac|wavpack|ape|tta|tak|truehd|mlp|shorten|wmalossless")
_CHANNEL_MASKS = {
    "2.1": 0xB,
    "3.0": 0x7,
    "4.0": 0x107,
    "quad": 0x33,
    "5.0": 0x37,
    "5.0(side)": 0x607,
    "5.1": 0x3F,
    "5.1(side)": 0x60F,
    "6.1": 0x70F,
    "7.1": 0x63F,
}
_CONTAINER_TAGS = {
    "major_brand",
    "minor_version",
    "compatible_brands",
    "handler_name",
    "vendor_id",
    "language",
    "duration",
}
_DOUBLES = Encoding("float", 8)


def open_stream(file: InputFile, path: Callable[[], Path], *, reason: str) -> Stream:
    """`reason` says why the file came here, for the message if ffmpeg cannot help either."""
    ffmpeg, ffprobe = shutil.which("ffmpeg"), shutil.which("ffprobe")
    if not (ffmpeg and ffprobe):
        raise FileProblem(f"{reason}; with ffmpeg and ffprobe on PATH, M4A, video and more can be read")
    probe = [ffprobe, *_input(path()), "-of", "json", "-show_streams", "-show_format", "-show_chapters"]
    with _running(probe) as (process, output, log):
        report = output.read()
        if process.wait():
            if "moov atom not found" in _first_line(log):
                raise FileProblem(
                    "is an M4A or MP4 file that was cut short or never finished: "
                    "its index is missing, and nothing can be decoded without it"
                )
            raise FileProblem(f"{reason}, and ffmpeg cannot read it either")
    found = json.loads(report.decode(errors="replace"))
    tracks = [track for track in found.get("streams", []) if track.get("codec_type") == "audio"]
    if not tracks:
        raise FileProblem("has no audio track")
    if len(tracks) > 1:
        file.warn(f"only the first of its {len(tracks)} audio tracks is read")
    track = tracks[0]
    rate_hz, channels = int(track.get("sample_rate", 0)), int(track.get("channels", 0))
    if not (rate_hz and channels):
        raise FileProblem(f"{reason}, and ffmpeg finds no audio in it")
    check_limits(rate_hz=rate_hz, channels=channels)
    layout = _layout(track) or f"{channels}c"

    def read() -> Pass:
        # The rate and speakers are pinned because some streams change theirs along the way. A mere count
        # of channels would remix them into ffmpeg's favourite layout. New timestamps prevent complaints.
        filters = f"aformat=sample_fmts=dbl:sample_rates={rate_hz}:channel_layouts={layout},asetpts=N/SR/TB"
        shape = ["-map", "0:a:0", "-af", filters, "-f", "f64le", "pipe:1"]
        frame_bytes = _DOUBLES.width_bytes * channels
        with _running([ffmpeg, "-nostdin", *_input(path()), *shape]) as (process, output, log):
            while block := output.read(frames_per_read(channels) * frame_bytes):
                yield _DOUBLES.decode(block[: len(block) - len(block) % frame_bytes], channels)
            if status := process.wait():
                raise FileProblem(
                    f"ffmpeg could not decode it ({_first_line(log) or f'exit status {status}'})"
                )
            if complaint := _first_line(log):
                file.warn(f"the file is cut short or damaged; using what ffmpeg could decode ({complaint})")

    seconds = float(track.get("duration") or found.get("format", {}).get("duration") or 0)
    frames = round(seconds * rate_hz) if 0 < seconds < math.inf else 0
    return Stream(rate_hz, channels, frames, _sample_format(track), read, _metadata(found, track))


def _input(path: Path) -> list[str]:
    """With "file:" before it, no name is taken for an option or an address."""
    allowed = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS]
    return ["-v", "error", *allowed, "-i", f"file:{path}"]


@contextmanager
def _running(command: list[str]) -> Iterator[tuple["subprocess.Popen[bytes]", IO[bytes], IO[bytes]]]:
    """A child with its output and its log. It does not outlive the block."""
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        try:
            assert process.stdout
            yield process, process.stdout, log
        finally:
            process.kill()
            process.wait()


def _first_line(log: IO[bytes]) -> str:
    log.seek(0)
    line = log.readline(200).decode(errors="replace").strip()
    return line.partition("] ")[2] if line.startswith("[") else line  # without "[aac @ 0x55d0…]"


def _layout(track: dict[str, Any]) -> str:
    """The speakers, if known, as a filter takes them. ffprobe says "quad" or "3 channels (FL+FR+BL)"."""
    found = re.fullmatch(r"(?:\d+ channels \(([A-Z0-9+]+)\)|([\w.()-]+))", track.get("channel_layout", ""))
    return found[1] or found[2] if found and found[0] != "unknown" else ""


def _sample_format(track: dict[str, Any]) -> SampleFormat:
    codec, decoded = track.get("codec_name", "unknown"), track.get("sample_fmt", "").removesuffix("p")
    if codec in ("pcm_mulaw", "pcm_alaw"):
        return sample_formats.ULAW if codec == "pcm_mulaw" else sample_formats.ALAW
    if not _LOSSLESS_CODECS.fullmatch(codec):
        return sample_formats.lossy(codec, stored_as="pcm16" if decoded == "s16" else "float")
    if word_bits := {"u8": 8, "s16": 16, "s32": 32}.get(decoded):
        return sample_formats.pcm(min(int(track.get("bits_per_raw_sample", 0)) or word_bits, word_bits))
    return sample_formats.FLOAT if decoded == "flt" else sample_formats.DOUBLE


def _metadata(found: dict[str, Any], track: dict[str, Any]) -> Metadata:
    metadata = Metadata(channel_mask=_CHANNEL_MASKS.get(track.get("channel_layout", "")))
    for name, text in (track.get("tags", {}) | found.get("format", {}).get("tags", {})).items():
        if name.lower() not in _CONTAINER_TAGS:
            metadata.tags.add(name, text)
    if metadata.channel_mask is None and _layout(track) not in ("", "mono", "stereo"):
        metadata.tags.add_other("channel layout")
    for other in found["streams"]:
        if other.get("codec_type") == "video":
            metadata.tags.add_other(
                "picture" if other.get("disposition", {}).get("attached_pic") else "video"
            )
    if found.get("chapters"):
        metadata.tags.add_other("chapters")
    return metadata
