"""`density_dependent` past its first shock."""

import numpy as np
import pytest
from scipy.special import erf

import fvphase as fv
from fvphase_models import density_dependent

# At α = 30: the time, the shock's position, and u behind and ahead of it, computed separately.
SHOCKS = [
    (0.09, 36.448603, 0.67635133, 0.16103193),
    (0.1, 37.360471, 0.71627455, 0.094032378),
    (0.2, 46.146654, 0.61479474, 0.0011081095),
    (0.3, 54.45306, 0.49602749, 6.9995354e-06),
]


def hopf_lax_averages(edges, t):
    """The cell averages at α = 30, by brute force over the starting points."""
    m = np.linspace(0, np.sqrt(120), 40_001) ** 2
    count = 5 * np.sqrt(np.pi) * erf((m - 20) / 10)
    below = [np.min(count + (np.sqrt(n) - np.sqrt(m)) ** 2 / (3 * t)) for n in edges]
    return np.diff(below) / np.diff(edges)


def test_first_shock_time():
    first = density_dependent.first_shock_time(0.1)
    assert first == pytest.approx(0.076946172, rel=1e-8)
    assert density_dependent.first_shock_time(0) == np.inf
    alphas = np.linspace(28, 35, 15)
    assert all(density_dependent.shock_position(a, 0.999 * first, 0.1) == np.inf for a in alphas)
    assert any(density_dependent.shock_position(a, 1.001 * first, 0.1) < 120 for a in alphas)


@pytest.mark.parametrize(("t", "position", "behind", "ahead"), SHOCKS)
def test_exact_shock(t, position, behind, ahead):
    found = density_dependent.shock_position(30, t, 0.1)
    assert found == pytest.approx(position, abs=1e-6)
    sides = density_dependent.exact(found + np.array([-1e-9, 1e-9]), 30, t, 0.1)
    assert sides == pytest.approx([behind, ahead], rel=5e-7)


def test_exact_refuses_a_negative_rate():
    with pytest.raises(fv.ModelError, match=r"delta is -0\.1"):
        density_dependent.exact(np.array([20.0]), 30, 0.1, -0.1)


def test_engine_keeps_the_count(solved):
    total = solved("density_dependent").total
    assert abs(total / total[0] - 1).max() < 1e-12


@pytest.mark.parametrize(("t", "position", "behind", "ahead"), SHOCKS)
def test_engine_puts_the_shock_within_a_cell(solved, t, position, behind, ahead):
    u = solved("density_dependent").u.sel(t=t).sel(alpha=30, method="nearest")
    steepest_face = u.n[u.diff("n").argmin("n")] + 0.05
    assert abs(steepest_face - position) < 0.1


@pytest.mark.parametrize("t", [0.054, 0.09, 0.1, 0.2, 0.3])
def test_engine_converges_to_the_entropy_solution(solved, error, relative_l1, t):
    problem, result = density_dependent.problem, solved("density_dependent")
    assert problem.grid["n"].cells == 1200
    assert error(problem, result, list(problem.times).index(t)) < 1e-3
    u = result.u.sel(t=t).sel(alpha=30, method="nearest")
    assert relative_l1(hopf_lax_averages(problem.grid["n"].edges, t), u) < 1e-3
