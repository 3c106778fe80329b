"""A small disturbance of an unstable state grows as it should, however long the steps could be."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fvphase as fv

GRID = fv.Grid(x=fv.Axis(0, 1, 20))
MIXED = {"diffusion": {"x": 100}, "boundary": {"x": "closed"}}


def solve(model, initial, times, grid=GRID, **options):
    return fv.solve(fv.Problem(model, grid, initial=initial, times=times), **options)


def activator(a, b):
    return 1 - 4 * a + a * a * b


def substrate(a, b):
    return 3 * a - a * a * b


def brusselator(a, end):
    def slopes(_, y):
        return activator(*y), substrate(*y)

    return solve_ivp(slopes, (0, end), [a, 3], "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]


@pytest.mark.parametrize("until", [None, "steady"])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_start_beside_a_threshold_leaves_it(side, until):
    model = fv.Model(source=lambda u: u * (1 - u) * (u - 0.5), **MIXED)
    result = solve(model, 0.5 + side * 1e-8, [0, 1e6], until=until)
    assert result.total[-1] == pytest.approx((1 + side) / 2, abs=1e-6)


def test_so_does_one_whose_threshold_is_at_a_wall():
    wall = fv.Inflow(lambda u: u * (1 - u) * (u - 0.5))
    model = fv.Model(diffusion={"x": 10}, boundary={"x": (wall, "closed")})
    assert solve(model, 0.5 + 1e-8, [0, 1e4]).total[-1] == pytest.approx(1, abs=1e-6)


def test_an_oscillation_sets_in_with_the_right_phase():
    model = fv.Model(densities=["a", "b"], source={"a": activator, "b": substrate}, **MIXED)
    result = solve(model, {"a": 1 + 1e-7, "b": 3}, [0, 60])
    assert result.a[-1].values == pytest.approx(brusselator(1 + 1e-7, 60), rel=2e-4)


def test_so_does_one_between_an_integral_and_an_ode_variable():
    model = fv.Model(
        source=lambda u, b: activator(u, b),
        integrals={"a": lambda u: u},
        odes={"b": substrate},
        **MIXED,
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 20), kind=fv.Axis(0, 1, 3))
    start = {"u": 1 + 1e-7, "b": 3}
    one, two = (solve(model, start, [0, 60], grid, threads=threads) for threads in (1, 2))
    assert one.a[-1] == pytest.approx(brusselator(1 + 1e-7, 60), rel=2e-4)
    assert np.array_equal(one.u, two.u)


def test_a_pattern_grows_at_the_rate_of_linear_theory():
    model = fv.Model(
        densities=["a", "b"],
        source={"a": lambda a, b: 0.1 - a + a * a * b, "b": lambda a, b: 0.9 - a * a * b},
        diffusion={"x": {"a": 0.02, "b": 0.8}},
        boundary={"x": "closed"},
    )
    wave = np.cos(np.pi * GRID["x"].centers)
    square = (40 * np.sin(np.pi / 40)) ** 2  # of the wave number, as second differences have it
    rates, shapes = np.linalg.eig([[0.8 - 0.02 * square, 1], [-1.8, -1 - 0.8 * square]])
    a, b = 1e-9 * shapes[:, rates.argmax()]
    result = solve(model, {"a": 1 + a * wave, "b": 0.9 + b * wave}, [0, 25])
    assert result.a[-1].values - 1 == pytest.approx(a * wave * np.exp(25 * rates.max()), abs=1e-7)


def test_a_state_that_turns_unstable_slowly_is_left():
    model = fv.Model(
        densities=["a", "b"],
        source={
            "a": lambda a, b, t: 1 - (2 + t / 500) * a + a * a * b,
            "b": lambda a, b, t: (1 + t / 500) * a - a * a * b,
        },
        **MIXED,
    )
    result = solve(model, {"a": 1, "b": 1}, [0, *np.linspace(1000, 1008, 9)])
    assert result.a[1:].min() < 0.5  # the cycle goes from 0.37 to 3.75
    assert result.a[1:].max() > 1.5


def test_growth_that_diffusion_outweighs_takes_few_steps():
    model = fv.Model(diffusion={"x": 1}, source=lambda u: 1 + 4 * u, boundary={"x": "open"})
    result = solve(model, 0, [0, 1e9])
    assert result.total[-1] == pytest.approx((np.tan(1) - 1) / 4, rel=1e-2)
    assert result.steps < 100


def test_so_does_a_state_that_only_an_absent_species_could_upset():
    model = fv.Model(
        densities=["well", "ill"],
        source={
            "well": lambda well, ill: 1 - well - 3 * well * ill,
            "ill": lambda well, ill: 3 * well * ill - ill,
        },
        **MIXED,
    )
    result = solve(model, {"well": 0.5, "ill": 0}, [0, 1e9])
    assert result.total[-1].values == pytest.approx([1, 0], abs=1e-9)
    assert result.steps < 100
