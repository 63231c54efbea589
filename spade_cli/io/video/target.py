"""A video or M4A as an output. Its sound waits in WAV files until everything is put together."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from spade_cli.errors import SpadeError
from spade_cli.io import sample_formats
from spade_cli.io.containers import wav
from spade_cli.io.containers.container_types import Metadata, WritePlan
from spade_cli.io.input_file import InputFile
from spade_cli.io.inventory.streams import StreamComparison
from spade_cli.io.metadata.replay_gain import NewLevel
from spade_cli.io.problems import FileProblem
from spade_cli.io.read.source import Source, open_tracks
from spade_cli.io.replace.gate import Publishing, replacing
from spade_cli.io.scratch import scratch_file
from spade_cli.io.video import graft, mux, tags
from spade_cli.io.video.coding import Coding, own_codec
from spade_cli.io.video.containers import Container
from spade_cli.io.video.movie import Movie
from spade_cli.io.video.plan import VideoPlan, indices_of, track_of, unedited
from spade_cli.io.video.streams import extract_cover
from spade_cli.io.write import losses
from spade_cli.io.write.target import MOST_CODINGS, Target, check_space, quality_warnings, trim_db

_LENGTH_SLACK_S = 0.1
_MOST_PADDING_FRAMES = 8192


class VideoTarget:
    """Takes new samples for some tracks, and then `finish` writes the file."""

    def __init__(self, plan: VideoPlan, temporary: Path, resources: ExitStack) -> None:
        self.warnings: list[str] = []
        self._plan, self._temporary, self._resources = plan, temporary, resources
        self._sounds: list[mux.NewSound] = []
        self._left_behind: list[str] = []

    @contextmanager
    def track(self, source: Source, frames: int) -> Iterator[Target]:
        plan, coding = self._plan, self._plan.coding(source)
        stored, metadata = coding.sample_format, source.stream.metadata
        waiting = WritePlan(
            path=self._resources.enter_context(scratch_file(plan.scratch_dir)),
            scratch_dir=plan.scratch_dir,
            file=source.file,
            stream=replace(source.stream, metadata=Metadata(tags=metadata.tags)),
            sample_format=sample_formats.FLOAT if stored.lossy else stored,
            expected_frames=frames,
            excerpt_start=None,
        )
        check_space(waiting)
        as_stored = replace(waiting, sample_format=stored)
        with wav.write(waiting) as write:
            yield Target(plan.path, as_stored, write, piped=False)
        level = NewLevel(as_stored.gain_db, as_stored.peak)
        self._sounds.append(mux.NewSound(source, coding, waiting.path, frames, level))
        self._sounds.sort(key=lambda sound: sound.source.track_number)
        if plan.media is None:
            self._left_behind += waiting.left_behind
        self.warnings += _coding_warnings(source, coding)

    def finish(self, on_share: Callable[[float], None], *, may_trim: bool) -> list[tuple[float, float]]:
        """Returns the peak of each new track as it decodes, and the decibels by which it was trimmed.

        A lossy codec overshoots by an amount that only decoding tells. With `may_trim`, a track that
        ends up over full scale is turned down and coded again.
        """
        for codings_left in reversed(range(MOST_CODINGS)):
            dropped = self._graft(on_share) if self._plan.movie else self._mux(on_share)
            peaks, written = self._read_back(on_share)
            trimmed = self._trimmed(peaks)
            if trimmed == self._sounds or not (may_trim and codings_left):
                break
            self._sounds = trimmed
        self.warnings += self._account(written, dropped)
        return [(peak, sound.trim_db) for peak, sound in zip(peaks, self._sounds, strict=True)]

    def _trimmed(self, peaks: list[float]) -> list[mux.NewSound]:
        lossy = {
            sound.source: peak
            for sound, peak in zip(self._sounds, peaks, strict=True)
            if sound.coding.sample_format.lossy
        }
        trims_db = {
            source: trim_db(max(lossy.get(each, 0) for each in mix))
            for mix in self._plan.mixes()
            for source in mix
        }
        return [
            each._replace(trim_db=round(each.trim_db + trims_db[each.source], 2)) for each in self._sounds
        ]

    def _indices(self) -> list[int]:
        """The input's stream for each of the output's."""
        return sorted({*self._plan.carried.codecs, *indices_of([sound.source for sound in self._sounds])})

    def _graft(self, on_share: Callable[[float], None]) -> list[str]:
        """Returns the tags that had to go."""
        movie = Movie(self._plan.sources[0].file)  # a fresh one, since grafting changes it
        with ExitStack() as resources, self._temporary.open("wb") as output:
            replacements = [self._replacement(sound, movie, resources, on_share) for sound in self._sounds]
            dropped = graft.adjust_tags(movie.index, self._sounds[0].trimmed_level) if replacements else []
            graft.graft(movie, replacements, output, on_share)
        return dropped

    def _replacement(
        self, sound: mux.NewSound, movie: Movie, resources: ExitStack, on_share: Callable[[float], None]
    ) -> graft.NewTrack:
        """Code the sound so that each sample lies where it did in the old media, and the edit list holds."""
        track, coding = track_of(sound.source), sound.coding
        old, is_same_codec = movie.media_frames(track), coding.codec == own_codec(sound.source)
        # The encoder's delay takes the place of the old one. Another codec's may need more room.
        shift = 0 if is_same_codec else max(coding.delay_frames - old.start, 0)
        lead = old.start + shift - coding.delay_frames
        end = old.start + sound.frames
        # A decoder may give a whole last packet where the tables list less, or stop where the edit does.
        if abs(end - old.stop) <= _MOST_PADDING_FRAMES and (end < old.stop or coding.sample_format.lossy):
            end = old.stop
        frames = max(end + shift - coding.delay_frames, 1)
        filters = [f"adelay={lead}S:all=1"] if lead > 0 else [f"atrim=start_sample={-lead}"]
        filters += [f"apad=whole_len={frames}", f"atrim=end_sample={frames}", "asetpts=N/SR/TB"]
        path = resources.enter_context(scratch_file(self._plan.scratch_dir))
        self._run(mux.alone(sound, *filters), coding.container, path, on_share)
        is_as_it_was = coding.codec == "pcm" and coding.options["c"] == track.entry["codec_name"]
        return graft.NewTrack(track, Movie(InputFile(path, resources)), shift, is_same_codec, is_as_it_was)

    def _mux(self, on_share: Callable[[float], None]) -> list[str]:
        plan = self._plan
        if plan.media:
            arguments = mux.with_streams(plan.media, plan.carried.codecs, self._sounds, plan.container)
            for position, cover in enumerate(plan.carried.covers, start=len(self._indices())):
                path = self._resources.enter_context(scratch_file(plan.scratch_dir))
                extract_cover(plan.media, cover, path)
                arguments += mux.attaching(cover, path, position)
        else:
            arguments = mux.alone(self._sounds[0])
        self._run(arguments, plan.container, self._temporary, on_share)
        return []

    def _run(
        self, arguments: list[str], container: Container, path: Path, on_share: Callable[[float], None]
    ) -> None:
        total_s = max(source.frames / source.rate_hz for source in self._plan.sources) or 1
        on_share(0)
        mux.run(arguments, container, path, lambda seconds: on_share(min(seconds / total_s, 1)))

    def _read_back(self, on_share: Callable[[float], None]) -> tuple[list[float], Source]:
        """The peak of each new track, and the output's first track."""
        plan, peaks = self._plan, []
        indices = self._indices()
        old_tracks = plan.media.tracks if plan.media else []
        numbers = [track.number for track in old_tracks if track.entry["index"] in indices]
        try:
            written = self._resources.enter_context(open_tracks(self._temporary, "all"))
            by_number = {source.track_number: source for source in written}
            for sound in self._sounds:
                new = by_number[numbers.index(sound.source.track_number) + 1 if numbers else 1]
                if plan.movie and track_of(sound.source).media.is_unedited:
                    new = unedited(new)
                peaks.append(_decoded_peak(new, sound.frames / sound.source.rate_hz, on_share))
        except SpadeError as error:
            cause = str(error).removeprefix(f"{self._temporary}: ")
            raise FileProblem(
                f"what ffmpeg wrote cannot be read back ({cause}); name the output .wav"
            ) from error
        return peaks, written[0]

    def _account(self, written: Source, dropped: list[str]) -> list[str]:
        plan, first, coded = self._plan, self._plan.sources[0], [sound.source for sound in self._sounds]
        noted = [*plan.left_behind(coded), *self._left_behind, *dropped]
        if plan.media is None:
            common = first.stream.metadata.tags.common
            noted += [name for name in common if name not in written.stream.metadata.tags.common]
        else:
            media, indices = track_of(written).media, self._indices()
            # ffmpeg makes the tracks of timecodes, chapters and covers anew.
            anew = [
                entry["index"]
                for entry in plan.media.streams
                if entry["index"] not in plan.carried.left_behind
            ]
            streams = StreamComparison(plan.media, media, sorted({*indices, *anew}))
            if streams.shows_cut_footage():
                raise FileProblem(
                    "would show the footage that the input's edit list cuts away; "
                    f"name the output {first.kind.suffixes[0]}"
                )
            if plan.movie or losses.is_comparable(plan.path, first):
                noted += streams.differences(indices_of(coded))
            if not plan.movie:
                noted += tags.missing(plan.media, media, indices)
        return losses.account(
            plan.path,
            first,
            self._temporary,
            noted=noted,
            is_excerpt=plan.is_excerpt,
            recoded=[source.track_number for source in coded],
        )


