"""What the user is told about a feed, in words."""

import math
from collections import Counter, deque
from collections.abc import Callable

from spade_cli.damage.step import LevelKind
from spade_cli.pipeline.live.driver import Progress
from spade_cli.pipeline.live.governor import Effort
from spade_cli.report.findings import KIND_NAMES

_SHOWN_S = 1.0  # the status covers this much sound, so that it can be read
_CHEAPER = {
    Effort.FAST: "going on with --preset fast",
    Effort.LEAST: "repairing only plain clipping, roughly",
    Effort.NONE: "letting sound pass unrepaired until it has caught up",
}
_EFFORTS = {Effort.FULL: "", Effort.FAST: " (fast)", Effort.LEAST: " (rough)", Effort.NONE: " (passing)"}


class EffortNotices:
    """Tells of each lower effort once, since a machine at its limit goes back and forth."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._lowest = warn, Effort.FULL

    def add(self, block: Progress) -> None:
        if block.effort < self._lowest:
            self._lowest = block.effort
            self._warn(
                f"the machine cannot keep up; {_CHEAPER[block.effort]}. A longer --latency is less work"
            )


class Account:
    """Of the last second, and of the whole feed."""

    def __init__(self, rate_hz: int, channels: int) -> None:
        self._rate_hz, self._channels = rate_hz, channels
        self._latest: deque[Progress] = deque()
        self._frames = Counter[Effort]()
        self._repaired_samples = 0
        self._kinds: set[LevelKind] = set()

    def add(self, block: Progress) -> None:
        self._latest.append(block)
        if (len(self._latest) - 1) * block.frames > _SHOWN_S * self._rate_hz:
            self._latest.popleft()
        self._frames[block.effort] += block.frames
        self._repaired_samples += block.repaired_samples
        self._kinds |= block.kinds

    def status(self) -> str:
        blocks, last = self._latest, self._latest[-1]
        peak = max(block.peak for block in blocks)
        doing = "nothing repaired"
        if kinds := {kind for block in blocks for kind in block.kinds}:
            share = sum(block.repaired_samples for block in blocks) / sum(block.frames for block in blocks)
            doing = f"repairing {100 * share / self._channels:.2g} %: {_named(kinds)}"
        level = f"{20 * math.log10(peak):5.1f} dBFS" if peak else "silence"
        return f"{self._clock()}  peak {level}  load {100 * last.load:3.0f} %{_EFFORTS[last.effort]}  {doing}"

    def summary(self) -> list[str]:
        if not self._repaired_samples:
            lines = [f"Nothing was repaired in {self._clock()} of sound."]
        else:
            percent = 100 * self._repaired_samples / (self._frames.total() * self._channels)
            lines = [
                f"Repaired {_named(self._kinds)} in {self._clock()} of sound: "
                f"{self._repaired_samples:,} samples ({percent:.3g} %)."
            ]
        if "filtered" in self._kinds:
            lines.append("Where it was filtered, the repair also changed the sound just after each peak.")
        if (cheap := self._frames.total() - self._frames[Effort.FULL]) > 0:
            passed = self._frames[Effort.NONE]
            lines.append(
                f"To keep up, {(cheap - passed) / self._rate_hz:.1f} s got a simpler repair and "
                f"{passed / self._rate_hz:.1f} s passed unrepaired."
            )
        return lines

    def _clock(self) -> str:
        minutes, seconds = divmod(round(self._frames.total() / self._rate_hz), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _named(kinds: set[LevelKind]) -> str:
    return ", ".join(name for kind, name in KIND_NAMES.items() if kind in kinds)
