"""A repair that goes into a video or an M4A: changed tracks are coded, and all else is copied."""

from collections import deque
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from spade_cli.io import SampleFormat, Source, check_writable
from spade_cli.io.video import VideoPlan, open_video
from spade_cli.io.write.target import NO_HISTORY
from spade_cli.pipeline.destination import Destination
from spade_cli.pipeline.levelling import Mix, Part
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.runtime import Runtime
from spade_cli.report.results import Repair


class VideoDestination(Destination):
    def __init__(self, output: str, sources: list[Source], options: Options, *, in_batch: bool) -> None:
        self._plan = VideoPlan(output, sources, format=options.format, is_excerpt=options.is_excerpt)
        self.keeps_timestamps = self._plan.media is not None
        super().__init__(output, self._plan.sources, options, in_batch=in_batch)

    def _check_name(self) -> None:
        check_writable(
            self.output,
            force=self.publishing.force,
            source=self.sources[0],
            missing_folder_ok=self.in_batch,
            repeated=self.options.repeated,
            advice=self.advice,
        )

    def _check_content(self, parts: list[Part]) -> None:
        self._plan.check([part.source for mix in self._coded_mixes(parts) for part in mix])

    def sample_format(self, source: Source) -> SampleFormat:
        return self._plan.coding(source).sample_format

    def _code(self, parts: list[Part], runtime: Runtime) -> tuple[list[Repair], list[str]]:
        options, reports = self.options, dict[Source, Repair]()
        with open_video(self._plan, self.publishing) as video:
            for mix in self._coded_mixes(parts):
                with ExitStack() as resources:
                    targets = [
                        resources.enter_context(video.track(part.source, len(part.span))) for part in mix
                    ]
                    written = Mix(mix, options, runtime, resources).write(targets)
                reports.update(zip((part.source for part in mix), written, strict=True))
            coded = list(reports)
            for part in parts:
                if part.source not in coded:
                    reports[part.source] = self._as_it_was(part)
                    if not part.source.was_read_through:  # only then may it be replaced in place
                        deque(part.original(), maxlen=0)
            # A gain in decibels is the user's own, or an album's, and stays as it is.
            decoded = video.finish(partial(runtime.tell, "Coding"), may_trim=isinstance(options.gain, str))
        for source, (peak, trim_db) in zip(coded, decoded, strict=True):
            gain_db = round((reports[source].gain_db or 0.0) + trim_db, 2)
            reports[source] = replace(reports[source], gain_db=gain_db, output_peak=peak)
        return [reports[part.source] for part in parts], [
            *video.warnings,
            *[NO_HISTORY] * bool(options.receipt),
        ]

    def _coded_mixes(self, parts: list[Part]) -> list[list[Part]]:
        mixes = [[part for part in parts if part.source in sources] for sources in self._plan.mixes()]
        return [mix for mix in mixes if any(map(self._needs_coding, mix))]

    def _needs_coding(self, part: Part) -> bool:
        return part.must_change(self.options) or not self._plan.can_copy(part.source)
