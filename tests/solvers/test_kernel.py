"""The compiled kernel, held to NumPy on each instruction set that this processor has."""

import os
from dataclasses import replace
from threading import Event
from unittest.mock import Mock

import numpy as np
import problems
import pytest

from spade_cli.errors import UsageError
from spade_cli.marker import network as marker
from spade_cli.restore.learned import ALL_VIEWS, ONE_VIEW, TWO_VIEWS, Round
from spade_cli.solvers import (
    ALGORITHMS,
    Schedule,
    Stopped,
    correction,
    native,
    refinement,
    solve,
    solve_with_numpy,
)


def assert_same_repair(ours, reference, y):
    """Measured against the repair, which is much smaller than the signal."""
    assert np.linalg.norm(reference - y) > 0
    assert np.linalg.norm(ours - reference) < 2e-3 * np.linalg.norm(reference - y)


def assert_solves_as_numpy(algorithm, blocks, schedule):
    reference = solve_with_numpy(algorithm, blocks, schedule, Event())
    assert_same_repair(native.solve(algorithm, blocks, schedule, Event()), reference, blocks.y)


@pytest.mark.skipif("SPADE_KERNEL" in os.environ, reason="the choice was overridden")
def test_the_kernel_was_built():
    """Without it the other tests here would skip, and a broken build would pass."""
    assert native.chosen() is not None, "install GCC or Clang and Python's headers, then `make clean test`"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("redundancy", [1, 2, 4, 8, 16])
@pytest.mark.parametrize("channels", [1, 2, 3])
def test_each_algorithm_and_redundancy(kernel, algorithm, redundancy, channels):
    assert_solves_as_numpy(algorithm, problems.blocks(256, redundancy, channels), Schedule(1, 15))


@pytest.mark.parametrize("window", [2**power for power in range(4, 16)])
@pytest.mark.parametrize("redundancy", [1, 2])
def test_each_size(kernel, window, redundancy):
    assert_solves_as_numpy("a-spade", problems.blocks(window, redundancy), Schedule(2, 7))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("schedule", "epsilon"),
    [
        (Schedule(4, 200, growth=0.3, leak=0.8), 0),
        (Schedule(2, 20, relax_step=3, relax_every=2), 0),
        (Schedule(1, 1000, max_iterations=6), 0),
        (Schedule(1, 1000), 0.3),
    ],
)
def test_each_way_to_relax_and_to_end(kernel, algorithm, schedule, epsilon):
    assert_solves_as_numpy(algorithm, problems.blocks(512, 2, epsilon=epsilon), schedule)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_silence_and_a_k_beyond_the_bins(kernel, algorithm):
    blocks = problems.blocks(64, 2)
    blocks.y[0] = 0
    restored = native.solve(algorithm, blocks, Schedule(1000, 2000, max_iterations=3), Event())
    np.testing.assert_allclose(restored, blocks.y, atol=1e-6)


@pytest.mark.parametrize(
    ("window", "hops", "channels", "rank"),
    [(128, 4, 1, 4), (256, 2, 2, 16), (1024, 4, 3, 32), (4096, 2, 1, 32)],
)
@pytest.mark.parametrize("clipped_share", [0.01, 0.1, 0.7], ids=["convolved", "mixed", "transformed"])
def test_the_refinement(kernel, window, hops, channels, rank, clipped_share):
    task = problems.refinement(window, hops, channels, rank, clipped_share)
    refined = native.refine(task, Event())
    assert_same_repair(refined, refinement.refine(task, Event()), task.y)
    assert np.array_equal(refined[task.marks == 0], task.y[task.marks == 0])


