"""Stiff problems take few steps, and keep all that explicit steps keep."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erf

import fvphase as fv
from fvphase.engine.implicit import assembly, tableau
from tests.measures import averages, ledger_gap, line_problem, order, relative_error, stretched

UNIT = fv.Axis(0, 1, 100)
COUNT = {"N": lambda u: u}


def normal(axis, mean, variance):
    return np.diff(erf((axis.edges - mean) / np.sqrt(2 * variance))) / 2 / axis.widths


def ornstein_uhlenbeck(cells, times, axis=fv.Axis):
    x, decay = axis(-7, 7, cells), np.exp(-times[-1])
    model = fv.Model({"x": lambda x: -x}, diffusion={"x": 1}, boundary={"x": "closed"})
    problem = fv.Problem(model, fv.Grid(x=x), initial=normal(x, 2, 0.25), times=times)
    return problem, normal(x, 2 * decay, 1 - 0.75 * decay**2)


def assert_sound(result, steps):
    assert result.steps <= steps
    assert ledger_gap(result) < 1e-12
    assert result.u.min() >= 0


def test_the_method_has_its_orders():
    a, c = tableau.WEIGHTS, tableau.FRACTIONS
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    exact = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    assert a.sum(axis=1) == pytest.approx(c, abs=1e-14)
    assert trees @ a[-1] == pytest.approx(exact, abs=1e-14)
    assert trees[:4] @ tableau.THIRD_ORDER == pytest.approx(exact[:4], abs=1e-14)


@pytest.mark.parametrize(
    ("cells", "end", "scheme", "error", "steps"),
    [
        (3500, 1, "muscl", 1e-6, 30),
        (3500, 1e9, "muscl", 1e-6, 80),
        (350, 100, "muscl", 1e-4, 55),
        (64, 100, "weno5", 6e-5, 60),
    ],
)
def test_drift_and_diffusion(cells, end, scheme, error, steps):
    problem, exact = ornstein_uhlenbeck(cells, [0, end])
    result = fv.solve(problem, scheme=scheme)
    assert relative_error(result, exact) < error
    assert_sound(result, steps)


@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-8])
def test_rtol_sets_the_error_of_implicit_steps(rtol):
    """A cosine is an eigenvector of the cells' own equations, so the rest of the error is known."""
    start = np.cos(np.pi * UNIT.centers)
    problem = line_problem(0.0, diffusion=1.0, boundary="closed", initial=1 + start, times=[0, 0.2])
    rate = (200 * np.sin(np.pi / 200)) ** 2
    result = fv.solve(problem, rtol=rtol)
    assert relative_error(result, 1 + start * np.exp(-0.2 * rate)) < 3 * rtol
    assert result.steps < 100


def test_a_spike_stays_non_negative():
    spike = 2000.0 * (np.arange(2000) == 700)
    problem = line_problem(
        0.0, cells=2000, diffusion=1.0, boundary="closed", initial=spike, times=[0, 1e-6, 1e-3]
    )
    result = fv.solve(problem)
    assert relative_error(result, normal(problem.grid["x"], 700.5 / 2000, 2e-3)) < 2.5e-5
    assert_sound(result, 100)


@pytest.mark.parametrize(("end", "error"), [(0.05, 2e-4), (1e9, 1e-12)])
def test_diffusion_on_two_axes_one_of_them_periodic(end, error):
    x, y = stretched(0, 1, 48), fv.Axis(0, 1, 48)
    model = fv.Model(diffusion={"x": 1, "y": 1}, boundary={"x": "closed", "y": "periodic"})
    ripple = np.outer(
        averages(lambda x: np.cos(np.pi * x), x), averages(lambda y: np.sin(2 * np.pi * y), y)
    )
    result = fv.solve(fv.Problem(model, fv.Grid(x=x, y=y), initial=1 + ripple, times=[0, end]))
    assert relative_error(result, 1 + np.exp(-5 * np.pi**2 * end) * ripple) < error
    assert_sound(result, 50)


