"""The one run of ffmpeg that codes the new sound and copies everything else."""

import math
import os
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from spade_cli.io import Source, programs
from spade_cli.io.metadata.replay_gain import NewLevel
from spade_cli.io.problems import FileProblem
from spade_cli.io.read.media import Entry, Media, start_of
from spade_cli.io.video import tags
from spade_cli.io.video.coding import Coding
from spade_cli.io.video.containers import WRITING, Container
from spade_cli.io.video.streams import COVER_TYPES, WITH_TIMESTAMPS
from spade_cli.text import printable

_OWN_TIMELINE = ("mov", "matroska")
"""Their timestamps are kept. Those of others start anywhere and may jump, so ffmpeg moves them to zero."""
_BROADCAST_TIMELINE = ("mpeg", "mpegts", "ogg")
"""Here zero is the start of the first stream that is used, not of the first that there is."""
_FFMPEG_5 = 59  # its libavformat
_LONGEST_DELAY_FRAMES = 1105  # of an encoder: LAME's
_OPUS_DELAY_HEEDED_SINCE = 60  # ffmpeg 6
"""Earlier ones state Opus's delay in Matroska but leave it out of the timestamps, so it plays early."""
_LIBOPUS_DELAY_S = 0.0065
_TIE_BREAK_S = -0.0001
"""Later ones would round that half millisecond up twice."""


class NewSound(NamedTuple):
    """New samples for a track, waiting in a WAV file."""

    source: Source
    coding: Coding
    path: Path
    frames: int
    level: NewLevel
    trim_db: float = 0.0

    @property
    def trimmed_level(self) -> NewLevel:
        return NewLevel(self.level.gain_db + self.trim_db, self.level.peak * 10 ** (self.trim_db / 20))


def with_streams(
    media: Media, copied: dict[int, str], sounds: list[NewSound], container: Container
) -> list[str]:
    """The arguments that put each sound where its track lay, in the order of streams and in time."""
    tracks = [sound.source.stream.track for sound in sounds if sound.source.stream.track]
    replaced = {track.entry["index"]: number for number, track in enumerate(tracks, start=1)}
    indices = sorted({*copied, *replaced})
    original, zero_s = [*WITH_TIMESTAMPS, *programs.reading(media.path())], _zero_s(media, indices)
    opus_is_early = container.demuxer == "matroska" and media.libavformat_version < _OPUS_DELAY_HEEDED_SINCE
    inputs, input_of = [original], {}
    for sound, track in zip(sounds, tracks, strict=True):
        delay_s = 0.0
        if sound.coding.codec == "opus" and container.demuxer == "matroska":
            delay_s = _LIBOPUS_DELAY_S if opus_is_early else _TIE_BREAK_S
        inputs.append([*_shift(track.start_s - zero_s + delay_s), *sound.coding.reading(sound.path)])
    for track in media.tracks if opus_is_early else ():
        index = track.entry["index"]
        if track.entry.get("codec_name") == "opus" and index in copied.keys() - replaced.keys():
            input_of[index] = len(inputs)
            inputs.append([*_shift(_zero_s(media, [index]) - zero_s + track.opus_pre_skip_s()), *original])
    arguments = ["-copyts"] if media.demuxer in _OWN_TIMELINE else []
    arguments += chain.from_iterable(inputs)
    if media.demuxer in _BROADCAST_TIMELINE and (moved := [*replaced, *input_of]):
        # These must count as used, though they now come from another input.
        arguments += [
            *(word for index in moved for word in ("-map", f"0:{index}")),
            "-c",
            "copy",
            "-f",
            "null",
            "-",
        ]
    for position, index in enumerate(indices):
        entry = media.streams[index]
        if number := replaced.get(index):
            roles = "+".join(role for role, is_set in entry.get("disposition", {}).items() if is_set)
            arguments += [
                *_coded(sounds[number - 1], number, position),
                f"-disposition:{position}",
                roles or "0",
            ]
            arguments += tags.updating(entry, f"-metadata:s:{position}", sounds[number - 1].trimmed_level)
        else:
            arguments += ["-map", f"{input_of.get(index, 0)}:{index}", f"-c:{position}", copied[index]]
            if entry.get("codec_name") == "hevc" and container.demuxer == "mov" != media.demuxer:
                arguments += [f"-tag:{position}", "hvc1"]  # Apple's players refuse ffmpeg's hev1
        arguments += [f"-map_metadata:s:{position}", f"0:s:{index}"]
    # Unless it is asked to map the tags, ffmpeg drops the date.
    arguments += ["-map_metadata", "0", "-map_chapters", "0"]
    arguments += tags.updating(media.container, "-metadata", sounds[0].trimmed_level if sounds else None)
    movie_flags = "+use_metadata_tags" * tags.needs_free_names(media, container)
    movie_flags += "+faststart" * (
        container.demuxer == media.demuxer == "mov" and _has_index_first(media.path())
    )
    if movie_flags:
        arguments += ["-movflags", movie_flags]
    if container.demuxer == "mov" and sounds and media.libavformat_version >= _FFMPEG_5:
        # A late start is otherwise rounded down to whole milliseconds.
        arguments += ["-movie_timescale", str(sounds[0].source.rate_hz)]
    lossy_rates_hz = [sound.source.rate_hz for sound in sounds if sound.coding.sample_format.lossy]
    if container.demuxer == "matroska" and lossy_rates_hz and media.libavformat_version < _FFMPEG_5:
        # Room for the encoder's delay. ffmpeg 4 would make it only after writing the first picture.
        arguments += [
            "-output_ts_offset",
            f"{math.ceil(1000 * _LONGEST_DELAY_FRAMES / min(lossy_rates_hz))}ms",
        ]
    return arguments