@pytest.mark.parametrize(
    ("round_", "rate_hz", "channels", "number"),
    [
        (Round(ALL_VIEWS), 16000, 1, 0),
        (Round(ALL_VIEWS), 4000, 3, 1),
        (Round(TWO_VIEWS), 44100, 2, 1),
        (Round(ONE_VIEW, octave=1), 96000, 1, 0),
        (Round(ALL_VIEWS, family="large"), 16000, 2, 0),
        (Round(ALL_VIEWS, octave=1, family="wide"), 16000, 1, 0),
    ],
)
def test_the_learned_stage(kernel, round_, rate_hz, channels, number):
    task = problems.correction(round_, rate_hz, channels, number)
    corrected = native.correct(task, Event())
    assert_same_repair(corrected, correction.correct(task, Event()), task.estimate)
    moved = corrected != task.estimate
    assert not moved[task.marks == 0].any()
    assert moved[:, task.free.repeat(correction.CELL_FRAMES)].sum() == moved.sum()


def test_a_round_that_would_reach_outside_an_array_is_refused(kernel):
    task = problems.correction(Round(ONE_VIEW), 4000, 1, 0)
    (view,) = task.views
    for wrong in (
        task._replace(free=np.roll(task.free, -1)),
        task._replace(free=np.roll(task.free, 1)),
        task._replace(previous=task.previous[:, :64]),
        task._replace(views=(view._replace(bands=view.bands._replace(of_bin=view.bands.of_bin + 4)),)),
        task._replace(views=(view._replace(network=view.network._replace(backs=view.network.backs[:1])),)),
    ):
        with pytest.raises(ValueError, match=r"inside|shapes"):
            native.correct(wrong, Event())


def test_a_network_with_too_many_layers_is_refused(kernel):
    task = problems.correction(Round(ONE_VIEW), 4000, 1, 1)
    (view,) = task.views
    ten = [0, 1, 2, 3, 4] * 2
    deeper = view.network._replace(mixes=view.network.mixes[ten], backs=view.network.backs[ten])
    for correct in (native.correct, correction.correct):
        with pytest.raises(ValueError, match=r"shapes|shorter"):
            correct(task._replace(views=(view._replace(network=deeper),)), Event())


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


@pytest.mark.parametrize(("frames", "inputs", "outputs"), [(1, 32, 16), (7, 5, 48), (101, 96, 96)])
@pytest.mark.parametrize(("dilation", "adds"), [(0, False), (0, True), (1, False), (4, False), (200, False)])
def test_a_layer_of_the_marker(kernel, frames, inputs, outputs, dilation, adds):
    x, matrix = noise(3, frames, inputs), noise((3 if dilation else 1) * inputs + 1, outputs)
    added = noise(3, frames, outputs) if adds else None
    result = np.full((3, frames, outputs), np.nan, np.float32)
    native.kernel().convolve(x, matrix, dilation, added, result)
    np.testing.assert_allclose(result, marker.convolve(x, matrix, dilation, added), atol=2e-4)


@pytest.mark.parametrize(
    ("matrix", "dilation", "added", "result"),
    [
        pytest.param((8, 16), 0, None, (10, 16), id="no bias"),
        pytest.param((9, 16), 1, None, (10, 16), id="one tap of three"),
        pytest.param((9, 12), 0, None, (10, 12), id="columns that fill no vector"),
        pytest.param((9, 16), 0, None, (9, 16), id="short result"),
        pytest.param((9, 16), 0, (9, 16), (10, 16), id="short addend"),
        pytest.param((25, 16), 1, (10, 16), (10, 16), id="addend with three taps"),
    ],
)
def test_a_layer_whose_shapes_disagree_is_refused(kernel, matrix, dilation, added, result):
    with pytest.raises(ValueError, match="shapes"):
        native.kernel().convolve(
            noise(1, 10, 8), noise(*matrix), dilation, added and noise(1, *added), noise(1, *result)
        )


@pytest.mark.parametrize("frames", [63, 64, 65, 66, 99])
@pytest.mark.parametrize(("dilation", "width"), [(1, 32), (3, 48), (8, 16)])
def test_rows_that_are_taken_four_at_a_time_end_with_their_signal(kernel, frames, dilation, width):
    x, matrix = noise(5, frames, 32), noise(3 * 32 + 1, width)
    result = np.full((5, frames, width), np.nan, np.float32)
    native.kernel().convolve(x, matrix, dilation, None, result)
    np.testing.assert_allclose(result, marker.convolve(x, matrix, dilation, None), atol=1e-4)