@pytest.mark.parametrize(
    ("terms", "rest"),
    [
        ({"source": lambda u, x: 1e13 * (1 + x - u)}, 1 + UNIT.centers),
        ({"source": lambda u, x: 1e6 * u * (1 + x - u)}, 1 + UNIT.centers),
        ({"source": lambda u, N: 1e6 * u * (1 - N), "integrals": COUNT}, np.ones(100)),
    ],
    ids=["linear", "logistic", "through an integral"],
)
def test_a_stiff_balance_settles_at_its_true_value(terms, rest):
    result = fv.solve(line_problem(0.0, initial=0.5, **terms))
    assert relative_error(result, rest) < 1e-12
    assert_sound(result, 150)


def test_a_fast_death_rate_in_a_zone():
    problem = line_problem(1.0, source=lambda u, x: -1e9 * u * (x > 0.6), times=[0, 0.3])
    result = fv.solve(problem)
    assert result.total[-1] / result.total[0] == pytest.approx(0.5, abs=1.2e-3)
    assert_sound(result, 100)


def test_a_fast_ode_variable_that_follows_an_integral():
    problem = line_problem(
        0.0,
        source=lambda u, c: u * (1 - c),
        integrals=COUNT,
        odes={"c": lambda c, N: 1e9 * (N - c)},
        initial={"u": 0.1, "c": 1},
        times=[0, 3, 1e9],
    )
    result = fv.solve(problem)
    assert result.N.values == pytest.approx(1 / (1 + 9 * np.exp(-problem.times)), abs=1.5e-6)
    assert_sound(result, 120)


def test_robertsons_reactions():
    """The values at t = 1e11 are those of the Test Set for IVP Solvers (Mazzia and Magherini)."""
    odes = {
        "a": lambda a, b, c: 1e4 * b * c - 0.04 * a,
        "b": lambda a, b, c: 0.04 * a - 1e4 * b * c - 3e7 * b * b,
        "c": lambda b: 3e7 * b * b,
    }
    start = {"u": 1, "a": 1, "b": 0, "c": 0}
    last = fv.solve(line_problem(0.0, cells=4, odes=odes, initial=start, times=[0, 1e11])).isel(
        t=-1
    )
    assert [last.a, last.b] == pytest.approx([2.083340e-8, 8.333361e-14], rel=3e-5, abs=0)
    assert last.a + last.b + last.c == pytest.approx(1, abs=1e-13)


def test_stiffness_that_ends_at_a_threshold():
    terms = {"source": lambda u, c: 1e9 * (1 - u) if c < 1 else -u, "odes": {"c": 1.0}}
    result = fv.solve(line_problem(0.0, initial={"u": 1, "c": 0}, times=[0, 2], **terms))
    assert result.total[-1] == pytest.approx(np.exp(-1), rel=4e-5)


def test_a_seed_that_grows_is_not_damped_by_long_steps():
    problem = line_problem(
        0.0,
        source=lambda u, x: u * (1 - u) if x < 0.5 else 1e9 * (1 - u),
        initial=lambda x: 1e-12 if x < 0.5 else 1.0,
        times=[0, 1000],
    )
    assert relative_error(fv.solve(problem), np.ones(100)) < 1e-9


@pytest.mark.parametrize("rate", [1e3, 1e9])
def test_a_stiff_exchange_keeps_its_sum(rate):
    model = fv.Model(
        densities=["A", "B"],
        diffusion={"x": {"A": 1.0}},
        source={"A": lambda A, B, k: k * (2 * B - A), "B": lambda A, B, k: k * (A - 2 * B)},
        boundary={"x": "closed"},
        parameters={"k": rate},
    )
    ripple, exchange = np.cos(np.pi * UNIT.centers), rate * np.array([[-1, 2], [1, -2]])
    problem = fv.Problem(model, fv.Grid(x=UNIT), initial={"A": 1 + ripple, "B": 0}, times=[0, 0.2])
    result = fv.solve(problem)
    mode = expm(0.2 * (exchange - np.diag([(200 * np.sin(np.pi / 200)) ** 2, 0])))
    assert result.B[-1].values == pytest.approx(1 / 3 + mode[1, 0] * ripple, abs=1e-6)
    assert result.total.sum("density").values == pytest.approx(1, abs=1e-13)
    assert result.steps < 150 and min(result.A.min(), result.B.min()) >= 0


