"""The public functions. They check their arguments and hand over to the jobs that the command runs."""

import os
from dataclasses import fields, replace
from typing import Any, BinaryIO, cast, overload

import numpy as np
from numpy.typing import NDArray

from spade_cli.errors import UsageError
from spade_cli.pipeline.analysis import analyze_file
from spade_cli.pipeline.array_audio import ArrayAudio
from spade_cli.pipeline.array_repair import mask_of, repair_array
from spade_cli.pipeline.choice import ChannelsLike, TimesLike, parse_choice
from spade_cli.pipeline.cores import cores_for
from spade_cli.pipeline.failures import as_spade_errors
from spade_cli.pipeline.file_repair import repair_alone
from spade_cli.pipeline.options import (
    Options,
    PageRequest,
    parse_output_gain,
    parse_severity,
    parse_time,
    parse_track,
)
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.search import KindsLike, ThresholdLike, parse_search
from spade_cli.report.results import Analysis, Repair
from spade_cli.restore import Settings

PathLike = str | os.PathLike[str]
AudioArray = NDArray[np.floating[Any]] | NDArray[np.int16] | NDArray[np.int32]


class _Unsaid(str):
    """A default that can be told from the same word given on purpose."""


_UNSAID_GAIN = _Unsaid("auto")


def declip_array(
    samples: AudioArray,
    rate: int,
    *,
    channel_axis: int = -1,
    preset: str = "balanced",
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "auto",
    only: TimesLike | None = None,
    regions: PathLike | None = None,
    channel: ChannelsLike | None = None,
    strength: float = 1.0,
    algorithm: str | None = None,
    redundancy: int | None = None,
    window: int | None = None,
    overlap: float | None = None,
    relax_step: int | None = None,
    relax_every: int | None = None,
    epsilon: float | None = None,
    max_iterations: int | None = None,
    independent_channels: bool = False,
    jobs: int | None = None,
) -> tuple[NDArray[np.floating[Any]], Repair]:
    """Find the overloads in `samples`, and return a repaired copy and a report.

    No gain is applied, so the result may exceed ±1. Audio that is clean or doubtful comes back equal.

    Args:
        samples: Shaped (frames,) or (frames, channels), as soundfile reads them.
        rate: The sample rate in hertz.
        channel_axis: 0 for (channels, frames), as librosa and torchaudio have them.
        preset: "fast", "balanced", "best" or "paper". It decides every option left at None.
        threshold: Overrides detection: 0.5, "-6dB", (-0.35, 0.6) or (None, 0.6). Full scale is 1.
        repair: "auto", or any of "clipping", "filter", "saturation" and "wraparound".
        only: Repair only there: "3:27-3:31,12.5-14", or pairs of seconds.
        regions: The same, from a file of Audacity's labels or Reaper's regions.
        channel: Repair only these channels, counted from 1.
        strength: The share of the change that is applied, from 0 to 1.
        algorithm: "a-spade", "s-spade" or "s-spade-original".
        redundancy: Oversampling of the DFT, 1 to 16.
        window: Block length in samples.
        overlap: Overlap of the blocks as a fraction.
        relax_step: The paper's s: coefficients added at each relaxation.
        relax_every: The paper's r: iterations between relaxations.
        epsilon: The paper's ε: the residual at which a block is done. 0 turns the test off.
        max_iterations: A cap for each block.
        independent_channels: Restore each channel without the help of the others.
        jobs: Cores to use; None is all. The result does not depend on it.

    Returns:
        An array of the same shape, and the `Repair`. float32 and float64 keep their type. int16 and int32
        have no room for restored peaks, so they come back as float64 with full scale at ±1.

    Raises:
        UsageError: An option is impossible, or `samples` is not audio.
        SpadeError: `regions` cannot be read, or the audio lacks a chosen place or channel.
    """
    options = _options(locals())
    return repair_array(ArrayAudio(samples, rate, channel_axis), options, Runtime(cores=cores_for(jobs)))


