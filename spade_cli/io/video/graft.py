"""New sound in an MP4, MOV or M4A that otherwise stays as it is.

The old packets are cut out of the file, the new ones take their places, and the index is updated. So
all that ffmpeg would not copy stays: edit lists, data tracks, and boxes that nobody but a camera knows.
"""

import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spade_cli.io import programs
from spade_cli.io.containers import boxes
from spade_cli.io.containers.boxes import Box, Edit, TopBox
from spade_cli.io.containers.chunks import unpack_at
from spade_cli.io.input_file import InputFile, Span
from spade_cli.io.metadata import replay_gain
from spade_cli.io.problems import FileProblem
from spade_cli.io.read.media import Track, packets
from spade_cli.io.video.movie import Movie

_Integers = NDArray[np.int64]
_MAX_32_BITS = 0xFFFF_FFFF


class NewTrack(NamedTuple):
    """A track's new sound, coded into a file of its own."""

    track: Track
    movie: Movie
    shift_frames: int
    """How much later each sample lies in the new media than in the old."""
    is_same_codec: bool
    keeps_description: bool


class _Splice(NamedTuple):
    old: Span
    new: bytes | Span
    file: InputFile | None = None
    """Where `new` lies, if it is a span."""


def graft(
    movie: Movie, replacements: list[NewTrack], output: BinaryIO, on_share: Callable[[float], None]
) -> None:
    """`movie.index` is changed on the way."""
    sounds = boxes.sound_tracks(movie.index)
    splices: list[_Splice] = []
    chunks = {id(track): _chunk_offsets(track) for track in movie.index.all(b"trak")}
    for replacement in replacements:
        track = sounds[replacement.track.number - 1]
        placed, chunks[id(track)] = _take_over(track, replacement, movie.timescale)
        splices += placed
    splices += list(_resized_headers(movie.top_level, splices))
    index = next(box for box in movie.top_level if box.kind == b"moov")
    old_index = Span(index.header.offset, index.header.size + index.body.size)

    # The offsets depend on the size of the index, which depends on how wide they are.
    packed = b""
    while True:
        ordered = sorted([*splices, _Splice(old_index, packed)], key=lambda splice: splice.old.offset)
        ends = np.array([splice.old.end for splice in ordered], np.int64)
        growth = np.cumsum([0, *(len(splice.new) - splice.old.size for splice in ordered)], dtype=np.int64)
        for track in movie.index.all(b"trak"):
            offsets = chunks[id(track)]
            _set_chunk_offsets(track, offsets + growth[np.searchsorted(ends, offsets, "right")])
        before, packed = packed, movie.index.packed()
        if len(packed) == len(before):
            break
    ordered = [splice._replace(new=packed) if splice.old is old_index else splice for splice in ordered]
    for block in _spliced(movie.file, ordered):
        output.write(block)
        on_share(output.tell() / (movie.file.size + int(growth[-1])))


def adjust_tags(index: Box, level: replay_gain.NewLevel) -> list[str]:
    """Bring ReplayGain up to date. Returns the names of the measurements that had to go."""
    dropped = []
    for tags in index.all(b"udta", b"meta", b"ilst"):
        for tag in tags.all(b"----"):
            name, text = boxes.free_form_tag(tag)
            if (new := replay_gain.adjusted(name, text, level)) is None:
                tags.children.remove(tag)
                dropped.append(name)
            elif new != text:
                tag.first(b"data").data = tag.first(b"data").data[:8] + new.encode()
    return dropped


