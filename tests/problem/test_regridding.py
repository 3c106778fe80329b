import numpy as np
import pytest
from scipy.special import erf

from fvphase.problem.rebinning import count_below, regridded
from fvphase.problem.regridding import merged


def test_a_smooth_state_on_a_stretched_axis_is_regridded_at_third_order():
    def error(cells):
        old, new = np.geomspace(1, 9, cells + 1), np.geomspace(1, 9, 3 * cells + 1)
        counts = regridded(np.diff(erf(old - 4)), old, new, 0)
        return np.abs(counts - np.diff(erf(new - 4))).sum()

    assert np.log2(error(100) / error(200)) > 2.9


def test_a_jump_on_an_edge_stays_sharp():
    counts = np.repeat([1.0, 3.0, 2.0], 5)
    halves = regridded(counts, np.arange(16.0), np.arange(31) / 2, 0)
    np.testing.assert_allclose(halves, np.repeat(counts, 2) / 2, atol=1e-14)


@pytest.mark.parametrize("cells", [1, 2, 3, 4, 40])
def test_a_ragged_histogram_keeps_the_count_of_each_cell_and_its_sign(cells):
    counts = np.random.default_rng(1).poisson(1.0, (cells, 7)).astype(float)
    parts = regridded(counts, np.arange(cells + 1.0), np.arange(4 * cells + 1) / 4, 0)
    assert parts.min() >= 0
    np.testing.assert_allclose(merged(parts, counts.shape), counts, atol=1e-13)


def test_cells_without_width_hold_their_count_at_a_point():
    edges = np.array([0.0, 1, 1, 1, 2])
    below = count_below(np.array([1.0, 2, 3, 4]), edges, np.array([-1, 0.5, 1.5, 3]))
    np.testing.assert_allclose(below, [0, 0.5, 8, 10])