def declip(
    samples: AudioArray,
    rate: int,
    *,
    channel_axis: int = -1,
    preset: str = "balanced",
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "clipping",
    only: TimesLike | None = None,
    regions: PathLike | None = None,
    channel: ChannelsLike | None = None,
    strength: float = 1.0,
    algorithm: str | None = None,
    redundancy: int | None = None,
    window: int | None = None,
    overlap: float | None = None,
    relax_step: int | None = None,
    relax_every: int | None = None,
    epsilon: float | None = None,
    max_iterations: int | None = None,
    independent_channels: bool = False,
    jobs: int | None = None,
) -> NDArray[np.floating[Any]]:
    """As `declip_array`, but return only the samples, and by default repair only plain clipping.

    Unless `repair` says otherwise, only clipped samples change, and only outward.

    >>> clean = np.sin(np.arange(8000) / 9) + np.sin(np.arange(8000) / 23)
    >>> repaired = declip(np.clip(clean, -1.5, 1.5), 8000, threshold=1.5)
    >>> round(float(repaired.max()), 1)
    2.0
    """
    return declip_array(**locals())[0]


def damage_mask(
    samples: AudioArray,
    rate: int,
    *,
    channel_axis: int = -1,
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "auto",
) -> NDArray[np.bool_]:
    """True for each sample that an overload hit, in the shape of `samples`. `analyze` counts the same ones.

    The arguments are those of `declip_array`.

    >>> damage_mask(np.array([0.1, 0.5, -0.5]), 8000, threshold=0.5)
    array([False,  True,  True])
    """
    return mask_of(ArrayAudio(samples, rate, channel_axis), parse_search(threshold, repair), Runtime())


def declip_file(
    source: PathLike | BinaryIO,
    target: PathLike,
    *,
    preset: str = "balanced",
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "auto",
    only: TimesLike | None = None,
    regions: PathLike | None = None,
    channel: ChannelsLike | None = None,
    strength: float = 1.0,
    format: str = "same",
    gain: str | float = _UNSAID_GAIN,
    track: int | str | None = None,
    start: str | float | None = None,
    duration: str | float | None = None,
    plot: PathLike | None = None,
    report: PathLike | None = None,
    labels: PathLike | None = None,
    receipt: PathLike | None = None,
    backup: bool = False,
    force: bool = False,
    only_clipped: bool = False,
    min_severity: str | None = None,
    algorithm: str | None = None,
    redundancy: int | None = None,
    window: int | None = None,
    overlap: float | None = None,
    relax_step: int | None = None,
    relax_every: int | None = None,
    epsilon: float | None = None,
    max_iterations: int | None = None,
    independent_channels: bool = False,
    jobs: int | None = None,
) -> Repair:
    """Do what `spade declip SOURCE TARGET` does, in memory that does not grow with the file.

    Nothing is printed: the result holds the warnings. After any exception `target` is as it was,
    unless only `labels`, `report` or `receipt` failed, which are written last.

    Args:
        source: An audio file or a video: its path, or a file that is open for reading bytes.
        target: The file to write. Its extension chooses the container.
        format: "same", "pcm16", "pcm24", "pcm32", "float" or "double".
        gain: Decibels, or "auto": 0 dB if the format holds the restored peaks, or else just enough less.
            "limit" keeps the level and limits the peaks. "album" makes them fit full scale in any format.
            With `only`, `regions` or `channel` the default is "limit", which acts only there.
        track: An audio track, counted from 1, or "all". By default, all that `target` can hold.
        start: Write only an excerpt from here: seconds, "MM:SS" or "HH:MM:SS".
        duration: The length of the excerpt, written as `start` is.
        plot: Draw the repair into this PNG, SVG or PDF file. Needs the `plot` extra.
        report: Write a page to see and hear the repair into this HTML file.
        labels: Write the events into this file, for Audacity or, as .csv, for Reaper.
        receipt: Write the result with version, settings and hashes into this JSON file, and note the
            repair in the output's history or tags.
        backup: Replace `source`, which is also `target`, and keep the original beside it.
        force: Replace `target` and the other files if they exist.
        only_clipped: Write nothing unless there is something to repair.
        min_severity: Write nothing unless it is at least "slight", "audible" or "severe".

    The other options are those of `declip_array`.

    Raises:
        UsageError: An option is impossible.
        SpadeError: A file cannot be read or written.
    """
    arguments = dict(locals())
    common = _options(arguments)
    path, given = _opened(source)
    options = common._replace(
        format=format,
        gain=parse_output_gain(None if gain is _UNSAID_GAIN else gain, common.choice),
        track=parse_track(track),
        start_s=parse_time(start, name="start"),
        duration_s=parse_time(duration, name="duration"),
        plot=None if plot is None else os.fspath(plot),
        page=None if report is None else PageRequest(os.fspath(report), _as_called(arguments)),
        force=force,
        only_clipped=only_clipped,
        receipt=None if receipt is None else os.fspath(receipt),
        backup=backup,
        min_severity=parse_severity(min_severity),
        labels=None if labels is None else os.fspath(labels),
    )
    with as_spade_errors(os.fspath(target)):
        done = repair_alone(path, os.fspath(target), options, Runtime(cores=cores_for(jobs)), given)
    return replace(done, warnings=(*common.choice.warnings, *done.warnings))


