"""A repair in two steps, for a gain that depends on other files: put it aside, and write it later."""

import os
from collections import deque
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from spade_cli.arrays import Samples
from spade_cli.errors import SpadeError
from spade_cli.io import Source
from spade_cli.pipeline.destination import Destination
from spade_cli.pipeline.file_repair import deliver, examine, open_destination
from spade_cli.pipeline.level.survey import Survey
from spade_cli.pipeline.levelling import Part, gain_that_fits
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.spool import Spool
from spade_cli.report.results import Repair
from spade_cli.report.tracks import combined, tracks_of


@dataclass(frozen=True, kw_only=True)
class Held(Repair):
    """A file that is repaired but not yet written."""

    fitting_gain_db: float
    """The highest gain, up to 0 dB, at which all its tracks fit the output."""
    spans: tuple[range, ...]
    spools: tuple[str, ...]
    stamp: tuple[int, int]
    """The input's size and time of change, which every machine of a cluster sees alike."""


def hold_repair(path: str, output: str, options: Options, runtime: Runtime, *, folder: Path) -> Repair:
    """Repair `path` into files in `folder`. The result is `Held` unless there is nothing to write."""
    with open_destination(path, output, options, in_batch=True) as destination:
        if destination.sources[0].file.piped:
            raise SpadeError(f"{path}: is a pipe, and --gain album reads each input again; save it first")
        _, parts = examine(path, destination, runtime)
        report = combined([part.report for part in parts])
        if report.status == "skipped":
            return report
        destination.check(parts)  # a file that cannot be written must not affect the gain
        gains_db, spools = [], []
        for part in parts:
            spools.append(folder / os.urandom(8).hex())
            survey = Survey(part.source.channels)
            with spools[-1].open("xb") as file, closing(part.restored()) as pairs:
                deque(Spool(file, part.original).record(survey.watch(pairs)), maxlen=0)
            gains_db.append(gain_that_fits(part, survey, destination.sample_format(part.source), options))
        return Held(
            **vars(combined([part.measured(part.report) for part in parts])),
            fitting_gain_db=min(gains_db),
            spans=tuple(part.span for part in parts),
            spools=tuple(map(str, spools)),
            stamp=_stamp(destination),
        )


def write_held(
    held: Held,
    path: str,
    output: str,
    options: Options,
    runtime: Runtime,
    *,
    on_finished: Callable[[Path], None],
) -> Repair:
    """`options` has the gain in decibels. `on_finished` gets the output before it has its name."""
    with open_destination(path, output, options, in_batch=True) as destination, ExitStack() as files:
        if _stamp(destination) != held.stamp:
            raise SpadeError(f"{path}: changed after it was repaired; try again when it is complete")
        destination.publishing = destination.publishing._replace(on_finished=on_finished)
        parts = []
        for source, span, track, name in zip(
            destination.sources, held.spans, tracks_of(held), held.spools, strict=True
        ):
            report = replace(track, path=path, output=output, warnings=held.warnings)
            file = files.enter_context(Path(name).open("rb"))
            parts.append(_replaying(source, span, report, file, runtime))
        return deliver(parts, destination, runtime)


def _replaying(source: Source, span: range, report: Repair, file: IO[bytes], runtime: Runtime) -> Part:
    def restored() -> Generator[tuple[Samples, Samples], None, None]:
        for chunk in runtime.counted(Spool(file, part.original).replay(), "Writing", len(span)):
            yield chunk, chunk  # at a fixed gain, nobody looks at the original

    part = Part(source, span, report, restored)
    return part


def _stamp(destination: Destination) -> tuple[int, int]:
    version = destination.sources[0].file.version
    return version.size_bytes, version.modified_ns
