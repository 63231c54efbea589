"""Repaired tracks on their way into an output, at the level that `--gain` asks for."""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Samples
from spade_cli.blocks import in_step
from spade_cli.io import CODEC_MARGIN_DB, SampleFormat, Source, Target
from spade_cli.pipeline.excerpt import within
from spade_cli.pipeline.level.fitting import Room, fitting_gain_db
from spade_cli.pipeline.level.survey import Survey
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.receipt import history_of
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.scope import Scope
from spade_cli.pipeline.spool import Spool
from spade_cli.report.results import Repair

_SPOOL_MEMORY_BYTES = 4 << 20


class Part(NamedTuple):
    """The frames of one track that are to be written."""

    source: Source
    span: range
    report: Repair
    restored: Callable[[], Generator[tuple[Samples, Samples], None, None]]
    """Chunks before and after the repair."""
    watch: Callable[[Target], None] | None = None
    draw: Callable[[Callable[[], Iterable[Samples]]], None] | None = None
    """Gets a function that reads the repair."""
    scope: Scope | None = None
    """What the limiter may change, if not everything."""
    measured: Callable[[Repair], Repair] = lambda report: report
    """Adds the severity, once `restored` has been read."""

    def original(self) -> Iterable[Samples]:
        # Only a pass that runs to its end counts as reading the file through.
        is_whole = len(self.span) == round(self.report.duration_s * self.source.rate_hz)
        return self.source.chunks() if is_whole else within(self.source.chunks(), self.span)

    def must_change(self, options: Options) -> bool:
        """Whether the repair or the gain changes any sample, even where the output could hold them all."""
        if self.report.restored_samples:
            return True
        if (
            options.gain == "limit"
        ):  # a lossy file's peaks over full scale come from its codec, and would come back
            return self.report.peak > 1 and not (self.source.sample_format.lossy or self.scope)
        return options.gain not in ("auto", "album", 0)


def gain_that_fits(part: Part, survey: Survey, stored: SampleFormat, options: Options) -> float:
    """A channel that was left alone affects the gain only if the output would otherwise clip it."""
    wanted, possible = _room_for_repair(part, stored, options), _room(stored)
    return min(
        fitting_gain_db(float(low), float(high), wanted if changed else possible)
        for low, high, changed in zip(survey.lows, survey.highs, survey.changed, strict=True)
    )


def _room(stored: SampleFormat) -> Room:
    return Room(stored.lowest, stored.highest, stored.step)


def _room_for_repair(part: Part, stored: SampleFormat, options: Options) -> Room:
    """Floats are left over full scale only for those who expect it."""
    if stored.lossy:
        highest = 10 ** (-CODEC_MARGIN_DB / 20)
        return Room(-highest, highest)
    is_float_by_default = part.source.sample_format.lossy and options.format == "same"
    if stored.highest == math.inf and (is_float_by_default or options.gain == "album"):
        return Room(-1, 1)
    return _room(stored)


class Mix:
    """Tracks that get one gain. Unless it is given, their repair waits, and can be written again."""

    def __init__(self, parts: list[Part], options: Options, runtime: Runtime, resources: ExitStack) -> None:
        self._parts, self._options, self._runtime, self._resources = parts, options, runtime, resources
        self._spools: list[Spool] = []
        self._surveys: list[Survey] = []

    def write(self, targets: list[Target], *, trim_db: float = 0.0) -> list[Repair]:
        """Returns each part's report with what was done to its level."""
        options, placed = self._options, list(zip(self._parts, targets, strict=True))
        for part, target in placed:
            if part.watch:
                part.watch(target)
            if options.receipt:
                target.state_history(history_of(part.report, options))
        is_first = not self._spools
        if is_first and any(_must_wait(part, target.sample_format, options) for part, target in placed):
            for part, target in placed:
                self._put_aside(part, target)
        gain_db = 0.0 if isinstance(options.gain, str) else options.gain
        if options.gain in ("auto", "album") and self._surveys:
            gain_db = min(
                gain_that_fits(part, survey, target.sample_format, options)
                for (part, target), survey in zip(placed, self._surveys, strict=True)
            )
        streams: list[Iterator[Samples]] = [
            self._runtime.counted(spool.replay(), "Writing", len(part.span))
            for part, spool in zip(self._parts, self._spools, strict=False)
        ] or [
            (after for _, after in self._resources.enter_context(closing(part.restored())))
            for part in self._parts
        ]
        gain_db = round(gain_db + trim_db, 2) if trim_db else gain_db
        reports = _pour(self._parts, streams, targets, gain_db, self._limited_groups())
        for part, spool in zip(self._parts, self._spools, strict=False):
            if part.draw and is_first:
                part.draw(spool.replay)
        return reports

    def _put_aside(self, part: Part, target: Target) -> None:
        from tempfile import SpooledTemporaryFile  # slow to load, and a fixed gain does without

        file = SpooledTemporaryFile(_SPOOL_MEMORY_BYTES, dir=os.fspath(target.scratch_dir))  # noqa: SIM115
        self._spools.append(Spool(self._resources.enter_context(file), part.original))
        self._surveys.append(Survey(part.source.channels, correlate=self._options.gain == "limit"))
        with closing(part.restored()) as pairs:
            deque(self._spools[-1].record(self._surveys[-1].watch(pairs)), maxlen=0)

    def _limited_groups(self) -> list[list[int]]:
        """The channels that share each limiter, counted through all parts."""
        if self._options.gain != "limit" or not self._surveys:
            return []
        needs = np.concatenate(
            [each.changed | (np.maximum(each.highs, -each.lows) > 1) for each in self._surveys]
        )
        metadata = self._parts[0].source.stream.metadata
        # Recorders call any two tracks stereo, so a layout is believed only for more.
        is_one_image = len(self._parts) > 1 or (
            len(needs) > 2 and (metadata.channel_mask or metadata.wav_subformat)
        )
        groups = [list(range(len(needs)))] if is_one_image else self._surveys[0].groups()
        is_chosen = [
            not part.scope or channel in part.scope.channels
            for part in self._parts
            for channel in range(part.source.channels)
        ]
        groups = [[channel for channel in group if is_chosen[channel]] for group in groups]
        return [group for group in groups if needs[group].any()]