def _options(arguments: dict[str, Any]) -> Options:
    """Those that arrays and files share."""
    return Options(
        settings=Settings(**{field.name: arguments[field.name] for field in fields(Settings)}),
        search=parse_search(arguments["threshold"], arguments["repair"], preset=arguments["preset"]),
        choice=parse_choice(*(arguments[name] for name in ("only", "regions", "channel", "strength"))),
    )


def _opened(source: PathLike | BinaryIO) -> tuple[str, BinaryIO | None]:
    """A source's name, and the source itself if it is an open file."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source), None
    try:
        is_binary = isinstance(source.read(0), bytes)
    except (AttributeError, OSError, ValueError):
        is_binary = False
    if not is_binary:
        raise UsageError(
            'source: must be a path, or a file that is open for reading bytes, as with mode "rb"'
        )
    name = getattr(source, "name", None)
    return name if isinstance(name, str) and name else "<open file>", source


def _as_called(arguments: dict[str, Any]) -> str:
    """The call of `declip_file` as text, without the keywords that were left at their defaults."""
    defaults, shown = declip_file.__kwdefaults__ or {}, []
    for name, value in arguments.items():
        text = repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
        if name not in defaults or text != repr(defaults[name]):
            shown.append(f"{name}={text}" if name in defaults else text)
    return f"spade_cli.declip_file({', '.join(shown)})"


@overload
def analyze(
    source: PathLike | BinaryIO,
    *,
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "auto",
    track: int | str | None = None,
) -> Analysis: ...
@overload
def analyze(
    source: AudioArray,
    rate: int,
    *,
    channel_axis: int = -1,
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "auto",
) -> Analysis: ...
def analyze(
    source: PathLike | BinaryIO | AudioArray,
    rate: int | None = None,
    *,
    channel_axis: int = -1,
    threshold: ThresholdLike | None = None,
    repair: KindsLike = "auto",
    track: int | str | None = None,
) -> Analysis:
    """Tell whether, where and how badly audio is clipped, as `declip_file` would find it.

    Args:
        source: An audio file, as a path or open for reading bytes, or samples as `declip_array` takes them.
        rate: The sample rate in hertz: required with samples, refused with a path.
        channel_axis: For samples, as in `declip_array`.
        threshold: Overrides detection, as in `declip_array`.
        repair: The kinds of overload to look for, as in `declip_file`.
        track: An audio track of the file, counted from 1. By default, all.

    Raises:
        UsageError: An argument is impossible.
        SpadeError: The file cannot be read.

    >>> analyze(np.zeros(1000), 8000).verdict
    'clean'
    """
    search = parse_search(threshold, repair)
    choice = parse_track(track)
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        if choice is not None:
            raise UsageError("track: samples have no tracks; give a track only with a path")
        recording = Recording(ArrayAudio(source, rate, channel_axis), search=search, runtime=Runtime())
        return recording.estimated(recording.analysis(None))
    if rate is not None:
        raise UsageError("rate: a file states its own; give a rate only with samples")
    path, given = _opened(cast("PathLike | BinaryIO", source))
    with as_spade_errors(path):
        return analyze_file(path, Runtime(), search=search, track=choice, given=given)
