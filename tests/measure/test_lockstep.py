import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spade_cli.measure.lockstep import LengthsDiffer, in_step

cuts = st.lists(st.integers(0, 100), max_size=6).map(sorted)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 100), cuts, cuts, st.integers(1, 40))
def test_streams_cut_in_different_places_come_out_in_step(length, first_cuts, second_cuts, frames):
    x = np.arange(2.0 * length).reshape(length, 2)
    pairs = list(in_step(np.split(x, first_cuts), np.split(-x, second_cuts), frames=frames))
    assert len(pairs) == -(-length // frames)
    for index, (first, second) in enumerate(pairs):
        assert np.array_equal(first, x[index * frames :][:frames])
        assert np.array_equal(second, -first)


@pytest.mark.parametrize("lengths", [[30, 31], [0, 5], [20, 95], [40, 10]])
def test_unequal_streams_report_their_whole_lengths(lengths):
    with pytest.raises(LengthsDiffer) as caught:
        list(in_step(*([np.ones((length, 1))] for length in lengths), frames=10))
    assert caught.value.frames == lengths
