"""Repairs a feed block by block. The blocks are cut by position alone, never by how the sound arrives."""

import time
from collections import Counter
from collections.abc import Callable
from threading import Event
from typing import NamedTuple

import numpy as np

from spade_cli.arrays import Samples
from spade_cli.damage.step import LevelKind
from spade_cli.diagnose.live.watch import Marked, Watch
from spade_cli.pipeline.array_audio import pcm_step
from spade_cli.pipeline.live.governor import Effort, Governor
from spade_cli.pipeline.live.limiting import MARGIN_S, LiveLimiter
from spade_cli.pipeline.live.options import LiveOptions
from spade_cli.pipeline.live.timing import Timing
from spade_cli.recent import Recent
from spade_cli.restore import Settings
from spade_cli.restore.segment_repair import repair
from spade_cli.restore.segments import Segment
from spade_cli.restore.work import SegmentWork
from spade_cli.threads import threads

_LEAST_WINDOW_S = 0.02  # for the least effort: shorter is hardly quicker, and loses the bass


class Progress(NamedTuple):
    """What became of one block."""

    frames: int
    peak: float
    repaired_samples: int
    kinds: frozenset[LevelKind]  # of those
    effort: Effort
    load: float


class Driver:
    def __init__(
        self,
        rate_hz: int,
        channels: int,
        options: LiveOptions,
        *,
        is_live: Callable[[], bool] = lambda: False,
        on_block: Callable[[Progress], None] = lambda _: None,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        """While the feed `is_live`, the effort falls if the `clock` shows that the work takes too long."""
        self._rate_hz, self._channels, self._options = rate_hz, channels, options
        self._is_live, self._on_block, self._clock = is_live, on_block, clock
        self.latency_frames = int(options.latency_ms * rate_hz / 1000)
        self._limiter = LiveLimiter(rate_hz, channels) if options.gain == "limit" else None
        limiter_frames = self._limiter.held_frames if self._limiter else 0
        self.timing = timing = Timing.of(self.latency_frames - limiter_frames, rate_hz)
        # The solver's estimate runs on beyond a block, for the fade and for the limiter to look into.
        self._beyond = round(MARGIN_S * rate_hz) if self._limiter else timing.fade
        self._watch = Watch(
            rate_hz,
            channels,
            longest_frames=timing.behind + timing.block + timing.ahead,
            threshold=options.search.threshold,
            only_flat="filter" not in options.search.kinds,
        )
        self._governor = Governor()
        self._past_changes = Recent(self.timing.behind, channels)  # as the solver made them
        self._handed_over = np.zeros((0, channels))
        self._code = 1.0
        self._done_frames = self._held_frames = self._new_frames = 0

    def process(self, samples: Samples) -> Samples:
        """All frames that are ready. Fewer than `latency_frames` stay behind."""
        ready = [samples[:0]]
        while len(samples):
            missing = self.timing.block + self.timing.ahead - self._held_frames
            piece, samples = samples[:missing], samples[missing:]
            self._watch.add(piece)
            self._held_frames += len(piece)
            self._new_frames += len(piece)
            if len(piece) == missing:
                ready.append(self._next_block(self.timing.block, is_last=False))
        return np.concatenate(ready)

    def flush(self) -> Samples:
        """The rest, which ends the feed."""
        if not self._held_frames:
            return np.zeros((0, self._channels))
        return self._next_block(self._held_frames, is_last=True)

    def _next_block(self, frames: int, *, is_last: bool) -> Samples:
        began_s, effort, options = self._clock(), self._governor.effort, self._options
        before = self._watch.samples.last(self._held_frames)[: frames + self._beyond]
        self._code = min(self._code, pcm_step(lambda: [self._watch.samples.last(self._new_frames)]))
        change, counts = np.zeros(before.shape), Counter[LevelKind]()
        if effort > Effort.NONE and options.strength:
            change, counts = self._change(frames, len(before), effort)
        else:
            self._past_changes.extend(min(frames, self.timing.behind))
        fade = min(len(self._handed_over), len(change))
        change[:fade] += np.linspace(1, 0, fade)[:, None] * (self._handed_over[:fade] - change[:fade])
        self._handed_over = change[frames:][: self.timing.fade]
        after = np.where(change, before + options.strength * change, before)  # a sum would lose -0.0
        if self._limiter:
            ready = self._limiter.limited(before, after, frames, is_last=is_last)
        else:
            ready = after[:frames] * 10 ** (float(options.gain) / 20)
        self._done_frames += frames
        self._held_frames, self._new_frames = self._held_frames - frames, 0

        work_s = self._clock() - began_s
        self._governor.record(work_s=work_s, sound_s=frames / self._rate_hz, is_live=self._is_live())
        peak = float(abs(before[:frames]).max())
        self._on_block(
            Progress(frames, peak, counts.total(), frozenset(+counts), effort, self._governor.load)
        )
        return ready

    def _change(self, frames: int, wanted_frames: int, effort: Effort) -> tuple[Samples, Counter[LevelKind]]:
        """What the repair adds to the block and beyond it, and the block's marked samples by kind."""
        settings, behind = self._cheapened(effort)
        behind = min(behind, self._done_frames)
        marked = self._watch.marked(
            behind + self._held_frames,
            new_frames=self._new_frames,
            code=self._code,
            only_flat=effort == Effort.LEAST,
        )
        core, wanted = slice(behind, behind + frames), slice(behind, behind + wanted_frames)
        settled = self._past_changes.last(behind)[: -self.timing.redone]
        marked.samples[: len(settled)] += settled
        marked.marks[: len(settled)][settled != 0] = 0
        segment = Segment(marked.samples, marked.marks, self._done_frames - behind, core, wanted)
        with threads(0) as pool:
            restored = repair(segment, self._rate_hz, settings, SegmentWork(pool, Event()))
        counts = Counter[LevelKind]()
        for kind, column in zip(marked.kinds, marked.marks[core].T, strict=True):
            counts[kind] += int(np.count_nonzero(column))
        return self._redone(restored - marked.samples[wanted], marked, frames), counts

    def _redone(self, change: Samples, marked: Marked, frames: int) -> Samples:
        """The change as it shows in the recording, with what earlier ones still add in a filter."""
        past = self._past_changes.last(self.timing.behind)
        longer = np.concatenate([past, change])
        self._past_changes.append(change[:frames][-self.timing.behind :])
        for channel, step in enumerate(marked.filters):
            if step and step.redo and longer[:, channel].any():
                change[:, channel] = step.redo(longer[:, channel, None])[len(past) :, 0]
        return change

    def _cheapened(self, effort: Effort) -> tuple[Settings, int]:
        """The solver's settings, and the frames behind a block that it sees."""
        if effort == Effort.FULL:
            return self._options.settings, self.timing.behind
        if effort == Effort.FAST:
            return Settings(preset="fast"), self.timing.behind // 2
        window = round(_LEAST_WINDOW_S * self._rate_hz)
        return Settings(preset="fast", window=1 << min(window.bit_length(), 15)), window
