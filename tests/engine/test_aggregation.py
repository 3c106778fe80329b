"""Aggregation, against the closed forms for the constant, sum and product kernels."""

import math

import numpy as np
import pytest
from measures import averages, ledger_gap, relative_error
from scipy.special import gammaln, ive, logsumexp

import fvphase as fv

MASS = {"M": lambda x, u: x * u}
DECADES = fv.Axis.geometric(1e-7, 200, 60)


def start(x):
    return np.exp(-x)


def constant(t):
    return lambda x: (2 / (2 + t)) ** 2 * np.exp(-2 * x / (2 + t))


def golovin(t):
    root = math.sqrt(-math.expm1(-t))
    return lambda x: np.exp(-t - (1 - root) ** 2 * x) * ive(1, 2 * x * root) / (x * root)


def joint_volume(x, x_):
    return x + x_


def problem(kernel, axis, end, **terms):
    model = fv.Model(**{"source": fv.Aggregation("x", kernel), "integrals": MASS, **terms})
    return fv.Problem(model, fv.Grid(x=axis), initial=start, times=[0, end])


def jittered(cells):
    z = np.linspace(np.log(1e-4), np.log(1e5), cells + 1)
    z[1:-1] += (z[1] - z[0]) * np.random.default_rng(0).uniform(-0.3, 0.3, cells - 1)
    return fv.Axis.from_edges(np.exp(z))


@pytest.mark.parametrize(
    ("axis", "scheme", "bound"),
    [
        (fv.Axis.geometric(1e-4, 1e5, 120), "muscl", 4e-6),
        (fv.Axis.geometric(1e-4, 1e5, 120), "upwind", 4e-6),
        (fv.Axis.geometric(1e-4, 1e5, 120), "auto", 2e-6),
        (jittered(120), "muscl", 3e-5),
        (fv.Axis.from_edges([0, *np.geomspace(1e-4, 1e5, 120)]), "muscl", 4e-6),
    ],
)
def test_the_sum_kernel_over_nine_decades(axis, scheme, bound):
    result = fv.solve(problem(joint_volume, axis, 3), scheme=scheme)
    expected, weights = averages(golovin(3), axis), axis.centers * axis.widths
    assert np.abs(result.u.values[-1] - expected) @ weights < bound
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-13)
    assert result.M[0] == pytest.approx(1, rel=3e-5)
    assert result.u.min() >= 0
    assert ledger_gap(result) < 1e-14


def test_a_uniform_axis_is_fourth_order():
    axes = [fv.Axis(0, 30, cells) for cells in (120, 240)]
    runs = [fv.solve(problem(1.0, axis, 1), scheme="weno5") for axis in axes]
    errors = [relative_error(r, averages(constant(1), a)) for r, a in zip(runs, axes, strict=True)]
    assert errors[0] < 2e-5
    assert errors[0] / errors[1] > 9


@pytest.mark.parametrize("axis", [fv.Axis.geometric(1e-3, 1e9, 12), fv.Axis(0, 400, 80)])
def test_a_coarse_grid_and_a_spike_keep_the_count_and_the_mass(axis):
    spike = np.where(np.arange(axis.cells) == 1, 1 / axis.widths, 0)
    result = fv.solve(problem(1.0, axis, 1).replace(initial=spike), rtol=1e-10)
    assert result.total[-1] == pytest.approx(2 / 3, rel=1e-9)
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-11)
    assert result.u.min() >= 0


def test_centres_that_count_monomers_are_their_masses():
    monomers = problem(1.0, fv.Axis(0.5, 60.5, 60), 2).replace(initial=np.eye(60)[0])
    assert fv.solve(monomers).M.values == pytest.approx(1, rel=1e-13)


def test_a_length_keeps_its_cube():
    axis = fv.Axis(0, 4.5, 60)
    model = fv.Model(
        source=fv.Aggregation("L", 1.0, power=3), integrals={"V": lambda L, u: L**3 * u}
    )
    in_length = fv.Problem(
        model, fv.Grid(L=axis), initial=lambda L: 3 * L**2 * start(L**3), times=[0, 2]
    )
    result = fv.solve(in_length)
    assert relative_error(result, averages(lambda L: 3 * L**2 * constant(2)(L**3), axis)) < 2e-6
    assert result.V[-1] == pytest.approx(float(result.V[0]), rel=1e-13)


