"""From chances to marks, on synthetic sound."""

import numpy as np
import pytest
from overloading import RATE_HZ, hot

from spade_cli.arrays import runs_of
from spade_cli.marker.ceiling import _closed, marks_from
from spade_cli.marker.chances import chances_in


@pytest.fixture(scope="module")
def clipped():
    x = hot(5)[:, 0]
    y = x.clip(-1, 1)
    return y, np.sign(x) * (abs(x) > 1), chances_in(y, RATE_HZ, range(len(y)))


def test_exact_tops_get_their_own_marks_and_few_more(clipped):
    y, true, chances = clipped
    marks = marks_from(chances, y, RATE_HZ)
    assert np.mean(marks[true != 0] == true[true != 0]) > 0.98
    assert np.count_nonzero(marks[true == 0]) < 0.15 * np.count_nonzero(true)


def test_a_top_on_the_ceiling_is_marked_though_the_marker_doubts_it(clipped):
    y, true, chances = clipped
    starts, stops = runs_of(true > 0)
    top = slice(*max(zip(starts, stops, strict=True), key=lambda run: run[1] - run[0]))
    doubting = chances.copy()
    doubting[top] = 0.2
    assert marks_from(doubting, y, RATE_HZ)[top].all()


def test_a_crest_far_under_the_ceiling_is_not_marked_though_the_marker_leans_to_it(clipped):
    y, _, chances = clipped
    crests = np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] > y[2:]) & (abs(y[1:-1] - 0.55) < 0.05))[::10] + 1
    leaning = chances.copy()
    leaning[crests] = 0.6
    assert len(crests) > 3
    assert not marks_from(leaning, y, RATE_HZ)[crests].any()


@pytest.mark.parametrize("gain", [1e-8, -1, 1e8])
def test_level_and_polarity_do_not_matter(clipped, gain):
    y, _, chances = clipped
    sign = int(np.sign(gain))
    changed = sign * marks_from(sign * chances, gain * y, RATE_HZ) != marks_from(chances, y, RATE_HZ)
    assert np.count_nonzero(changed) <= 2


@pytest.mark.parametrize("frames", [1, 2, 50, 5000])
@pytest.mark.parametrize("value", [0.0, 0.5])
def test_constant_or_brief_sound_gives_marks_only_where_there_are_chances(frames, value):
    signal, chances = np.full(frames, value), np.zeros(frames, np.float32)
    assert not marks_from(chances, signal, RATE_HZ).any()
    chances[frames // 2] = 0.999
    with np.errstate(all="raise", under="ignore"):
        assert not np.delete(marks_from(chances, signal, RATE_HZ), frames // 2).any()


def test_holes_are_closed_only_within_a_run_of_possible_places():
    possible, likely = np.array([1, 2, 3, 4, 5, 7, 8, 9]), np.array([2, 4, 8])
    assert _closed(possible, likely).tolist() == [2, 3, 4, 8]
