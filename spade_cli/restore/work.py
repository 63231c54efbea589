"""Shares one segment's work among the threads, and counts how much of it is done."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from threading import Event
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class SegmentWork:
    pool: Executor
    stop: Event
    share: float = 1.0  # of the segment
    finished_shares: list[float] = field(default_factory=list)

    def part(self, share: float) -> "SegmentWork":
        return replace(self, share=self.share * share)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Results in order. The caller, a thread of the pool, does each item that no idle thread took.

        So it never waits for an item that has not begun, and the pool cannot deadlock.
        """

        def run(item: Item) -> Result:
            result = function(item)
            self.finished_shares.append(self.share / len(items))
            return result

        offers = [self.pool.submit(run, item) for item in items[1:]]
        own = {i: run(items[i]) for i in [0, *range(len(offers), 0, -1)] if i == 0 or offers[i - 1].cancel()}
        return [own[i] if i in own else offers[i - 1].result() for i in range(len(items))]
