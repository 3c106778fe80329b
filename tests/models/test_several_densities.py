"""The shipped models with several densities, against reductions that need no grid."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fvphase as fv
from fvphase_models import two_species

BETA, GAMMA, LIFE = 260, 26, 70


def test_the_epidemic_follows_the_odes_of_its_counts(solved):
    """All who reach 70 within the run were adults at its start, and share their fate s, i."""

    def rates(t, y):
        susceptible, infected, s, i = y
        force, oldest = BETA * infected, np.exp(-0.12 * (LIFE - t)) / LIFE
        return [
            1 / LIFE - force * susceptible - oldest * s,
            force * susceptible - GAMMA * infected - oldest * i,
            -force * s,
            force * s - GAMMA * i,
        ]

    result = solved("epidemic")
    start = -np.expm1(-0.12 * LIFE) / (0.12 * LIFE)
    y = [start, 0.005 * (start - 1 / (26.12 * LIFE)), 1, 0.005]
    counts = solve_ivp(rates, (0, 20), y, "DOP853", result.t, rtol=1e-10, atol=1e-16).y[:2]
    np.testing.assert_allclose(result.total[:, :2], counts.T, rtol=3e-5)
    np.testing.assert_allclose(result.total.sum("density"), 1, rtol=1e-13)


def test_the_epidemic_settles_on_its_endemic_state(shipped):
    def excess(force):
        span = np.expm1(-GAMMA * LIFE) / GAMMA - np.expm1(-force * LIFE) / force
        return BETA * span / (LIFE * (GAMMA - force)) - 1

    last = fv.solve(shipped("epidemic").replace(times=[0, 400])).isel(t=-1)
    force = brentq(excess, 0.01, 1)
    assert last.force == pytest.approx(force, rel=1e-8)
    assert abs(LIFE * last.S - np.exp(-force * last.age)).mean() < 5e-7


@pytest.mark.parametrize(
    ("solver", "error"),
    [(fv.solve, 6e-7), (lambda p: fv.solve(p, scheme="remap"), 1e-7), (fv.ensemble, 2e-8)],
    ids=["muscl", "remap", "ensemble"],
)
def test_two_species_agree_with_their_reduced_odes(solver, error):
    problem = two_species.problem.replace(times=[0, 1, 3])
    expected = [two_species.reduced(t, **problem.model.parameters)[1] for t in problem.times]
    np.testing.assert_allclose(solver(problem).c, expected, rtol=error)
