"""An output: refused before any work if it cannot be, and put in place only when it is whole."""

import math
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from spade_cli.arrays import Samples
from spade_cli.errors import SpadeError, UsageError
from spade_cli.io.containers.container_types import Write, WritePlan
from spade_cli.io.containers.pcm import WIDTH_BYTES
from spade_cli.io.identity import real_path
from spade_cli.io.problems import FileProblem, blaming
from spade_cli.io.read.source import Source, open_source
from spade_cli.io.replace.gate import (
    ANOTHER_NAME,
    check_writable,
    is_stream,
    leads_to,
    not_in_place,
    output_name,
    replacing,
)
from spade_cli.io.sample_formats import SampleFormat, holds
from spade_cli.io.scratch import temporary_folder, using_temporary_folder
from spade_cli.io.write import losses
from spade_cli.io.write.outputs import KINDS, MUXED_SUFFIXES, WAV, OutputKind
from spade_cli.io.write.rounding import Rounder

MOST_CODINGS = 4
NO_HISTORY = "this kind of file gets no line of history, so only the receipt tells of the repair"
_PEAK_SLACK_DB = 0.2
"""Added when a track is coded again because it overshot. Less would often need a third coding."""


def trim_db(peak: float) -> float:
    """The gain for another coding of a track that decoded to this peak."""
    return round(-20 * math.log10(peak) - _PEAK_SLACK_DB, 2) if peak > 1 else 0.0


class Overshoot(Exception):
    """The output was not kept, since it decodes to more than full scale."""

    def __init__(self, peak: float) -> None:
        self.trim_db = trim_db(peak)


class Target:
    """Takes the output's samples. `warnings` is complete once the `with` block has ended."""

    def __init__(self, name: str, plan: WritePlan, write: Write, *, piped: bool) -> None:
        self.sample_format = plan.sample_format
        self.scratch_dir = plan.scratch_dir
        self.warnings: list[str] = []
        self.peak = 0.0
        """The largest sample stored; in the end, that of a lossy file as it decodes."""
        self._plan = plan
        self._name, self._channels, self._write = name, plan.stream.channels, write
        self._disk = using_temporary_folder if piped else nullcontext
        self._rounder = Rounder(plan.sample_format)
        self.on_written: Callable[[Samples], None] | None = None
        """Gets the samples as they are stored, before any lossy coding."""

    def state_gain(self, gain_db: float) -> None:
        """For the tags that tell the level."""
        self._plan.gain_db = gain_db

    def state_history(self, text: str) -> None:
        """For the output's own record of what was done."""
        self._plan.history = text

    def write(self, samples: Samples) -> int:
        """Append samples, rounded to nearest. Returns how many did not fit and were saturated."""
        if samples.shape[1:] != (self._channels,):
            raise ValueError(f"expected samples shaped (frames, {self._channels}), not {samples.shape}")
        if not len(samples):
            return 0
        with blaming(self._name, "write"), self._disk():
            values, saturated = self._rounder.fit(samples)
            self._write(values)
        self.peak = self._plan.peak = self._rounder.peak
        if self.on_written:
            self.on_written(values * (self.sample_format.step or 1))
        return saturated


def check_target(
    path: str | os.PathLike[str],
    source: Source,
    *,
    format: str = "same",
    force: bool = False,
    missing_folder_ok: bool = False,
    repeated: bool = False,
    advice: str = ANOTHER_NAME,
    is_excerpt: bool = False,
) -> None:
    """Refuse a name or format as `open_target` would, writing nothing."""
    _choose(path, source, format=format)
    if force:
        check_nothing_is_cut(path, source, is_excerpt=is_excerpt, tracks_written=1)
    check_writable(
        path,
        force=force,
        source=source,
        missing_folder_ok=missing_folder_ok,
        repeated=repeated,
        advice=advice,
    )


def check_nothing_is_cut(
    path: str | os.PathLike[str], source: Source, *, is_excerpt: bool, tracks_written: int
) -> None:
    """A part of a recording must not replace the whole."""
    with blaming(output_name(path), "write"):
        if is_stream(path) or not leads_to(path, source):
            return
        if is_excerpt:
            raise not_in_place("an excerpt would lose the rest of it")
        if tracks_written < source.tracks_in_file:
            raise not_in_place("its other audio tracks would be lost")


