"""Decoding through ffmpeg, for what nothing else here reads: a phone's M4A, a video's sound."""

import json
import math
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from spade_cli.arrays import Samples
from spade_cli.audio import ffmpeg_log, framing, sample_formats
from spade_cli.audio.container_types import Metadata, Pass, Stream, frames_per_read
from spade_cli.audio.input_file import InputFile
from spade_cli.audio.pcm import Encoding
from spade_cli.audio.problems import CHANGING_SIGNAL, FileProblem, check_limits
from spade_cli.audio.sample_formats import SampleFormat
from spade_cli.audio.scratch import scratch_file
from spade_cli.text import count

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
_GUESSED_LENGTHS = re.compile("aac|e?ac3|amr|avi|dts|loas|mp3|mpeg|mpegts|truehd|voc|wav")
_LENGTH_SLACK_S = 0.3
"""A codec's delay and padding may count in a stated length. More slack would hide a longer loss."""
_LONGEST_UNSTATED_GAPS_S = 3600
_PRIMING_FRAMES = 2048
"""A gap this early is how a fragmented MP4 makes its sound start late, and no cause for a warning."""


def open_stream(file: InputFile, path: Callable[[], Path], *, reason: str) -> Stream:
    """`reason` says why the file came here, for the message if ffmpeg cannot help either."""
    ffmpeg, ffprobe = shutil.which("ffmpeg"), shutil.which("ffprobe")
    if not (ffmpeg and ffprobe):
        raise FileProblem(f"{reason}; with ffmpeg and ffprobe on PATH, M4A, video and more can be read")
    probe = [ffprobe, *_input(path()), "-of", "json", "-show_streams", "-show_format", "-show_chapters"]
    with _running(probe) as (process, output, log):
        report = output.read()
        if process.wait():
            log.catch_up()
            if "moov atom not found" in log.complaint:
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
    framing.check_end(file)
    stated_s = _stated_seconds(found, track)

    def read() -> Pass:
        # A change of signal must fail: ffmpeg would otherwise resample or remix to what came first.
        decoding = ["-nostdin", "-err_detect", "crccheck", "-reinit_filter", "0", *_input(path())]
        shape = ["-map", "0:a:0", "-af", ffmpeg_log.GAP_FILTER, "-f", "f64le", "pipe:1"]
        frames = 0
        with _running([ffmpeg, *decoding, *shape]) as (process, output, log):
            for samples in _with_gaps(file, _decoded(output, channels), log, rate_hz, total_s):
                frames += len(samples)
                yield samples
            status = process.wait()
            log.catch_up()
        if log.signal_changed:
            raise FileProblem(CHANGING_SIGNAL)
        if status:
            raise FileProblem(f"ffmpeg could not decode it ({log.complaint or f'exit status {status}'})")
        if not frames and (total_s or log.complaint):
            bits = track.get("bits_per_raw_sample")
            kind = f"{f'{bits}-bit ' if bits else ''}{track.get('codec_name')} audio"
            raise FileProblem(f"this ffmpeg decodes nothing of its {kind}; convert it with another program")
        if log.complaint:
            file.warn(f"the file is cut short or damaged; using what ffmpeg could decode ({log.complaint})")
        elif frames / rate_hz < stated_s - _LENGTH_SLACK_S:
            file.warn(
                f"the file is cut short or damaged: {frames / rate_hz:.2f} of {stated_s:.2f} s are there"
            )

    total_s = _seconds(track.get("duration")) or _seconds(found.get("format", {}).get("duration"))
    return Stream(
        rate_hz, channels, round(total_s * rate_hz), _sample_format(track), read, _metadata(found, track)
    )


def _decoded(output: IO[bytes], channels: int) -> Iterator[Samples]:
    frame_bytes = _DOUBLES.width_bytes * channels
    while block := output.read(frames_per_read(channels) * frame_bytes):
        yield _DOUBLES.decode(block[: len(block) - len(block) % frame_bytes], channels)


def _with_gaps(
    file: InputFile, chunks: Iterator[Samples], log: ffmpeg_log.Log, rate_hz: int, total_s: float
) -> Iterator[Samples]:
    """Put silence where the timestamps jump, or all that follows would come early."""
    position, filled_s, gaps = 0, 0.0, 0
    for samples in chunks:
        log.catch_up()
        while log.gaps and log.gaps[0][0] < position + len(samples):
            frame, seconds = log.gaps.popleft()
            if filled_s + seconds > (total_s or _LONGEST_UNSTATED_GAPS_S):
                file.warn("the file is damaged: a timestamp lies past its end, and is ignored")
                continue
            before, samples = np.split(samples, [max(frame - position, 0)])
            if len(before):
                yield before
            position, filled_s = position + len(before), filled_s + seconds
            gaps += frame > _PRIMING_FRAMES
            silent, step = round(seconds * rate_hz), frames_per_read(samples.shape[1])
            for start in range(0, silent, step):
                yield np.zeros((min(step, silent - start), samples.shape[1]))
        position += len(samples)
        yield samples
    if gaps:
        file.warn(f"its sound has {count(gaps, 'gap')}, of {filled_s:.2f} s in all, kept as silence")


def _stated_seconds(found: dict[str, Any], track: dict[str, Any]) -> float:
    """How long the track is by the file's own word; 0 if that is unknown or only ffprobe's guess."""
    container = found.get("format", {})
    if _GUESSED_LENGTHS.fullmatch(container.get("format_name", "")):
        return 0
    if container.get("format_name") != "asf" and (seconds := _seconds(track.get("duration"))):
        return seconds
    alone = len(found["streams"]) == 1  # the picture may outlast the sound
    return _seconds(container.get("duration")) - _seconds(track.get("start_time")) if alone else 0


def _seconds(text: str | None) -> float:
    seconds = float(text or 0)
    return seconds if 0 < seconds < math.inf else 0


def _input(path: Path) -> list[str]:
    """With "file:" before it, no name is taken for an option or an address."""
    allowed = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS]
    return ["-v", ffmpeg_log.LEVEL, *allowed, "-i", f"file:{path}"]


@contextmanager
def _running(command: list[str]) -> Iterator[tuple["subprocess.Popen[bytes]", IO[bytes], ffmpeg_log.Log]]:
    """A child with its output and its log. It does not outlive the block."""
    plain = os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"}
    with (
        scratch_file() as log_path,
        log_path.open("wb") as log,
        log_path.open("rb") as log_reader,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, env=plain
        ) as process,
    ):
        try:
            assert process.stdout
            yield process, process.stdout, ffmpeg_log.Log(log_reader)
        finally:
            process.kill()
            process.wait()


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
    if metadata.channel_mask is None and track.get("channel_layout") not in (
        None,
        "unknown",
        "mono",
        "stereo",
    ):
        metadata.tags.add_other("channel layout")
    for other in found["streams"]:
        if other.get("codec_type") == "video":
            metadata.tags.add_other(
                "picture" if other.get("disposition", {}).get("attached_pic") else "video"
            )
    if found.get("chapters"):
        metadata.tags.add_other("chapters")
    return metadata
