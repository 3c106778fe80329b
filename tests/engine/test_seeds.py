"""What is too rare to show in the error of u still multiplies at its own rate."""

import numpy as np
import pytest

import fvphase as fv

KINDS = fv.Grid(x=fv.Axis(0, 1, 2))


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
@pytest.mark.parametrize("seed", [1e-6, 1e-12, 1e-40])
def test_a_rare_mutant_takes_over_on_time(seed, scheme):
    model = fv.Model(source=lambda u, x, N: (1 + x - N) * u, integrals={"N": lambda u: u})
    start, times = np.array([2.5, 2.5 * seed]), [0, -2 * np.log(seed)]
    last = fv.solve(fv.Problem(model, KINDS, initial=start, times=times), scheme=scheme).u[-1]
    # Their ratio grows as exp(t / 2), whatever N does.
    assert last[1] / last[0] == pytest.approx(1, rel=-1e-4 * np.log(seed))


def test_so_does_a_seed_beside_a_patch_that_is_full():
    model = fv.Model(source=lambda u: u * (1 - u))
    problem = fv.Problem(model, KINDS, initial=np.array([1, 1e-12]), times=[0, np.log(1e12)])
    assert fv.solve(problem).u[-1, 1] == pytest.approx(0.5, rel=1e-3)


def test_so_does_one_that_starts_while_the_cfl_limit_sets_the_pace():
    model = fv.Model(
        {"y": 0.1},
        source=lambda u, x, t: 20 * (x > 0.5) * min(t / 100, 1) ** 40 * u,
        integrals={"N": lambda u: u},
        odes={"clock": lambda N: N},
        boundary={"y": "periodic"},
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 2), y=fv.Axis(0, 1, 10))
    start = {"u": lambda x: 1 if x < 0.5 else 1e-60, "clock": 1}
    result = fv.solve(fv.Problem(model, grid, initial=start, times=[0, 103]))
    assert result.u[-1, 1, 0] / 1e-60 == pytest.approx(np.exp(20 * (100 / 41 + 3)), rel=0.012)


def test_growth_without_a_bound_on_its_rate_does_not_hold_the_steps():
    model = fv.Model(source=lambda u: 2 * np.sqrt(u))
    result = fv.solve(fv.Problem(model, KINDS, initial=np.array([1e12, 1e-200]), times=[0, 1]))
    assert result.u[-1, 0] == pytest.approx((1e6 + 1) ** 2, rel=1e-12)
    assert result.steps < 5