def _take_over(track: Box, replacement: NewTrack, movie_timescale: int) -> tuple[list[_Splice], _Integers]:
    """Give `track` the replacement's tables. Returns its splices, and the old offset of each new chunk."""
    (donor,) = boxes.sound_tracks(replacement.movie.index)
    table, new_table = boxes.sample_table(track), boxes.sample_table(donor)
    _, _, timescale, duration_ticks = boxes.clock(donor.first(b"mdia", b"mdhd"))
    runs, starts_s = _old_runs(replacement.track)

    # Each run of old packets gets the new ones of its time, so the file stays interleaved as it was.
    counts, deltas = _table(new_table.first(b"stts"), columns=2).T
    samples, ticks = np.cumsum([0, *counts]), np.cumsum([0, *(counts * deltas)])
    firsts = np.maximum.accumulate(np.interp((starts_s - starts_s[0]) * timescale, ticks, samples).round())
    bounds = np.append(firsts, samples[-1]).astype(np.int64)
    positions = _chunk_offsets(donor)[0] + _bytes_before(new_table.first(b"stsz"), bounds)
    splices = [
        _Splice(run, Span(int(start), int(end - start)), replacement.movie.file)
        for run, start, end in zip(runs, positions[:-1], positions[1:], strict=True)
    ]
    is_filled = np.diff(bounds) > 0
    lengths = np.diff(bounds)[is_filled]
    changes = np.flatnonzero(np.diff(lengths, prepend=0))
    chunking = np.stack([changes + 1, lengths[changes], np.ones_like(changes)], axis=1)

    # Without roll groups, Apple's players assume the usual delay. So they are added only for a new delay.
    has_groups = table.all(b"sgpd") or replacement.shift_frames or not replacement.is_same_codec
    taken = boxes.SAMPLE_TABLES - {b"stsc", b"stco", b"co64"} - (set() if has_groups else {b"sgpd", b"sbgp"})
    table.children = [
        table.first(b"stsd") if replacement.keeps_description else _description(track, donor, replacement),
        *(box for box in new_table.children if box.kind in taken),
        Box(b"stsc", struct.pack(">II", 0, len(chunking)) + chunking.astype(">u4").tobytes()),
        Box(b"stco", bytes(8)),
        *(box for box in table.children if box.kind not in {b"stsd", *boxes.SAMPLE_TABLES}),
    ]
    _retime(track, replacement.shift_frames, timescale, max(duration_ticks, int(ticks[-1])), movie_timescale)
    return splices, np.array([run.offset for run in runs], np.int64)[is_filled]


def _old_runs(track: Track) -> tuple[list[Span], NDArray[np.float64]]:
    """The track's packets, joined where they lie side by side within one second; and when each run starts.

    ffprobe is asked, since the tables of QuickTime's older codecs do not tell the size of a packet.
    """
    runs: list[Span] = []
    starts_s: list[float] = []
    reading = ["-ignore_editlist", "1", *programs.reading(track.media.path())]
    for packet in packets(reading, "dts_time,size,pos", "-select_streams", str(track.entry["index"])):
        offset, size, start_s = int(packet["pos"]), int(packet["size"]), float(packet["dts_time"])
        if runs and runs[-1].end == offset and start_s < starts_s[-1] + 1:
            runs[-1].size += size
        else:
            runs.append(Span(offset, size))
            starts_s.append(start_s)
    return runs, np.array(starts_s)


def _description(track: Box, donor: Box, replacement: NewTrack) -> Box:
    """The new coding's, with whatever else the old one said, such as which speaker the track is for."""
    old, new = boxes.sound_description(track), boxes.sound_description(donor)
    kept = [box for box in old.children if box.kind and box.kind not in boxes.CODEC_BOXES]
    if (
        not replacement.is_same_codec and int(replacement.track.entry["channels"]) > 2
    ):  # each codec has its own order
        kept = [box for box in kept if box.kind not in (b"chan", b"chnl")]
    replaced = {box.kind for box in kept}
    new.children = [box for box in new.children if box.kind and box.kind not in replaced] + kept
    new.data = new.data[:6] + old.data[6:8] + new.data[8:]  # which data reference
    return Box(b"stsd", boxes.sample_table(donor).first(b"stsd").data[:4] + (1).to_bytes(4), [new])


