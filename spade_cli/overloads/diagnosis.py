"""Decide what happened to a recording, and put the stage that undoes it around the declipper."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from spade_cli.arrays import Marks, Read, Samples
from spade_cli.detect import Detection, Threshold, counted, detect
from spade_cli.overloads.blocks import blocks, in_step
from spade_cli.overloads.clues import Clues, LoudestExcerpts
from spade_cli.overloads.kinds import OVERLOADS
from spade_cli.overloads.stage import Stage, Suspicion, Undone

Declipper = Callable[[Iterable[tuple[Samples, Marks]]], Iterable[Samples]]

_FEWEST_FRAMES = 256
_PEAKS = (1e-9, 1e9)  # the fits square samples in float32


@dataclass(frozen=True)
class Diagnosis:
    """The figures of all damage that is to be repaired, and the means to mark and repair it.

    The methods take the recording from its start, and give the frames of `span`.
    """

    detection: Detection
    repairs: tuple[str, ...] = ()
    suggested_repair: str | None = None
    stage: Stage | None = None
    _plain: Detection | None = None  # marks the channels that the stage leaves alone

    def marked(self, chunks: Iterable[Samples], span: range) -> Iterator[tuple[Samples, Marks]]:
        """Each chunk as it was recorded, with the marks of its damaged samples."""
        return ((recorded, undone.damage) for recorded, undone in self._undone(chunks, span))

    def repaired(
        self, chunks: Iterable[Samples], span: range, declip: Declipper
    ) -> Iterator[tuple[Samples, Samples]]:
        """Each chunk before and after the repair."""
        stage = self.stage
        recorded: deque[Samples] = deque()
        unrestored: deque[Samples] = deque()

        def feed() -> Iterator[tuple[Samples, Marks]]:
            for chunk, undone in self._undone(chunks, span):
                recorded.append(chunk)
                if stage and stage.redo:
                    unrestored.append(undone.samples)
                yield undone.samples, undone.marks

        restored = declip(feed())
        if not (stage and stage.redo):
            yield from in_step(recorded, restored)
            return
        changes = (after - before for before, after in in_step(unrestored, restored))
        recut = blocks(changes, channels=self.detection.channels, margin_frames=stage.margin_frames)
        redone = (stage.redo(block.samples)[block.core] for block in recut)
        yield from ((before, before + change) for before, change in in_step(recorded, redone))

    def _undone(self, chunks: Iterable[Samples], span: range) -> Iterator[tuple[Samples, Undone]]:
        for samples, start, core in self._blocks(chunks):
            wanted = slice(max(core.start, span.start - start), min(core.stop, span.stop - start))
            if wanted.start < wanted.stop:
                undone = self._undo(samples, start)
                yield samples[wanted], Undone(undone.samples[wanted], *(m[wanted] for m in undone[1:]))
            if start + core.stop >= span.stop and span.stop < self.detection.frames:
                return

    def _blocks(self, chunks: Iterable[Samples]) -> Iterator[tuple[Samples, int, slice]]:
        if self.stage:
            yield from blocks(
                chunks, channels=self.detection.channels, margin_frames=self.stage.margin_frames
            )
            return
        start = 0
        for chunk in chunks:
            yield chunk, start, slice(0, len(chunk))
            start += len(chunk)

    def _undo(self, samples: Samples, start_frame: int) -> Undone:
        if not self.stage:
            marks = self.detection.marks(samples, start_frame)
            return Undone(samples, marks, marks)
        undone = self.stage.undo(samples, start_frame)
        if not self._plain:
            return undone
        marks = self._plain.marks(samples, start_frame)
        marks[:, [level.channel for level in self.stage.levels]] = 0
        return Undone(undone.samples, undone.marks + marks, undone.damage + marks)


def diagnose(
    read: Read,
    *,
    rate_hz: int,
    channels: int,
    step: float,
    kinds: Collection[str],
    vouched: bool = False,
    threshold: Threshold | None = None,
    cores: int = 1,
) -> Diagnosis:
    """Look for the given kinds of overload. `vouched` lets weaker evidence do; see `detect` for the rest."""
    loudest = LoudestExcerpts(rate_hz, channels)
    passes = iter([] if threshold else [loudest.passing])  # only the first pass gathers
    plain = detect(
        lambda: next(passes, iter)(read()),
        rate_hz=rate_hz,
        channels=channels,
        step=step,
        threshold=threshold,
        cores=cores,
    )
    suspected = None
    if not threshold and plain.frames >= _FEWEST_FRAMES and _PEAKS[0] < plain.peak < _PEAKS[1]:
        clues = Clues(*loudest.finish(), plain, step, read, vouched)
        for kind, find in OVERLOADS:
            found = find(clues) if kind in kinds else None
            if isinstance(found, Stage) and (staged := _staged(kind, found, clues, kinds)):
                return staged
            if isinstance(found, Suspicion):  # a later kind can explain an earlier one's weak signs
                suspected = kind, found.sentence

    if plain.verdict == "clipped":
        if "clipping" in kinds:
            return Diagnosis(plain, ("clipping",))
        suspected = "clipping", "It has plain clipping, which was not among the kinds to repair."
    if not suspected:
        return Diagnosis(plain)
    figures = plain.rate_hz, plain.channels, plain.frames, plain.peak
    doubtful = Detection(
        "doubtful", *figures, doubt=suspected[1], suggested_threshold=plain.suggested_threshold
    )
    return Diagnosis(doubtful, suggested_repair=suspected[0])


def _staged(kind: str, stage: Stage, clues: Clues, kinds: Collection[str]) -> Diagnosis | None:
    """Count the damage that a stage sees in the whole recording. None if it sees none."""
    plain, covered = clues.plain, {level.channel for level in stage.levels}
    others = [level for level in plain.levels if level.channel not in covered and "clipping" in kinds]
    repairs = tuple(dict.fromkeys(["clipping", kind] if others else [kind]))
    staged = Diagnosis(plain, repairs, stage=stage, _plain=plain if others else None)
    damage = (marks for _, marks in staged.marked(clues.read(), range(np.iinfo(np.int64).max)))
    levels = sorted([*stage.levels, *others], key=lambda level: level.channel)
    found = counted(damage, levels, rate_hz=plain.rate_hz, channels=plain.channels, peak=plain.peak)
    return replace(staged, detection=found) if found.clipped_samples else None
