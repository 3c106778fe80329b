"""The remap scheme has no CFL limit, so it follows a density into a spike."""

import numpy as np
import pytest
from scipy.special import erf

import fvphase as fv
from fvphase_models import logistic, random_migration


def logistic_averages(n, gamma, t, k):
    """Differences of the count below each edge, which a characteristic carries unchanged."""
    decay = np.exp(-gamma * k * t)
    divisor = n * decay + (k - n)
    with np.errstate(divide="ignore", invalid="ignore"):
        start = np.where(divisor > 0, k * n * decay / divisor, np.inf)
    start = np.clip(np.where(n == k, k, start), 0, n.max())
    below = 5 * np.sqrt(np.pi) * erf((start - 15) / 10) * np.exp(-((gamma - 20) ** 2) / 100)
    return np.diff(below, axis=0) / np.diff(n, axis=0)


# The ceiling on an edge, and inside a cell.
@pytest.mark.parametrize("k", [80, 79.95])
def test_logistic_gathers_at_the_ceiling(k, relative_l1):
    problem = logistic.problem.replace(times=[0, 0.002, 0.01, 0.1, 10], parameters={"k": k})
    result = fv.solve(problem, scheme="remap")
    edges, gamma = problem.grid["n"].edges[:, None], problem.grid["gamma"].centers
    for t in problem.times:
        assert relative_l1(logistic_averages(edges, gamma, t, k), result.u.sel(t=t)) < 3e-7
    assert result.u.min() >= 0
    assert abs(result.total / result.total[0] - 1).max() < 1e-12
    assert result.steps < 30


def test_random_migration_gathers_at_the_mean(relative_l1):
    axis = fv.Axis(0, 12, 1210)  # the mean lies inside a cell
    problem = random_migration.problem.replace(grid=fv.Grid(n=axis), times=[0, 2, 4, 10, 100])
    result = fv.solve(problem, scheme="remap")
    for t in problem.times:
        start, width = 5.7 + (axis.edges - 5.7) * np.exp(t), np.sqrt(0.8)
        below = 0.6 * erf((start - 4.5) / width) + 0.4 * erf((start - 7.5) / width)
        expected = np.diff(below) / axis.widths * width * np.sqrt(np.pi) / 2
        assert relative_l1(expected, result.u.sel(t=t)) < 1e-4
    assert result.u.min() >= 0
    assert abs(result.total / result.total[0] - 1).max() < 1e-12
    assert abs(result.N / result.P - 5.7).max() < axis.widths[0] / 2
    assert result.steps < 30
