"""Compressed audio through libsndfile, with workarounds for its silent failures."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile

from spade_cli.arrays import Samples
from spade_cli.io import sample_formats
from spade_cli.io.containers import framing
from spade_cli.io.containers.container_types import Metadata, Pass, Stream, WritePlan, frames_per_read
from spade_cli.io.input_file import InputFile
from spade_cli.io.problems import FileProblem, NeedsFfmpeg, check_limits
from spade_cli.io.sample_formats import SampleFormat
from spade_cli.io.scratch import scratch_file

_UNKNOWN_FRAMES = 2**63 - 1
_UNRECOGNISED_FORMAT, _SYSTEM_ERROR = 1, 2  # libsndfile's error codes
_NAMED_SUBTYPES = {
    "FLOAT": sample_formats.FLOAT,
    "DOUBLE": sample_formats.DOUBLE,
    "ULAW": sample_formats.ULAW,
    "ALAW": sample_formats.ALAW,
    "VORBIS": sample_formats.lossy("vorbis"),
    "OPUS": sample_formats.lossy("opus"),
}
_COMPRESSION_LEVELS = {"VORBIS": 0.2, "OPUS": 0.5, "MPEG_LAYER_III": 0.1}
"""From 0, the best sound, to 1. Generous, since the audio may be coded for the second time."""
_ENCODER_FRAMES = 4096
_PADDING_BYTES = 8


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which corrupts MP3 and fails on FLAC of unknown length."""
        return False

    def flush(self) -> None:
        """soundfile waits for the disk on closing, which a scratch file does not need."""


class DecodingStopped(FileProblem):
    """libsndfile gave up along the way. ffmpeg may get further."""

    def __init__(self, error: soundfile.LibsndfileError) -> None:
        super().__init__(f"is damaged ({_explain(error)})")
        self.by_system = error.code == _SYSTEM_ERROR


def open_stream(
    file: InputFile,
    path: Callable[[], Path],
    *,
    least_frames: int | None = None,
    check_stray_bytes: bool = False,
) -> Stream:
    """Damage past `least_frames` has no audio behind it. If None, only the file's end is safe.

    `check_stray_bytes` is for containers whose audio runs to the end of the file.
    """
    metadata = Metadata()
    try:
        with path().open("rb", buffering=0) as raw, _open(raw.fileno()) as sound:
            rate_hz, channels = sound.samplerate, sound.channels
            promised, container, subtype = sound.frames, sound.format, sound.subtype
            for name, text in sound.copy_metadata().items():
                metadata.tags.add(name, text)
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED_FORMAT:
            raise NeedsFfmpeg("is not audio in a format that spade reads itself") from error
        raise NeedsFfmpeg(
            f"is damaged or uses a codec that spade does not read itself ({_explain(error)})"
        ) from error
    if subtype.startswith("MPEG"):  # libsndfile would only guess its length
        raise NeedsFfmpeg("is MPEG audio of an unusual kind")
    if container == "VOC":  # it would take the headers of later blocks for samples
        raise NeedsFfmpeg("is a Creative Voice file")
    check_limits(rate_hz=rate_hz, channels=channels)
    is_known = promised != _UNKNOWN_FRAMES

    def read() -> Pass:
        frames, stopped = 0, False
        with path().open("rb", buffering=0) as raw:
            try:
                for samples in read_descriptor(raw.fileno()):
                    frames += len(samples)
                    yield samples
            except DecodingStopped:
                # Going on without what follows the damage would lose audio that another decoder can save.
                if raw.read(1) if least_frames is None else frames < least_frames:
                    raise
                stopped = True
            if check_stray_bytes and (stray := os.fstat(raw.fileno()).st_size - raw.tell()) > _PADDING_BYTES:
                framing.warn_of_stray_bytes(file, stray)
        if stopped or (is_known and frames < promised):
            file.warn(
                f"the file is cut short or damaged; using the {frames / rate_hz:.2f} s that can be decoded"
            )

    estimate = promised if is_known else file.size // channels  # as if 16 bits were packed into 8
    return Stream(rate_hz, channels, estimate, _sample_format(subtype), read, metadata)


def header_log(path: Path) -> str:
    """libsndfile's notes on the header of a file that it can open."""
    with path.open("rb", buffering=0) as raw, _open(raw.fileno()) as sound:
        return str(sound.extra_info)


