"""Falling behind, and telling a live feed from a file. All clocks here are made up."""

import itertools

import numpy as np
import pytest
from overloading import RATE_HZ, hot

from spade_cli.io.pipes.intake import Backlog
from spade_cli.pipeline.live.driver import Driver
from spade_cli.pipeline.live.governor import Effort, Governor
from spade_cli.pipeline.live.notices import Account, EffortNotices
from spade_cli.pipeline.live.options import parse_live_options

BLOCK_S = 0.05


def governed(governor, loads, seconds):
    """The effort of each block, and the longest lag, on a machine with this load for each effort."""
    efforts, lags_s = [], [0.0]
    for _ in range(round(seconds / BLOCK_S)):
        efforts.append(governor.effort)
        work_s = loads[governor.effort] * BLOCK_S
        lags_s.append(max(lags_s[-1] + work_s - BLOCK_S, 0))
        governor.record(work_s=work_s, sound_s=BLOCK_S, is_live=True)
    return efforts, max(lags_s)


@pytest.mark.parametrize(
    ("loads", "usual"),
    [
        ((0.01, 0.2, 0.4, 0.95), Effort.FULL),
        ((0.01, 0.2, 0.5, 1.3), Effort.FAST),
        ((0.01, 0.5, 1.2, 3), Effort.LEAST),
        ((0.01, 3, 6, 12), Effort.NONE),
    ],
)
def test_the_best_effort_that_keeps_up_is_taken(loads, usual):
    efforts, lag_s = governed(Governor(), loads, 600)
    assert efforts.count(usual) > 0.9 * len(efforts)
    assert lag_s < 1.5


def test_the_full_repair_returns_when_the_machine_is_free_again():
    governor = Governor()
    assert Effort.NONE in governed(governor, (0.01, 3, 6, 12), 60)[0]
    assert governed(governor, (0.01, 0.1, 0.2, 0.4), 150)[0][-1] == Effort.FULL


@pytest.mark.parametrize("is_live", [True, False])
def test_a_slow_machine_loses_no_sample_and_cheapens_only_a_live_feed(is_live):
    damaged, options = hot(10, seconds=1.5).clip(-1, 1), parse_live_options(gain=0, preset="fast")
    blocks, told, account = [], [], Account(RATE_HZ, 1)
    clock = itertools.count(step=0.2).__next__
    driver = Driver(RATE_HZ, 1, options, is_live=lambda: is_live, on_block=blocks.append, clock=clock)
    restored = np.concatenate([driver.process(damaged), driver.flush()])
    notices = EffortNotices(told.append)
    for block in blocks:
        notices.add(block)
        account.add(block)
    assert np.array_equal(restored[abs(damaged) < 1], damaged[abs(damaged) < 1])
    assert {block.effort for block in blocks} == (set(Effort) if is_live else {Effort.FULL})
    assert np.array_equal(restored[RATE_HZ:], damaged[RATE_HZ:]) == is_live
    assert len(told) == 3 * is_live
    assert ("passed unrepaired" in account.summary()[-1]) == is_live


def is_ever_live(*, made, taken, period_s=0.125, burst_s=0):
    """For sound that is made and taken at these multiples of real time."""
    now_s, made_s, taken_s, verdicts = 0.0, 0.0, 0.0, []
    backlog = Backlog(lambda: now_s)
    backlog.bytes_per_second = 8000
    for now_s in np.arange(0, 30, 0.01):
        while made_s + period_s <= burst_s + made * now_s and not backlog.is_full:
            backlog.put(bytes(round(8000 * period_s)))
            made_s += period_s
        while backlog.size_bytes and taken_s < taken * now_s:
            taken_s += len(backlog.take(400)) / 8000
        verdicts.append(backlog.is_live)
    return any(verdicts)


@pytest.mark.parametrize("taken", [0.2, 0.9])
@pytest.mark.parametrize("feed", [{}, {"period_s": 0.01}, {"burst_s": 1}, {"burst_s": 10}])
def test_sound_that_comes_in_real_time_is_live(feed, taken):
    assert is_ever_live(made=1, taken=taken, **feed)


@pytest.mark.parametrize("taken", [0.2, 0.9, 1, 3])
@pytest.mark.parametrize("made", [4, 1000])
def test_a_file_is_not_live_even_if_it_is_taken_in_real_time(made, taken):
    assert not is_ever_live(made=made, taken=taken)
