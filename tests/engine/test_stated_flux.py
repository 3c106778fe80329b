"""One density with `flux=`, against entropy solutions."""

import numpy as np
import pytest
from measures import averages, hump, relative_error
from riemann_solutions import entropy_solution

import fvphase as fv

AXIS = fv.Axis(-1, 1, 200)


def solved(flux, initial, end, boundary="extrapolate", **options):
    model = fv.Model(flux={"x": flux}, boundary={"x": boundary})
    return fv.solve(fv.Problem(model, fv.Grid(x=AXIS), initial=initial, times=[0, end]), **options)


def burgers(u):
    return u * u / 2


def buckley_leverett(u):
    return u * u / (u * u + 0.5 * (1 - u) ** 2)


def quartic(u):
    return (u * u - 1) * (u * u - 4) / 4


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
@pytest.mark.parametrize(
    ("flux", "left", "right", "end", "tolerance"),
    [
        (burgers, -1, 2, 0.4, 4e-3),
        (burgers, 1, -2, 0.8, 1.5e-3),
        (buckley_leverett, 1, 0, 0.5, 5e-3),
        (quartic, 2, -2, 1.0, 7e-3),
        (quartic, -3, 3, 0.04, 2.5e-3),
    ],
)
def test_the_entropy_solution_is_found(flux, left, right, end, tolerance, scheme):
    result = solved(flux, lambda x: left * (x < 0) + right * (x >= 0), end, scheme=scheme)
    exact = averages(lambda x: entropy_solution(x / end, flux, left, right), AXIS)
    assert relative_error(result, exact) < tolerance
    assert abs(result.total[-1] - result.total[0] - (flux(left) - flux(right)) * end) < 1e-10


@pytest.mark.parametrize("size", [1e-10, 1, 1e10])
def test_a_constant_in_the_flux_changes_nothing(size):
    result = solved(lambda u: u + 50 * size, lambda x: -size * hump(x, 0, 0.2), 0.3, "open")
    assert relative_error(result, -size * averages(lambda x: hump(x, 0.3, 0.2), AXIS)) < 1e-3


def test_a_flux_need_not_take_u():
    result = solved(lambda x, t: x * x * np.cos(t), 0, 2, "open")
    assert relative_error(result, -2 * AXIS.centers * np.sin(2)) < 1e-9


def test_a_flux_may_change_with_time():
    result = solved(lambda u, t: u * np.cos(t), lambda x: hump(x, -0.4, 0.2), 1, "periodic")
    assert relative_error(result, averages(lambda x: hump(x, np.sin(1) - 0.4, 0.2), AXIS)) < 3e-4


def test_a_queue_forms_where_the_flux_drops_though_no_wave_moves_at_first():
    result = solved(lambda u, x: u * (1 - u) * (1 if x < 0 else 0.75), 0.5, 2)
    exact = averages(lambda x: 0.5 + 0.25 * (x > -0.5) * (x < 0), AXIS)
    assert relative_error(result, exact) < 1e-3


@pytest.mark.parametrize("flux", [burgers, lambda u: burgers(u) + 3])
def test_an_inflow_fills_an_empty_grid(flux):
    result = solved(flux, 0, 2, (fv.Inflow(flux(1.0)), "open"))
    assert relative_error(result, 1.0 * (AXIS.centers < 0)) < 3.5e-3
