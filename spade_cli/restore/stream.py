"""Restores a stream segment by segment, on several threads, and joins the results."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import chain
from threading import Event

import numpy as np

from spade_cli.arrays import Marks, Samples
from spade_cli.restore.presets import PRESETS
from spade_cli.restore.recipes import segment_sizes
from spade_cli.restore.segment_repair import repair
from spade_cli.restore.segments import cut_segments
from spade_cli.restore.settings import Settings
from spade_cli.restore.work import SegmentWork

_PROGRESS_EVERY_S = 0.1
# Each thread takes some 20 MB, and more would mostly wait for Python's lock. `paper` needs little of either.
_MAX_THREADS = 12


@dataclass
class _Job:
    frames: int
    work: SegmentWork
    future: Future[Samples]
    _reported: int = 0

    def progress(self) -> int:
        """The frames done since the last call."""
        share = 1 if self.future.done() else min(sum(self.work.finished_shares), 1)
        before, self._reported = self._reported, int(self.frames * share)
        return self._reported - before


def restore(
    marked: Iterable[tuple[Samples, Marks]],
    *,
    rate_hz: int,
    settings: Settings,
    jobs: int = 1,
    on_progress: Callable[[int], object] | None = None,
) -> Generator[Samples, None, None]:
    """Yield the stream with its marked samples restored, in chunks of another size.

    The result depends neither on the chunks that came in nor on `jobs`. `on_progress` is called on
    the caller's thread, several times a second, with the frames done since its last call.
    Closing the generator stops the threads at once.
    """
    chunks = iter(marked)
    if (first := next(chunks, None)) is None:
        return
    segments = cut_segments(chain([first], chunks), segment_sizes(settings, rate_hz, first[0].shape[1]))
    threads = min(jobs, _MAX_THREADS)
    pool, stop = ThreadPoolExecutor(jobs if PRESETS[settings.preset].as_published else threads), Event()
    ahead: deque[_Job] = deque()

    def begin() -> Iterator[_Job]:
        for segment in segments:
            work = SegmentWork(pool, stop)
            ahead.append(
                _Job(
                    segment.core.stop - segment.core.start,
                    work,
                    pool.submit(repair, segment, rate_hz, settings, work),
                )
            )
            if len(ahead) > (threads + 2 if jobs > 1 else 0):  # one job means one core, for reading too
                yield ahead.popleft()
        while ahead:
            yield ahead.popleft()

    try:
        tail = first[0][:0]
        for job in begin():
            restored, frames = _await(job, ahead, on_progress or (lambda _frames: None)), job.frames
            _fade_in(restored, tail)
            tail = restored[frames:]
            yield restored[:frames]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _await(job: _Job, later: Iterable[_Job], on_progress: Callable[[int], object]) -> Samples:
    """Later segments count too, or the progress would stand still and then leap over them."""
    while wait([job.future], _PROGRESS_EVERY_S).not_done:
        on_progress(sum(one.progress() for one in (job, *later)))
    on_progress(job.progress())
    return job.future.result()


def _fade_in(restored: Samples, previous: Samples) -> None:
    """Cross-fade from the previous segment's view of the first frames. Where both agree, nothing moves."""
    head = restored[: len(previous)]
    differs = head != previous
    if differs.any():
        weight = np.linspace(1, 0, len(previous) + 2)[1:-1, np.newaxis]
        head[differs] += (weight * (previous - head))[differs]
