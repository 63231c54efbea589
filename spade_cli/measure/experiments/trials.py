"""Clip, repair and score the sounds, on several cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from threading import Event

import numpy as np

from spade_cli.arrays import Marks, Samples
from spade_cli.measure.experiments.grid import Run
from spade_cli.measure.experiments.sounds import RATE_HZ, Sound
from spade_cli.measure.lockstep import in_step
from spade_cli.measure.sdr import Score, energy, ratio_db
from spade_cli.restore import restore

BLOCK_FRAMES = 2048


@dataclass(frozen=True)
class Trial:
    sound: str
    run: Run
    score: Score
    block_sdrs_db: dict[int, float]
    """By first frame. Blocks that did not clip are left out: their SDR is infinite."""


def effort(sound: Sound, run: Run) -> float:
    """A trial's work, roughly, for the progress bar. Light clipping leaves few blocks to solve."""
    iterations = run.iterations or 100 * run.redundancy * (1 - run.threshold)
    return sound.frames * run.redundancy * iterations


def run_trials(
    sounds: Sequence[Sound], runs: Sequence[Run], *, jobs: int, on_progress: Callable[[float], object]
) -> list[Trial]:
    """Every run on every sound, in that order. `on_progress` gets the share of the work that is done."""
    total = sum(effort(sound, run) for sound in sounds for run in runs)
    abandoned = Event()
    # One trial a thread keeps the cores busier than the threads of restore() would on short sounds.
    pool = ThreadPoolExecutor(jobs)
    try:
        shares = {
            pool.submit(_trial, sound, run, abandoned): effort(sound, run) / total
            for sound in sounds
            for run in runs
        }
        done = 0.0
        for future in as_completed(shares):
            future.result()
            done += shares[future]
            on_progress(min(done, 1.0))
        return [future.result() for future in shares]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _trial(sound: Sound, run: Run, abandoned: Event) -> Trial:
    def stop_if_abandoned(_frames: int) -> None:
        if abandoned.is_set():
            raise CancelledError

    level, score, block_sdrs_db = run.threshold, Score(), {}
    repair = restore(
        _marked(sound, level), rate_hz=RATE_HZ, settings=run.settings(), on_progress=stop_if_abandoned
    )
    with closing(repair):
        for index, (clean, restored) in enumerate(in_step(sound.chunks(), repair, frames=BLOCK_FRAMES)):
            score.add(clean, np.clip(clean, -level, level), restored)
            if run.iterations is None and len(clean) == BLOCK_FRAMES and np.abs(clean).max() > level:
                block_sdrs_db[index * BLOCK_FRAMES] = ratio_db(energy(clean), energy(clean - restored))
    return Trial(sound.name, run, score, block_sdrs_db)


def _marked(sound: Sound, level: float) -> Iterator[tuple[Samples, Marks]]:
    """The paper's equation 1. The solvers are told the level, so detection plays no part."""
    for clean in sound.chunks():
        yield np.clip(clean, -level, level), (np.sign(clean) * (np.abs(clean) >= level)).astype(np.int8)