def read_descriptor(descriptor: int) -> Pass:
    """Decode straight through. Whatever was decoded before an error is yielded first."""
    try:
        with _open(descriptor) as sound:
            remaining = sound.frames
            while remaining > 0:
                block = np.full((min(frames_per_read(sound.channels), remaining), sound.channels), np.nan)
                try:
                    samples = sound.read(out=block)
                except soundfile.LibsndfileError:
                    if decoded := np.count_nonzero(~np.isnan(block[:, -1])):
                        yield block[:decoded]
                    raise
                if not len(samples):
                    return
                remaining -= len(samples)
                yield samples
    except soundfile.LibsndfileError as error:
        raise DecodingStopped(error) from error


def read_path(path: Path) -> Pass:
    with path.open("rb", buffering=0) as raw:
        yield from read_descriptor(raw.fileno())


class Encoder:
    """Codes into a scratch file, in blocks of one size: Vorbis's bytes depend on how it is fed."""

    def __init__(self, sound: _Sequential, path: Path, resources: ExitStack, *, step: float) -> None:
        self.resources = resources
        self._sound, self._path, self._step = sound, path, step
        self._waiting: Samples = np.empty((0, sound.channels))
        self._frames = 0

    def write(self, samples: Samples) -> None:
        self._frames += len(samples)
        self._waiting = np.concatenate([self._waiting, samples])
        while len(self._waiting) >= _ENCODER_FRAMES:
            self._encode_block()

    def finish(self, decode: Callable[[Path], Pass] | None = None) -> Path:
        """Close the scratch file and decode it once, since libsndfile does not report every failed write."""
        if not self._frames and not self._step:
            raise FileProblem("a lossy codec cannot hold an empty recording; name the output .wav")
        self._encode_block()
        with self._noticing_failure():
            self._sound.close()
            if self._frames and sum(map(len, (decode or read_path)(self._path))) < self._frames:
                raise FileProblem("audio is missing")
        return self._path

    def _encode_block(self) -> None:
        block, self._waiting = self._waiting[:_ENCODER_FRAMES], self._waiting[_ENCODER_FRAMES:]
        if len(block):
            with self._noticing_failure():
                # libsndfile's own conversion from float is not exact.
                self._sound.write((block * (self._step * 2**31)).astype(np.int32) if self._step else block)

    @contextmanager
    def _noticing_failure(self) -> Iterator[None]:
        try:
            yield
        # soundfile asserts on short writes.
        except (soundfile.LibsndfileError, AssertionError, FileProblem) as error:
            with self._path.open("ab") as file:
                file.write(bytes(1 << 16))  # lets the system name the cause
            raise FileProblem(
                "cannot write: the encoder failed; check the free space, or name the output .wav"
            ) from error


@contextmanager
def encoding(
    plan: WritePlan, *, container: str, subtype: str, tags: dict[str, str] | None = None
) -> Iterator[Encoder]:
    rate_hz, channels = plan.stream.rate_hz, plan.stream.channels
    with ExitStack() as resources:
        path = resources.enter_context(scratch_file(plan.scratch_dir))
        level = _COMPRESSION_LEVELS.get(subtype)
        try:
            sound = _Sequential(
                path, "w", rate_hz, channels, subtype, format=container, compression_level=level
            )
            resources.callback(_close_quietly, sound)
            for name, text in (tags or {}).items():
                setattr(sound, name, text)
        except soundfile.LibsndfileError as error:
            raise FileProblem(
                f"cannot be coded as {container} ({_explain(error)}); name the output .wav"
            ) from error
        yield Encoder(sound, path, resources, step=plan.sample_format.step)


def _open(descriptor: int) -> _Sequential:
    # By descriptor, libsndfile cannot go by the extension. It gets its own, which it closes even on failure.
    return _Sequential(os.dup(descriptor))


def _close_quietly(sound: _Sequential) -> None:
    with suppress(soundfile.LibsndfileError):
        sound.close()


def _explain(error: soundfile.LibsndfileError) -> str:
    return str(error.error_string).removeprefix("Error : ").rstrip(".")


def _sample_format(subtype: str) -> SampleFormat:
    family, _, bits = subtype.partition("_")
    if family in ("PCM", "ALAC", "DPCM", "DWVW") and bits.lstrip("SU").isdigit():
        return sample_formats.pcm(int(bits.lstrip("SU")))
    return _NAMED_SUBTYPES.get(subtype) or sample_formats.lossy(subtype.lower(), stored_as="pcm16")
