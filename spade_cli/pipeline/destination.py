"""Where a repair goes: a file of sound alone, or one that ffmpeg puts together."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count

from spade_cli.errors import UsageError
from spade_cli.io import (
    MOST_CODINGS,
    Overshoot,
    Publishing,
    SampleFormat,
    Source,
    check_picture_stays,
    check_target,
    is_in_place,
    is_taken,
    open_target,
    stored_format,
)
from spade_cli.io.replace.backup import backup_name, check_backup
from spade_cli.io.write import unchanged
from spade_cli.pipeline.levelling import Mix, Part
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.runtime import Runtime
from spade_cli.report.results import Repair

KEEP_EXISTING = "use --skip-existing to keep it"
# `spade declip *.wav` in a folder of two takes names the second as the output.
_IF_MEANT_AS_INPUT = "choose another name, or use --output-dir DIR to repair several files"


class Destination:
    """A file of one track. Making it refuses whatever can be refused before the audio is read."""

    keeps_timestamps = False

    def __init__(self, output: str, sources: list[Source], options: Options, *, in_batch: bool) -> None:
        self.output, self.sources, self.options, self.in_batch = output, sources, options, in_batch
        self.advice = KEEP_EXISTING if in_batch else _IF_MEANT_AS_INPUT
        if sources[0].file.is_given and is_in_place(output, sources[0]):
            raise UsageError(
                f"{output}: is the open file itself; give its path as the source to repair it in place"
            )
        self.backup = self._backup_name() if options.backup else None
        # With a backup, nothing is lost by replacing the input.
        self.publishing = Publishing(force=options.force or bool(self.backup), repeated=options.repeated)
        self._check_name()

    def check(self, parts: list[Part]) -> None:
        """Refuse as `write` would, writing nothing."""
        if not self.is_untouched(parts):
            self._check_name()
            if self.backup:
                check_backup(self.backup, self.sources[0])
            if not self._is_copied(parts):
                self._check_content(parts)

    def write(self, parts: list[Part], runtime: Runtime) -> tuple[list[Repair], list[str]]:
        """Returns each part's report, and the warnings about the output."""
        if self.is_untouched(parts):
            return [replace(self._as_it_was(part), untouched=True, offset_s=None) for part in parts], []
        if self.backup:
            check_backup(self.backup, self.sources[0])
        if not self._is_copied(parts):
            self._check_content(parts)
            return self._code(parts, runtime)
        reports = [replace(self._as_it_was(part), offset_s=None) for part in parts]
        return reports, unchanged.copy(
            self.output, self.sources[0], self.publishing, partial(runtime.tell, "Writing")
        )

    def sample_format(self, source: Source) -> SampleFormat:
        return stored_format(self.output, source, format=self.options.format)

    def _backup_name(self) -> str | None:
        if is_in_place(self.output, self.sources[0]):
            return backup_name(self.output)
        if not self.in_batch or (self.options.force and is_taken(self.output)):
            raise UsageError(
                f"{self.output}: is not its input, and --backup keeps only an input repaired in place"
            )
        return None

    def _check_name(self) -> None:
        options = self.options
        check_target(
            self.output,
            self.sources[0],
            format=options.format,
            force=self.publishing.force,
            missing_folder_ok=self.in_batch,
            repeated=options.repeated,
            advice=self.advice,
            is_excerpt=options.is_excerpt,
        )

    def _check_content(self, parts: list[Part]) -> None:
        check_picture_stays(self.output, self.sources[0])

    def _code(self, parts: list[Part], runtime: Runtime) -> tuple[list[Repair], list[str]]:
        options, (part,), trim_db = self.options, parts, 0.0
        # A gain in decibels is the user's own, or an album's, and stays as it is.
        may_trim = isinstance(options.gain, str) and bool(part.report.restored_samples)
        with ExitStack() as resources:
            mix = Mix(parts, options, runtime, resources)
            for codings in count(1):
                try:
                    with open_target(
                        self.output,
                        part.source,
                        format=options.format,
                        start_frame=part.span.start,
                        frames=len(part.span) if options.is_excerpt else None,
                        sound_changes=part.must_change(options)
                        or part.report.peak > max(1, self.sample_format(part.source).highest),
                        must_fit=may_trim and codings < MOST_CODINGS,
                        **self.publishing._asdict(),
                    ) as target:
                        (report,) = mix.write([target], trim_db=trim_db)
                    break
                except Overshoot as overshoot:
                    trim_db += overshoot.trim_db
        return [replace(report, output_peak=target.peak)], target.warnings

    def _needs_nothing(self, parts: list[Part]) -> bool:
        options = self.options
        return not options.is_excerpt and not any(
            part.must_change(options) or options.format not in ("same", part.source.sample_format.name)
            for part in parts
        )

    def is_untouched(self, parts: list[Part]) -> bool:
        return self._needs_nothing(parts) and is_in_place(self.output, self.sources[0])

    def _is_copied(self, parts: list[Part]) -> bool:
        first = self.sources[0]
        picks_a_track = first.tracks_in_file > 1 and not self.keeps_timestamps
        is_damaged = any(part.report.warnings for part in parts)
        return (
            self._needs_nothing(parts)
            and not picks_a_track
            and unchanged.can_copy(self.output, first, is_damaged=is_damaged)
        )

    @staticmethod
    def _as_it_was(part: Part) -> Repair:
        if part.draw:
            part.draw(part.original)
        return replace(part.report, gain_db=0.0, output_peak=part.report.peak)
