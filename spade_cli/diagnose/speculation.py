"""Plans several blocks at once, though each depends on the one before.

Most blocks hand on what they were handed. So the next one starts on that guess, and is planned again if
the guess was wrong. The regions are those of planning one block after another.
"""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future
from typing import NamedTuple

from spade_cli.arrays import Marks
from spade_cli.blocks import Block
from spade_cli.diagnose.looks import Lead
from spade_cli.diagnose.plan import Region
from spade_cli.diagnose.planner import Carried, Planner
from spade_cli.threads import threads


class Task(NamedTuple):
    block: Block
    exact: Marks
    leads: list[Lead]


def planned(planner: Planner, tasks: Iterable[Task], at_once: int) -> list[Region]:
    """`at_once` threads plan while the caller's reads. With none, it does both."""
    begun: deque[tuple[Task, Carried, Future[tuple[list[Region], Carried]]]] = deque()
    is_steady = False  # where each block finds a step, every guess would be wasted

    def finish() -> list[Region]:
        nonlocal planner, is_steady
        task, guess, future = begun.popleft()
        regions, carried = future.result() if guess is planner.carried else planner.plan(*task)
        if not (is_steady := _are_same(carried, planner.carried)):
            planner = planner._replace(carried=carried)
        return regions

    regions: list[Region] = []
    with threads(at_once) as pool:
        for task in tasks:
            # One more is begun than there are threads, so that none idles behind a slow block.
            while len(begun) > (at_once if is_steady and at_once > 1 else 0):
                regions += finish()
            begun.append((task, planner.carried, pool.submit(planner.plan, *task)))
        while begun:
            regions += finish()
    return regions


def _are_same(one: Carried, other: Carried) -> bool:
    return one.unfinished == other.unfinished and list(map(id, one.known)) == list(map(id, other.known))