def test_the_product_kernel_before_it_gels():
    def exact(x, t=0.25):
        k = np.arange(200)[:, None, None]
        terms = k * np.log(t * x**3) - gammaln(k + 2) - gammaln(2 * k + 2)
        return np.exp(logsumexp(terms, axis=0) - (1 + t) * x)

    result = fv.solve(problem(lambda x, x_: x * x_, DECADES, 0.25))
    assert relative_error(result, averages(exact, DECADES)) < 3e-5


def test_a_gel_leaves_by_the_top():
    """Beyond t = 1/2, the mass that has not gelled is (2t)^(−2/3), by Laplace's transform."""
    with pytest.warns(fv.DomainWarning, match="of the mass has merged beyond the top of 'x'"):
        result = fv.solve(problem(lambda x, x_: x * x_, fv.Axis.geometric(1e-3, 1e5, 70), 2))
    assert result.M[-1] == pytest.approx(4 ** (-2 / 3), rel=3e-5)
    assert result.outflow[-1] > 0
    assert ledger_gap(result) < 1e-13


def test_what_passes_the_top_is_outflow():
    """Of pairs that are uniform on (0, 1), half land beyond 1, with 2/3 of their mass."""
    with pytest.warns(fv.DomainWarning):
        result = fv.solve(problem(1.0, fv.Axis(0, 1, 20), 2e-3).replace(initial=1.0))
    assert result.outflow[-1] == pytest.approx(2e-3 / 4, rel=3e-3)
    assert result.M[0] - result.M[-1] == pytest.approx(2e-3 / 3, rel=3e-3)


@pytest.mark.parametrize(("scheme", "bound"), [("muscl", 1.5e-2), ("weno5", 1e-3)])
def test_with_growth(scheme, bound):
    axis = fv.Axis.geometric(1e-7, 400, 120)
    result = fv.solve(problem(1.0, axis, 2, velocity={"x": lambda x: x / 2}), scheme=scheme)
    expected = averages(lambda x: np.exp(-x / (2 * math.e)) / (4 * math.e), axis)
    assert relative_error(result, expected) < bound


def test_with_nuclei_and_deaths():
    """The count obeys N' = 3/2 − N − N²/2, which is at rest at N = 1."""
    terms = {
        "velocity": {"x": 1.0},
        "boundary": {"x": (fv.Inflow(1.5), "open")},
        "source": [fv.Aggregation("x", 1.0), lambda u: -u],
    }
    result = fv.solve(problem(1.0, fv.Axis(0, 40, 80), 1, **terms))
    assert result.total.values == pytest.approx(1, rel=1e-7)
    assert ledger_gap(result) < 1e-14


def test_with_deaths_and_a_second_moment_at_high_order():
    """Deaths at the rate 1 scale u by exp(−t), and slow its clock to 1 − exp(−t)."""
    terms = {
        "source": [fv.Aggregation("x", 1.0), lambda u: -u],
        "integrals": {"M2": lambda x, u: x * x * u},
    }
    axis = fv.Axis.geometric(1e-7, 200, 120)
    result = fv.solve(problem(1.0, axis, 1, **terms), scheme="weno5")
    clock = 1 - 1 / math.e
    assert relative_error(result, averages(constant(clock), axis) / math.e) < 1e-6
    assert result.M2[-1] == pytest.approx((2 + clock) / math.e, rel=7e-4)


def test_a_kernel_may_take_time_curves_and_other_axes():
    """The factors only change the clock of each line: to a (t² + 1 − exp(−t))."""
    model = fv.Model(
        source=fv.Aggregation("x", lambda x, x_, a, t, y, M: a * M * (2 * t + y) * (x + x_)),
        integrals=MASS,
        odes={"y": lambda y: -y},
    )
    grid = fv.Grid(x=DECADES, a=fv.Axis(0, 1, 2))
    result = fv.solve(fv.Problem(model, grid, initial={"u": start, "y": 1}, times=[0, 0.7]))
    for line, a in zip(result.u.values[-1].T, grid["a"].centers, strict=True):
        expected = averages(golovin(a * (0.49 + 1 - math.exp(-0.7))), DECADES)
        assert np.abs(line - expected) @ DECADES.widths < 3e-5