@pytest.mark.parametrize(
    "layers",
    [
        pytest.param([], id="none"),
        pytest.param([((1, 16), 0, 0)], id="no inputs"),
        pytest.param([((34, 16), 0, 0)], id="rows that do not divide the signal"),
        pytest.param([((33, 32), 0, 0), ((33, 16), 1, 0)], id="one tap of three"),
        pytest.param([((33, 12), 0, 0)], id="columns that fill no vector"),
        pytest.param([((33, 16), 0, 1)], id="addend before the first layer"),
        pytest.param([((33, 32), 0, 0), ((33, 16), 0, 1)], id="addend of another size"),
        pytest.param([((65, 16), 0, 0)], id="too few results"),
    ],
)
def test_a_marker_whose_shapes_disagree_is_refused(kernel, layers):
    layers = tuple(marker.Layer(noise(*shape), *rest) for shape, *rest in layers)
    with pytest.raises(ValueError, match="shapes"):
        native.kernel().marker_chances(noise(1, 256), layers, noise(1, 256))
    with pytest.raises(ValueError, match="shapes"):
        native.kernel().marker_layers(noise(1, 256, 8), layers, noise(1, 64, 16))


def test_the_kernel_stops_when_told(kernel):
    stop = Event()
    stop.set()
    with pytest.raises(Stopped):
        native.solve("a-spade", problems.blocks(4096, 2), Schedule(1, 5, relax_every=10**9), stop)
    with pytest.raises(Stopped):
        native.refine(problems.refinement(128, 2, 1, 4), stop)
    with pytest.raises(Stopped):
        native.correct(problems.correction(Round(ONE_VIEW), 4000, 1, 0), stop)


def test_the_kernel_asks_again_whether_to_stop_but_not_at_every_step(kernel):
    stop = Mock(**{"is_set.side_effect": [False, False, True]})
    with pytest.raises(Stopped):
        native.solve("a-spade", problems.blocks(4096, 2), Schedule(1, 5, relax_every=10**9), stop)
    stop = Mock(**{"is_set.return_value": False})
    native.refine(problems.refinement(128, 2, 1, 4)._replace(momenta=np.zeros((4, 500), np.float32)), stop)
    assert stop.is_set.call_count < 2000


def test_shapes_that_would_reach_outside_an_array_are_refused(kernel):
    blocks, task = problems.blocks(64, 1), problems.refinement(128, 2, 1, 4)
    for wrong in (replace(blocks, fft_size=32), replace(blocks, marks=blocks.marks[:1])):
        with pytest.raises(ValueError, match=r"fit|shapes"):
            native.solve("a-spade", wrong, Schedule(1, 5), Event())
    for wrong in (
        task._replace(starts=task.starts + 128),
        task._replace(rank=3),
        task._replace(momenta=task.momenta[:1]),
        task._replace(bands=task.bands._replace(of_bin=task.bands.of_bin + 4)),
        task._replace(bands=task.bands._replace(of_bin=task.bands.of_bin[:-1])),
    ):
        with pytest.raises(ValueError, match=r"inside|rank|shapes|fit"):
            native.refine(wrong, Event())


def test_other_sizes_run_on_numpy():
    blocks, schedule = problems.blocks(100, 3), Schedule(1, 10)
    reference = solve_with_numpy("s-spade", blocks, schedule, Event())
    assert np.array_equal(solve("s-spade", blocks, schedule, Event()), reference)


def test_an_unknown_kernel_is_a_usage_error(choose):
    choose("sse9")
    with pytest.raises(UsageError, match=r"SPADE_KERNEL.*numpy"):
        native.chosen()