def _retime(track: Box, shift_ticks: int, timescale: int, duration_ticks: int, movie_timescale: int) -> None:
    """State the new media's length, and keep each edit on the sound that it showed."""
    header = track.first(b"mdia", b"mdhd")
    created, changed, old_timescale, old_duration_ticks = boxes.clock(header)
    is_wide = max(created, changed, duration_ticks) > _MAX_32_BITS
    clock = struct.pack(">QQIQ" if is_wide else ">IIII", created, changed, timescale, duration_ticks)
    header.data = bytes([is_wide]) + header.data[1:4] + clock + boxes.after_clock(header)

    edits = boxes.edits(track)
    if not shift_ticks and (timescale == old_timescale or not edits):
        return
    edits = edits or [Edit(-(-old_duration_ticks * movie_timescale // old_timescale), 0)]
    edits = [
        edit._replace(media_ticks=round(edit.media_ticks * timescale / old_timescale) + shift_ticks)
        if edit.media_ticks >= 0
        else edit
        for edit in edits
    ]
    is_wide = any(max(edit) >= 1 << 31 for edit in edits)
    entries = b"".join(struct.pack(">Qqi" if is_wide else ">Iii", *edit) for edit in edits)
    listed = Box(b"elst", struct.pack(">II", is_wide << 24, len(edits)) + entries)
    track.children = [box for box in track.children if box.kind != b"edts"]
    track.children.insert(1, Box(b"edts", children=[listed]))


def _table(box: Box, *, columns: int = 1, start: int = 4) -> _Integers:
    """The rows that follow a count."""
    field = np.dtype(">u8" if box.kind == b"co64" else ">u4")
    data = box.data[start + 4 :]
    rows = min(unpack_at(">I", box.data, start)[0], len(data) // (columns * field.itemsize))
    return np.frombuffer(data, field, rows * columns).astype(np.int64).reshape(rows, columns)


def _bytes_before(sizes: Box, samples: _Integers) -> _Integers:
    if size := unpack_at(">I", sizes.data, 4)[0]:
        return samples * size
    return np.concatenate([[0], np.cumsum(_table(sizes, start=8))])[samples]


def _offset_box(track: Box) -> Box:
    return next(
        (box for box in boxes.sample_table(track).children if box.kind in (b"stco", b"co64")), Box(b"")
    )


def _chunk_offsets(track: Box) -> _Integers:
    return _table(_offset_box(track))[:, 0]


def _set_chunk_offsets(track: Box, offsets: _Integers) -> None:
    box = _offset_box(track)
    if offsets.max(initial=0) > _MAX_32_BITS:
        box.kind = b"co64"
    box.data = (
        struct.pack(">II", 0, len(offsets))
        + offsets.astype(">u8" if box.kind == b"co64" else ">u4").tobytes()
    )


def _resized_headers(top_level: list[TopBox], splices: list[_Splice]) -> Iterator[_Splice]:
    for box in top_level:
        inside = [splice for splice in splices if box.body.offset <= splice.old.offset < box.body.end]
        if inside and box.kind:
            size = box.body.size + sum(len(splice.new) - splice.old.size for splice in inside)
            if box.header.size > 8 or 8 + size > _MAX_32_BITS:
                yield _Splice(box.header, struct.pack(">I4sQ", 1, box.kind, 16 + size))
            else:
                yield _Splice(box.header, struct.pack(">I4s", 8 + size, box.kind))


def _spliced(file: InputFile, ordered: list[_Splice]) -> Iterator[bytes]:
    offset = 0
    for old, new, holder in ordered:
        if old.offset < offset:
            raise FileProblem(
                "the input's packets overlap, so its sound cannot be replaced; name the output .mkv"
            )
        yield from file.blocks(Span(offset, old.offset - offset))
        yield from (holder or file).blocks(new) if isinstance(new, Span) else [new]
        offset = old.end
    yield from file.blocks(Span(0, file.size).skip(offset))