def check_picture_stays(path: str | os.PathLike[str], source: Source) -> None:
    """For a file of sound alone that is to get new samples."""
    has_picture = source.stream.track and source.stream.track.media.pictures
    with blaming(output_name(path), "write"):
        losses.check_in_place(path, source, ["video"] if has_picture else [])


def stored_format(path: str | os.PathLike[str], source: Source, *, format: str) -> SampleFormat:
    """The format that `open_target` would write."""
    return _choose(path, source, format=format)[1]


@contextmanager
def open_target(
    path: str | os.PathLike[str],
    source: Source,
    *,
    format: str = "same",
    force: bool = False,
    repeated: bool = False,
    start_frame: int = 0,
    frames: int | None = None,
    sound_changes: bool = True,
    must_fit: bool = False,
    on_finished: Callable[[Path], None] | None = None,
) -> Iterator[Target]:
    """Write audio with the rate, channels and metadata of `source`; "-" is standard output, as WAV.

    `start_frame` and `frames` mark an excerpt, whose metadata must not point to the wrong places.
    With `must_fit`, a lossy output that decodes to more than full scale raises Overshoot.
    """
    kind, sample_format = _choose(path, source, format=format)
    is_excerpt = start_frame > 0 or (frames is not None and frames < source.frames)
    remaining = max(source.frames - start_frame, 0)
    with replacing(path, force=force, source=source, repeated=repeated, on_finished=on_finished) as temporary:
        plan = WritePlan(
            path=temporary,
            scratch_dir=temporary_folder() if is_stream(path) else real_path(path).parent,
            file=source.file,
            stream=source.stream,
            sample_format=sample_format,
            expected_frames=remaining if frames is None else min(frames, remaining),
            excerpt_start=start_frame if is_excerpt else None,
            sound_changes=sound_changes or is_excerpt,
        )
        if not kind.compressed:
            check_space(plan)
        with kind.write(plan) as write:
            target = Target(output_name(path), plan, write, piped=is_stream(path))
            yield target
        target.warnings += quality_warnings(source.sample_format, sample_format)
        target.warnings += [NO_HISTORY] if plan.history and not plan.has_history else []
        if sample_format.lossy and target.peak:
            with suppress(SpadeError), open_source(temporary) as written:  # else the estimate stands
                target.peak = max((float(abs(chunk).max(initial=0)) for chunk in written.chunks()), default=0)
            if must_fit and target.peak > 1:
                raise Overshoot(target.peak)
        target.warnings += losses.account(
            path, source, temporary, noted=plan.left_behind, is_excerpt=is_excerpt
        )


def _choose(path: str | os.PathLike[str], source: Source, *, format: str) -> tuple[OutputKind, SampleFormat]:
    name = output_name(path)
    kind = KINDS.get(Path(path).suffix.lower(), WAV if is_stream(path) else None)
    if kind is None:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
            raise UsageError(f"{name}: is a folder; name a file to write")
        # Only `declip` writes through ffmpeg, and it does not come here for that.
        known = [*KINDS, *(() if Path(path).suffix.lower() in MUXED_SUFFIXES else MUXED_SUFFIXES)]
        raise UsageError(f"{name}: cannot write this kind of file; end the name in one of {' '.join(known)}")
    kind.check_format_name(name, format)
    with blaming(name, "write"):
        if os.fspath(path) == "-" and (sys.stdout is None or sys.stdout.isatty()):
            raise FileProblem("is a terminal or closed; redirect it, or name an output file")
        return kind, kind.choose_format(source.stream, format)


def check_space(plan: WritePlan) -> None:
    needed = plan.expected_frames * plan.stream.channels * WIDTH_BYTES[plan.sample_format.name]
    with suppress(OSError):
        total, _, free = shutil.disk_usage(plan.scratch_dir)
        if total and needed > free:  # some network file systems report no sizes
            raise FileProblem(
                f"needs {needed / 1e6:,.1f} MB, but {plan.scratch_dir} has {free / 1e6:,.1f} MB free"
            )


def quality_warnings(source: SampleFormat, target: SampleFormat) -> list[str]:
    if target.lossy:
        return [
            f"{target.name} is lossy: it costs quality, and peaks may clip again; .wav or .flac avoids that"
        ]
    # 24 bits are far finer than the noise of any lossy codec.
    if not holds(target, source) and not (source.lossy and target.name == "pcm24"):
        return [f"{target.name} has fewer bits than the input's {source.name}: all samples are rounded"]
    return []
