"""Detection and repair of one stream of audio: the path that files and arrays share."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from typing import Protocol

import numpy as np

from spade_cli.arrays import Marks, Read, Samples, sliced
from spade_cli.blocks import blocks
from spade_cli.diagnose import Plan, diagnose
from spade_cli.io import SampleFormat, Source
from spade_cli.io.slate import Slate, slate_of
from spade_cli.pipeline.choice import EVERYTHING, Choice
from spade_cli.pipeline.events import causes, events_of
from spade_cli.pipeline.excerpt import within
from spade_cli.pipeline.executor import repaired
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.scope import Scope
from spade_cli.pipeline.search import Search
from spade_cli.pipeline.severity import Meter, Report
from spade_cli.pipeline.trimming import trimmed, with_regions
from spade_cli.report.results import Analysis
from spade_cli.restore import Settings, restore
from spade_cli.text import named

CONTEXT_S = 2
"""Audio repaired either side of an excerpt, so that its edges are as good as its middle."""
_MARKED_SAMPLES = 1 << 18


class Audio(Protocol):
    """What a file's Source and an array have in common."""

    @property
    def name(self) -> str: ...
    @property
    def rate_hz(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def frames(self) -> int: ...
    @property
    def sample_format(self) -> SampleFormat: ...
    @property
    def warnings(self) -> list[str]: ...
    def chunks(self) -> Iterator[Samples]: ...


class Recording:
    """Audio together with the plan for all of it, or for the part that was chosen."""

    def __init__(
        self, audio: Audio, *, search: Search, runtime: Runtime, choice: Choice = EVERYTHING
    ) -> None:
        self.audio, self._search, self._runtime, self._choice = audio, search, runtime, choice
        self.plan = self._executed = self._diagnose(self._read, search)
        self.whole = range(self.plan.frames)
        self._chosen = Scope.of(
            choice, rate_hz=audio.rate_hz, channels=audio.channels, frames=self.plan.frames
        )
        self.scope: Scope | None = None
        """What may change, if not everything."""
        self._meter: Meter | None = None
        if choice.is_partial:
            self._choose(choice)

    def _read(self) -> Iterator[Samples]:
        return self._runtime.counted(self.audio.chunks(), "Checking", self.audio.frames)

    def _diagnose(self, read: Read, search: Search) -> Plan:
        return diagnose(
            read,
            rate_hz=self.audio.rate_hz,
            channels=self.audio.channels,
            step=self.audio.sample_format.step,
            threshold=search.threshold,
            kinds=search.kinds,
            vouched=search.vouched,
            cores=self._runtime.cores,
        )

    def _choose(self, choice: Choice) -> None:
        found, rate_hz, scope = self.plan, self.audio.rate_hz, self._chosen
        choice.check(self.audio.name, channels=found.channels, duration_s=found.frames / rate_hz)
        if choice.places and self._search.threshold is None:
            from spade_cli.pipeline.second_look import with_second_look

            found = with_second_look(found, scope, self._search, self._read, self._diagnose)
        self.plan = trimmed(found, scope)
        # Not even the limiter touches a chosen place that is clean.
        damaged = (at for at in scope.places if any(marks.any() for marks in self._damage(at)))
        self.scope = scope = scope._replace(places=tuple(damaged))
        reach = CONTEXT_S * rate_hz
        near = (
            at
            for at in found.regions
            if scope.places_in(range(at.frames.start - reach, at.frames.stop + reach))
        )
        self._executed = with_regions(found, near)

    def analysis(self, path: str | None) -> Analysis:
        """Without the severity, which `estimated` or `measured` adds."""
        found = self.plan
        slate = slate_of(self.audio) if isinstance(self.audio, Source) else Slate()
        cause, remedy = causes(found.regions)
        return Analysis(
            path=path,
            verdict=found.verdict,
            clipped_samples=found.clipped_samples,
            clipped_percent=found.clipped_percent,
            levels=found.levels,
            longest_run=found.longest_run,
            worst=found.worst,
            doubt=found.doubt,
            suggested_threshold=found.suggested_threshold,
            repairs=tuple(sorted({repair for region in found.regions for repair in region.repairs})),
            cause=cause,
            remedy=remedy,
            suggested_repair=found.suggested_repair,
            events=events_of(found.regions, self._chosen, found.rate_hz, slate),
            doubtful_events=events_of(found.doubtful, self._chosen, found.rate_hz, slate),
            channel_names=slate.channel_names,
            peak=found.peak,
            rate_hz=self.audio.rate_hz,
            channels=self.audio.channels,
            duration_s=found.frames / self.audio.rate_hz,
            warnings=tuple(named(self.audio.name, self.audio.warnings)),
        )

    def estimated(self, report: Report) -> Report:
        """With the severity that a quick repair of a sample shows. It costs one more reading."""
        if self.plan.verdict != "clipped":
            return report
        from spade_cli.pipeline.sampling import sampled

        return sampled(self.plan, self._executed, self._read(), self.scope).graded(report)

    def measured(self, report: Report) -> Report:
        """With the severity of all that `restored` last gave, at full strength."""
        return self._meter.graded(report) if self._meter else report

    def original(self, span: range) -> Iterator[Samples]:
        return self.audio.chunks() if span == self.whole else within(self.audio.chunks(), span)

    def clipped_samples(self, span: range) -> int:
        """How many samples in `span` are to be restored."""
        if self.plan.verdict != "clipped" or not self._choice.strength:
            return 0
        if span == self.whole:
            return self.plan.clipped_samples
        return sum(int(np.count_nonzero(marks)) for marks in self._damage(span))

    def restored(self, span: range, settings: Settings) -> Generator[tuple[Samples, Samples], None, None]:
        """Chunks of `span` before and after the repair. Close it to stop the solver's threads at once."""
        strength, position = self._choice.strength, span.start
        if self.plan.verdict != "clipped" or not strength:
            yield from ((chunk, chunk) for chunk in self.original(span))
            return
        self._meter = meter = Meter(
            rate_hz=self.plan.rate_hz, channels=self.plan.channels, frames=self.plan.frames
        )
        with closing(self._repaired(span, settings)) as pairs:
            for before, after in pairs:
                if self.scope:
                    after = self.scope.confined(before, after, position)
                meter.add(before, after, position)
                yield before, after if strength == 1 else before + strength * (after - before)
                position += len(before)

    def _repaired(self, span: range, settings: Settings) -> Generator[tuple[Samples, Samples], None, None]:
        context = max(CONTEXT_S * self.audio.rate_hz, settings.window or 0)
        padded = range(max(0, span.start - context), min(self.whole.stop, span.stop + context))
        with ExitStack() as solvers:

            def declip(marked: Iterable[tuple[Samples, Marks]]) -> Iterator[Samples]:
                chunks = restore(
                    marked,
                    rate_hz=self.audio.rate_hz,
                    settings=settings,
                    jobs=self._runtime.cores,
                    on_progress=self._runtime.counter("Repairing", len(padded)),
                )
                return solvers.enter_context(closing(chunks))

            position = padded.start
            for before, after in repaired(self._executed, self.audio.chunks(), padded, declip):
                wanted = slice(max(0, span.start - position), span.stop - position)
                if len(before[wanted]):
                    yield before[wanted], after[wanted]
                position += len(before)
                if position >= span.stop:
                    return

    def marked(self, span: range) -> Iterator[tuple[Samples, Marks]]:
        """Chunks of `span` as they were recorded, each with the marks of its damaged samples."""
        for block in blocks(self.original(span), _MARKED_SAMPLES // self.audio.channels):
            yield block.samples, self.plan.marks(span[sliced(block.frames)], of_damage=True)

    def _damage(self, span: range) -> Iterator[Marks]:
        size = _MARKED_SAMPLES // self.audio.channels
        return (self.plan.marks(span[at : at + size], of_damage=True) for at in range(0, len(span), size))