def test_threads_and_resuming_change_nothing():
    model = fv.Model(
        {"x": lambda a, c: a * c},
        diffusion={"x": 1},
        boundary={"x": "closed"},
        integrals={"M": lambda u, x: x * u},
        odes={"c": lambda c, M: 1e6 * (M - c)},
    )
    grid = fv.Grid(a=fv.Axis(0, 1, 7), x=fv.Axis(0, 1, 900))
    start = {"u": lambda x: 2 * x, "c": 0}
    problem = fv.Problem(model, grid, initial=start, times=[0, 0.05, 0.1])
    whole = fv.solve(problem, threads=1)
    assert whole.equals(fv.solve(problem, threads=3))
    assert whole.equals(fv.resume(problem, fv.solve(problem.replace(times=[0, 0.05]))))
    assert whole.u.sum("x").values == pytest.approx(900, rel=1e-13)


def test_only_a_stiff_run_loads_the_implicit_stepper_and_its_failure_is_raised(monkeypatch):
    def refuse(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(assembly, "new_implicit_step", refuse)
    mild = line_problem(0.3, source=lambda u: -u, diffusion=1e-4, boundary="open")
    assert fv.solve(mild).t[-1] == 1
    with pytest.raises(MemoryError, match="no room"):
        fv.solve(line_problem(0.0, diffusion=1.0, boundary="closed"))


@pytest.mark.parametrize("axis", [fv.Axis, stretched])
def test_weno5_diffuses_at_fourth_order(axis):
    def error(cells):
        problem, exact = ornstein_uhlenbeck(cells, [0, 1], axis)
        return relative_error(fv.solve(problem, scheme="weno5"), exact)

    assert order(error, 100) > 3.8


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        (
            {"diffusion": lambda u: u, "boundary": (fv.Value(1), fv.Value(2))},
            lambda x: np.sqrt(1 + 3 * x),
        ),
        (
            {
                "diffusion": 1.0,
                "source": lambda u: -u,
                "boundary": (fv.Value(1), fv.Inflow(lambda u: -u)),
            },
            lambda x: np.exp(-x),
        ),
    ],
    ids=["D(u)", "a wall"],
)
def test_weno5_is_fourth_order_up_to_the_ends(terms, exact):
    def error(cells):
        problem = line_problem(0.0, cells=cells, initial=1, times=[0, 100], **terms)
        return relative_error(fv.solve(problem, scheme="weno5"), averages(exact, problem.grid["x"]))

    assert order(error, 64) > 3.7


def test_weno5_is_fourth_order_where_d_varies_across():
    def error(cells):
        side = fv.Axis(0, 2 * np.pi, cells)
        model = fv.Model(
            {"y": 0},
            diffusion={"x": lambda y: 2 + np.cos(y)},
            boundary={"x": "periodic", "y": "periodic"},
        )
        grid = fv.Grid(x=side, y=side)
        problem = fv.Problem(model, grid, initial=lambda x: 2 + np.sin(x), times=[0, 0.3])
        fading = averages(lambda y: np.exp(-0.3 * (2 + np.cos(y))), side)
        exact = 2 + np.outer(averages(np.sin, side), fading)
        return relative_error(fv.solve(problem, scheme="weno5"), exact)

    assert order(error, 24) > 3.7


def test_a_sink_takes_no_more_long_after_it_has_emptied_the_grid():
    model = fv.Model(
        diffusion={"x": 1}, source=lambda u: -1 if u > 0 else 0, boundary={"x": "closed"}
    )
    result = fv.solve(fv.Problem(model, fv.Grid(x=UNIT), initial=lambda x: 2 * x, times=[0, 1e12]))
    assert result.produced[-1] == pytest.approx(-1, abs=1e-12)
    assert_sound(result, 300)


@pytest.mark.parametrize("across", ["closed", "periodic"])
def test_a_dead_core_on_two_axes_takes_few_steps(across):
    model = fv.Model(
        diffusion={"x": 1, "y": 1},
        source=lambda u: -8 if u > 0 else 0,
        boundary={"x": (fv.Value(1), "closed"), "y": across},
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 20), y=fv.Axis(0, 1, 6))
    result = fv.solve(fv.Problem(model, grid, initial=1, times=[0, 1e9]))
    # u = (1 − 2x)² up to x = 1/2, and 0 beyond.
    assert result.total[-1] == pytest.approx(1 / 6, rel=0.011)
    assert result.inflow[-1] == pytest.approx(4e9, rel=1e-6)
    assert_sound(result, 600)
