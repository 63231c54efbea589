"""Blocks that are planned at once get the plans that they would get one after another."""

from typing import NamedTuple

import pytest

from spade_cli.diagnose.planner import Carried
from spade_cli.diagnose.speculation import Task, planned


class Toy(NamedTuple):
    """Its one region is the block's number with all that it was handed."""

    carried: Carried = Carried()

    def plan(self, number, finds_step, is_unfinished):
        if number is None:
            raise ValueError("a block failed")
        known = (number,) * finds_step + self.carried.known
        return [(number, self.carried)], Carried(known[:2], frozenset([0] * is_unfinished))


@pytest.mark.parametrize("at_once", [0, 1, 2, 4])
def test_a_wrong_guess_is_planned_again(at_once):
    tasks = [Task(number, number in (5, 6, 19, 29), number in (9, 10, 11, 20)) for number in range(30)]
    planner, expected = Toy(), []
    for task in tasks:
        regions, carried = planner.plan(*task)
        planner, expected = Toy(carried), expected + regions
    assert planned(Toy(), tasks, at_once) == expected


@pytest.mark.parametrize("at_once", [0, 1, 4])
def test_a_failure_stops_the_reading_within_a_few_blocks(at_once):
    tasks = (Task(None if number == 10 else number, False, False) for number in range(100))
    with pytest.raises(ValueError, match="a block failed"):
        planned(Toy(), tasks, at_once)
    assert next(tasks).block <= 12 + at_once
