"""Gather what `--report` shows and plays of one recording, while it is being repaired or analysed."""

from collections.abc import Iterator

import numpy as np

from spade_cli.arrays import Marks, Samples
from spade_cli.io import Source, Target, open_tracks
from spade_cli.pipeline.chooser import clips_of, rows_of
from spade_cli.pipeline.excerpt import within
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.search import parse_search
from spade_cli.report.choosing import choosing_data
from spade_cli.report.evidence import AUDIO_BYTES, PASSES, Evidence, Output
from spade_cli.report.payload import After, Data, recording_data
from spade_cli.report.places import MOST_PLACES
from spade_cli.report.results import Analysis, Repair

_LONGEST_PRIMING_FRAMES = 2304
_COMPARED_FRAMES = 1 << 14


class PageObserver:
    """Takes its excerpts of the input at once, since a repair in place will replace it."""

    def __init__(
        self,
        recording: Recording,
        span: range,
        found: Analysis,
        runtime: Runtime,
        *,
        most_places: int = MOST_PLACES,
        audio_bytes: int = AUDIO_BYTES,
        offers_choice: bool = False,
    ) -> None:
        self.is_excerpt = span != recording.whole
        self._track = found.track
        self._clips = clips_of(recording, found, span) if offers_choice else {}
        self._is_doubtful = found.verdict == "doubtful"
        self._output: Output | None = None
        self._is_lossy = self._was_read_back = False
        if self._is_doubtful:
            recording = _as_suggested(recording, found, runtime)
            found = recording.analysis(found.path)
        damaged = found.restored_samples if isinstance(found, Repair) else found.clipped_samples
        count = runtime.counter("Drawing", PASSES * len(span))

        def read() -> Iterator[tuple[Samples, Marks]]:
            for chunk, marks in recording.marked(span):
                yield chunk, marks
                count(len(chunk))

        rate_hz = found.rate_hz
        self._evidence = Evidence(
            read,
            span=span,
            rate_hz=rate_hz,
            worst=(range(round(at.start_s * rate_hz), round(at.end_s * rate_hz)) for at in found.worst),
            most_places=most_places if damaged or self._is_doubtful or self._clips else 0,
            audio_bytes=audio_bytes,
            clips=list(self._clips.values()),
        )

    def watch(self, target: Target) -> None:
        """Take the output as it is written. A pipe cannot be read back."""
        self._output, self._is_lossy = Output(self._evidence), target.sample_format.lossy
        target.on_written = self._output.add

    @property
    def missed_coding(self) -> bool:
        """Whether the output holds other samples than those that were watched."""
        return self._is_lossy and not self._was_read_back

    def read_back(self, path: str) -> bool:
        """Take the output from its file. False if that does not line up with the input."""
        evidence = self._evidence
        output = Output(evidence)
        with open_tracks(path, "all") as sources:
            source = next((each for each in sources if each.track_number == self._track), sources[0])
            if (source.rate_hz, source.channels) != (evidence.rate_hz, evidence.all_channels):
                return False
            start = self._priming_frames(source)
            for chunk in within(
                source.chunks(), range(start, start + len(evidence.span))
            ):  # a codec may pad the end
                output.add(chunk)
        if output.outliner.frames_seen < len(evidence.span):
            return False
        self._output, self._is_lossy, self._was_read_back = output, source.sample_format.lossy, True
        return True

    def _priming_frames(self, output: Source) -> int:
        """A video may keep its encoder's delay as sound, which then starts that much earlier."""
        if not (output.stream.track and output.sample_format.lossy and self._evidence.excerpts):
            return 0
        excerpt = self._evidence.excerpts[0]
        before, start = excerpt.before[:_COMPARED_FRAMES, 0], excerpt.place.frames.start
        wanted = range(start, start + len(before) + _LONGEST_PRIMING_FRAMES)
        heard = [chunk[:, self._evidence.channels[0]] for chunk in within(output.chunks(), wanted)]
        after = np.concatenate([*heard, np.zeros(len(wanted))])[: len(wanted)]
        energy = np.correlate(after**2, np.ones(len(before)))
        return int(np.argmax(np.correlate(after, before) / np.sqrt(energy + 1e-12)))

    def data(self, report: Analysis) -> Data:
        after, note = None, None
        if self._output and isinstance(report, Repair) and report.status == "repaired":
            gain = 10 ** ((report.gain_db or 0) / 20)
            after = After(self._output.outliner.outline(), self._output.excerpts, gain)
            if self.missed_coding:
                note = "“After” is the repair before its lossy coding."
            elif self._is_lossy:
                note = "The output is lossy, so the noise of its coding is part of the change."
            elif report.limited_db:
                note = "The limiter's work is part of the change."
        return recording_data(self._evidence, after) | {"doubtful": self._is_doubtful, "note": note}

    def event_data(self, report: Analysis, *, strength: float, room_bytes: int) -> list[Data]:
        """The events to choose from. The output's change is scaled to what full strength would give."""
        befores = self._evidence.clips_before
        afters: list[Samples | None] = [None] * len(befores)
        if self._output and isinstance(report, Repair) and report.status == "repaired":
            gain = 10 ** ((report.gain_db or 0) / 20)
            pairs = zip(befores, self._output.clips, strict=True)
            afters = [before + (after / gain - before) / strength for before, after in pairs]
        sounds = dict(zip(self._clips, zip(befores, afters, strict=True), strict=True))
        return choosing_data(rows_of(report, self._evidence.span), sounds, room_bytes=room_bytes)


def _as_suggested(recording: Recording, found: Analysis, runtime: Runtime) -> Recording:
    """A doubtful recording has no marks. Its doubtful places are those that the suggested flag would mark."""
    if found.suggested_repair:
        search = parse_search(None, found.suggested_repair)
    elif found.suggested_threshold:
        search = parse_search(found.suggested_threshold, "clipping")
    else:
        return recording
    return Recording(recording.audio, search=search, runtime=runtime)