def attaching(cover: Entry, path: Path, position: int) -> list[str]:
    """The arguments that make the picture in `path` the output's stream at `position`."""
    kind = COVER_TYPES[cover["codec_name"]]
    name = printable(cover.get("tags", {}).get("filename", f"cover.{kind}"))[:255]
    flag = f"-metadata:s:{position}"
    return ["-attach", f"file:{path}", flag, f"mimetype=image/{kind}", flag, f"filename={name}"]


def alone(sound: NewSound, *filters: str) -> list[str]:
    """The arguments for a file of this sound only, with the tags of its WAV file."""
    return [*sound.coding.reading(sound.path), *_coded(sound, 0, 0, *filters)]


def run(arguments: list[str], container: Container, path: Path, on_seconds: Callable[[float], None]) -> None:
    """`on_seconds` hears how far the output has got, and may raise to stop."""
    output = [*WRITING, "-f", container.muxer, f"file:{path}"]
    with programs.running("ffmpeg", "-progress", "pipe:1", *arguments, *output) as (process, progress, log):
        for line in progress:
            name, _, value = line.strip().partition(b"=")
            if name == b"out_time_us" and value.isdigit():
                on_seconds(int(value) / 1e6)
        status = process.wait()
        log.catch_up()
    if status or log.write_error:  # older versions exit with 0 when the disk fills at the very end
        raise FileProblem(
            f"ffmpeg could not write it ({log.write_error or log.complaint or f'exit status {status}'})"
        )


def _coded(sound: NewSound, input_number: int, position: int, *filters: str) -> list[str]:
    filters += (f"volume={sound.trim_db:.2f}dB",) if sound.trim_db else ()
    trim = [f"-filter:{position}", ",".join(filters)] if filters else []
    return ["-map", f"{input_number}:0", *sound.coding.writing(position), *trim]


def _has_index_first(path: Path) -> bool:
    """Such an MP4 plays while it downloads. Making it so takes one more pass over the output."""
    with path.open("rb") as file:
        while (header := file.read(8))[4:] not in (b"moov", b"mdat") and (
            size := int.from_bytes(header[:4])
        ) >= 8:
            file.seek(size - 8, os.SEEK_CUR)
    return header[4:] == b"moov"


def _shift(seconds: float) -> list[str]:
    return ["-itsoffset", f"{seconds:.6f}"]


def _zero_s(media: Media, used: list[int]) -> float:
    """The input's timestamp that becomes zero."""
    if media.demuxer in _OWN_TIMELINE:
        return 0
    starts = [start_of(media.streams[index]) for index in used if "start_time" in media.streams[index]]
    first_used = min(starts, default=0) if media.demuxer in _BROADCAST_TIMELINE else start_of(media.container)
    return max(first_used, start_of(media.container))