@contextmanager
def open_video(plan: VideoPlan, publishing: Publishing) -> Iterator[VideoTarget]:
    with (
        replacing(plan.path, source=plan.sources[0], **publishing._asdict()) as temporary,
        ExitStack() as held,
    ):
        yield VideoTarget(plan, temporary, held)


def _decoded_peak(written: Source, length_s: float, on_share: Callable[[float], None]) -> float:
    peak = seconds = 0.0
    for chunk in written.chunks():
        peak, seconds = max(peak, float(abs(chunk).max(initial=0))), seconds + len(chunk) / written.rate_hz
        on_share(min(seconds / (length_s or 1), 1))
    if seconds < length_s - _LENGTH_SLACK_S:
        raise FileProblem(
            f"ffmpeg wrote only {seconds:.2f} of {length_s:.2f} s of sound; name the output .wav"
        )
    return peak


def _coding_warnings(source: Source, coding: Coding) -> list[str]:
    had = source.sample_format
    if not coding.sample_format.lossy:
        return quality_warnings(had, coding.sample_format)
    if coding.codec == own_codec(source):
        return []
    kept = "" if had.lossy else ", which is lossy; .mkv or .mov keeps it lossless"
    return [f"the {own_codec(source)} sound was coded as {coding.codec}{kept}"]
