import numpy as np
import pytest

from fvphase.refinement import norms
from fvphase.refinement.smoothness import smoothness


def spike(cells, at):
    return 1.0 * (np.arange(cells) == at)[None]


def test_nested_grids_are_compared_in_the_coarser_cells():
    assert norms.l1_distance(spike(10, 3), spike(20, 7), np.ones(1)) == 0
    assert norms.l1_distance(spike(10, 3), spike(20, 8), np.ones(1)) == 2


def test_the_cumulative_distance_of_two_spikes_is_the_way_between_them():
    distance = norms.cumulative_distance(spike(50, 10), spike(50, 13), np.ones(1), (-1,))
    assert distance == pytest.approx(3 / 50)
    assert norms.shift_by_one_cell((1, 50), (-1,)) == pytest.approx(1 / 50)


def test_a_distance_is_taken_at_the_time_when_it_is_relatively_largest():
    first, second = {"N": np.array([100.0, 1, 0])}, {"N": np.array([101.0, 1.5, 0])}
    assert norms.curve_distances(first, second, first) == {"N": 0.5}


@pytest.mark.parametrize(
    ("primitive", "expected"),
    [
        (lambda x: np.maximum(x - 0.5, 0), 1),
        (lambda x: np.maximum(x - 0.5, 0) ** 2, 2),
        (lambda x: np.exp(-(((x - 0.5) / 0.05) ** 2)), 6),
    ],
    ids=["jump", "kink", "smooth"],
)
def test_smoothness_is_the_power_at_which_differences_fall(primitive, expected):
    counts = np.diff(primitive(np.linspace(0, 1, 401)))
    assert smoothness(counts, 0) == pytest.approx(expected, abs=0.05)
