"""The NumPy solvers, held to the laws that the paper states."""

from dataclasses import replace
from threading import Event

import numpy as np
import problems
import pytest
import signals
from hypothesis import given, settings
from hypothesis import strategies as st

from spade_cli.solvers import ALGORITHMS, Schedule, Stopped, solve_with_numpy
from spade_cli.solvers.frame import Frame, hard_threshold

seeded = settings(derandomize=True, deadline=None, max_examples=40)
shapes = {"window": st.integers(16, 200), "channels": st.integers(1, 3), "seed": st.integers(0, 99)}


@seeded
@given(redundancy=st.integers(1, 16), **shapes)
def test_the_frame_is_parseval(redundancy, window, channels, seed):
    x = np.random.default_rng(seed).standard_normal((channels, window))
    frame = Frame(window, window * redundancy, problems.rotation(channels))
    assert frame.norm(frame.analyse(x)) == pytest.approx(np.linalg.norm(x))
    np.testing.assert_allclose(frame.synthesise(frame.analyse(x)), x, atol=1e-12)


def test_hard_thresholding_ranks_all_channels_together():
    z = np.array([[0, 5, 1, 4], [0, 2j, 6j, 3]])
    assert hard_threshold(z, 3).tolist() == [[0, 5, 0, 4], [0, 0, 6j, 0]]


@seeded
@given(**shapes)
def test_the_algorithms_agree_at_redundancy_1(window, channels, seed):
    # In float32 a rotation is not quite orthogonal, and the law needs a frame that is.
    blocks = replace(problems.blocks(window, 1, channels, seed), rotation=problems.rotation(channels))
    first, *others = (solve_with_numpy(name, blocks, Schedule(1, 30), Event()) for name in ALGORITHMS)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-6)


def test_the_algorithms_differ_at_redundancy_2():
    blocks = problems.blocks(256, 2)
    a, b, c = (solve_with_numpy(name, blocks, Schedule(1, 30), Event()) for name in ALGORITHMS)
    assert min(np.abs(a - b).max(), np.abs(b - c).max(), np.abs(a - c).max()) > 1e-3


@seeded
@given(algorithm=st.sampled_from(list(ALGORITHMS)), redundancy=st.integers(1, 4), **shapes)
def test_results_lie_in_gamma(algorithm, redundancy, window, channels, seed):
    blocks = problems.blocks(window, redundancy, channels, seed)
    change = solve_with_numpy(algorithm, blocks, Schedule(1, 20), Event()) - blocks.y
    assert not change[blocks.marks == 0].any()
    assert (change * blocks.marks >= 0).all()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_sparse_signal_is_recovered(algorithm):
    t = np.arange(256) / 256
    clean = (np.sin(2 * np.pi * 9 * t) + 0.5 * np.cos(2 * np.pi * 23 * t)).reshape(1, 1, -1)
    blocks = problems.clipped_blocks(clean, level=0.7, redundancy=1, epsilon=1e-4)
    assert signals.sdr_db(clean, solve_with_numpy(algorithm, blocks, Schedule(1, 129, 1, 20), Event())) > 60


def test_the_papers_schedule_adds_s_every_r_iterations():
    schedule = Schedule(first_k=3, last_k=100, relax_step=3, relax_every=2, max_iterations=5)
    assert list(schedule.sparsities(Event())) == [3, 3, 6, 6, 9]


def test_a_solver_stops_when_told():
    stop = Event()
    stop.set()
    with pytest.raises(Stopped):
        solve_with_numpy("a-spade", problems.blocks(64, 1), Schedule(1, 20), stop)