def _must_wait(part: Part, stored: SampleFormat, options: Options) -> bool:
    """Whether the whole repair must be seen before any of it is written."""
    if part.draw or not isinstance(options.gain, str):
        return bool(part.draw)
    if options.gain == "limit":
        return bool(part.report.restored_samples) or (part.report.peak > 1 and not part.scope)
    if part.report.verdict == "clipped":
        return _room_for_repair(part, stored, options).highest < math.inf
    had = part.source.sample_format  # a lossy file can decode to more than full scale
    holds_any_input = not had.lossy and stored.lowest <= had.lowest and had.highest <= stored.highest
    return not holds_any_input and part.report.peak > stored.highest


def _pour(
    parts: list[Part],
    streams: list[Iterator[Samples]],
    targets: list[Target],
    gain_db: float,
    limited_groups: list[list[int]],
) -> list[Repair]:
    widths = [part.source.channels for part in parts]
    chunks, limiters = streams[0], []
    if limited_groups or len(parts) > 1:
        from spade_cli.pipeline.level import channels
        from spade_cli.pipeline.level.limiter import CEILING_DB, Limiter

        ceiling_db = CEILING_DB - CODEC_MARGIN_DB * any(target.sample_format.lossy for target in targets)
        if all(part.scope for part in parts) and all(
            at.sample_format.highest == math.inf and not at.sample_format.lossy for at in targets
        ):
            # Floats may lie over full scale around a place, which must not end up quieter than they are.
            ceiling_db += 20 * math.log10(max(1, *(part.report.peak for part in parts)))
        limiters = [(group, Limiter(parts[0].source.rate_hz, ceiling_db)) for group in limited_groups]
        chunks = channels.limited(channels.side_by_side(streams, widths), limiters, channels=sum(widths))
        if limiters and any(part.scope for part in parts):
            chunks = _confined(chunks, parts)
    factor, saturated, position = 10 ** (gain_db / 20), [0] * len(parts), 0
    for target in targets:
        target.state_gain(gain_db)
    for chunk in chunks:
        pieces = np.split(chunk * factor if gain_db else chunk, np.cumsum(widths[:-1], dtype=int), axis=1)
        for number, piece in enumerate(pieces):
            saturated[number] += targets[number].write(piece[: max(len(parts[number].span) - position, 0)])
        position += len(chunk)
    limited_db = round(max((limiter.deepest_db for _, limiter in limiters), default=0.0), 2)
    return [
        replace(part.report, gain_db=gain_db, saturated_samples=count, limited_db=limited_db)
        for part, count in zip(parts, saturated, strict=True)
    ]


def _confined(limited: Iterable[Samples], parts: list[Part]) -> Iterator[Samples]:
    """The limiter's work, only where each part may change."""
    from spade_cli.pipeline.level.channels import side_by_side

    widths = [part.source.channels for part in parts]
    originals = side_by_side([iter(part.original()) for part in parts], widths)
    waiting, borders, position = deque[Samples](), np.cumsum(widths[:-1], dtype=int), 0

    def paced() -> Iterator[Samples]:
        for chunk in limited:
            while sum(map(len, waiting)) < len(chunk):
                waiting.append(next(originals))
            yield chunk

    for pair in in_step(waiting, paced()):
        befores, afters = (np.split(chunk, borders, axis=1) for chunk in pair)
        yield np.hstack(
            [
                part.scope.confined(before, after, part.span.start + position) if part.scope else after
                for part, before, after in zip(parts, befores, afters, strict=True)
            ]
        )
        position += len(pair[0])