def test_across_another_moving_axis_on_any_number_of_threads():
    model = fv.Model(
        {"z": 1.0},
        source=fv.Aggregation("x", lambda z: 1 + 0 * z),
        boundary={"z": "periodic"},
        integrals=MASS,
    )
    grid = fv.Grid(x=DECADES, z=fv.Axis(0, 1, 70))
    stirred = fv.Problem(model, grid, initial=start, times=[0, 0.1])
    one, two = (fv.solve(stirred, threads=threads) for threads in (1, 2))
    assert relative_error(one, averages(constant(0.1), DECADES)[:, None] * np.ones(70)) < 1e-5
    assert one.M[-1] == pytest.approx(float(one.M[0]), rel=1e-13)
    assert np.array_equal(one.u, two.u)


def test_each_density_merges_with_itself():
    model = fv.Model(
        densities=["a", "b", "c"],
        source={"b": fv.Aggregation("x", 1.0), "c": fv.Aggregation("x", joint_volume)},
    )
    initial = dict.fromkeys("abc", start)
    result = fv.solve(fv.Problem(model, fv.Grid(x=DECADES), initial=initial, times=[0, 0.5]))
    for name, exact in zip("abc", (start, constant(0.5), golovin(0.5)), strict=True):
        assert np.abs(result[name].values[-1] - averages(exact, DECADES)) @ DECADES.widths < 3e-5
    assert result.produced.values[-1] == pytest.approx([0, -0.2, math.expm1(-0.5)], abs=3e-6)


def test_a_steady_kernel_is_evaluated_once():
    calls = []

    def kernel(x, x_):
        calls.append(x)
        return 1.0

    counts = []
    for end in (0.1, 1):
        with pytest.warns(UserWarning, match="cannot be compiled"):
            fv.solve(problem(kernel, fv.Axis.geometric(1e-2, 100, 20), end))
        counts.append(len(calls) - sum(counts))
    assert counts[1] <= counts[0] < 3000


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda x, x_: x + 2 * x_, "not symmetric: it is .* at x=.*, x_=.* swapped"),
        (lambda x: x, "not symmetric"),
        (lambda x, x_: 1 - x * x_, r"is -.* at t=0, x=.*, x_=.*must be 0 or more"),
    ],
)
def test_an_unsound_kernel_is_named(kernel, message):
    with pytest.raises(fv.ModelError, match=f"The kernel of the Aggregation.*{message}"):
        fv.solve(problem(kernel, DECADES, 1))


def test_a_table_too_large_for_memory_is_refused():
    with pytest.raises(fv.ModelError, match=r"table for the kernel .* needs .* GB"):
        fv.solve(problem(1.0, fv.Axis(0, 50, 300_000), 1))


@pytest.mark.parametrize(
    ("kernel", "place"),
    [
        (lambda x, x_: 1.0 if x < 1.1 and x_ < 1.1 else 0.0, "x=1.1 "),
        (lambda x, x_: (x + x_) * (0.9 if max(x, x_) > 2.3 else 1), "x=2.3 "),
        (lambda x, x_: 1.0 if x < 3 * x_ and x_ < 3 * x else 0.0, "x=0.2 for x_=0.6"),
    ],
)
def test_a_jump_inside_a_cell_gets_a_warning(kernel, place):
    with pytest.warns(UserWarning, match=f"jumps inside a cell, at {place}"):
        fv.solve(problem(kernel, fv.Axis(0, 20, 40), 1e-3))


def test_a_jump_on_an_edge_needs_no_warning():
    small = problem(lambda x, x_: 1.0 if x < 1.5 and x_ < 1.5 else 0.0, fv.Axis(0, 20, 40), 1e-4)
    rate = -fv.solve(small).produced[-1] / 1e-4
    assert rate == pytest.approx(math.expm1(-1.5) ** 2 / 2, rel=1e-4)
