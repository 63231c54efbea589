"""The jobs on a caller's array."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spade_cli.arrays import Mask
from spade_cli.pipeline.array_audio import ArrayAudio
from spade_cli.pipeline.options import Options
from spade_cli.pipeline.recording import Recording
from spade_cli.pipeline.runtime import Runtime
from spade_cli.pipeline.search import Search
from spade_cli.report.results import Repair


def repair_array(
    audio: ArrayAudio, options: Options, runtime: Runtime
) -> tuple[NDArray[np.floating[Any]], Repair]:
    recording = Recording(audio, search=options.search, runtime=runtime, choice=options.choice)
    result, by_frames = audio.empty(audio.result_type)
    position = 0
    with closing(recording.restored(recording.whole, options.settings)) as pairs:
        for _, chunk in pairs:
            by_frames[position : position + len(chunk)] = chunk
            position += len(chunk)
    restored = recording.clipped_samples(recording.whole)
    report = Repair(
        **vars(replace(recording.analysis(None), warnings=options.choice.warnings)),
        output="",
        status="repaired" if restored else "unchanged",
        restored_samples=restored,
        gain_db=0.0,
        saturated_samples=0,
        output_peak=max(float(result.max(initial=0)), -float(result.min(initial=0))),
    )
    return result, recording.measured(report) if restored else recording.estimated(report)


def mask_of(audio: ArrayAudio, search: Search, runtime: Runtime) -> Mask:
    recording = Recording(audio, search=search, runtime=runtime)
    mask, by_frames = audio.empty(np.bool_)
    position = 0
    for _, marks in recording.marked(recording.whole):
        by_frames[position : position + len(marks)] = marks != 0
        position += len(marks)
    return mask
