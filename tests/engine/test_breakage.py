"""Breakage, against Ziff and McGrady's closed form and the equations of the moments."""

import math

import numpy as np
import pytest
from measures import averages, ledger_gap, relative_error

import fvphase as fv

DECADES = fv.Axis.geometric(1e-9, 50, 120)


def problem(source, axis, end, power=1, **terms):
    model = fv.Model(source=source, integrals={"M": lambda x, u: x**power * u}, **terms)
    return fv.Problem(
        model,
        fv.Grid(x=axis),
        initial=lambda x: power * x ** (power - 1) * np.exp(-(x**power)),
        times=[0, end],
    )


def size(x):
    return x


def near_halves(x, x_):
    return 200 / x_ * math.exp(-math.pi * (100 * x / x_ - 50) ** 2)


def ziff(x):
    """At t = 2."""
    return 9 * np.exp(-3 * x)


@pytest.mark.parametrize(
    ("axis", "fragments", "bound"),
    [
        (DECADES, None, 2e-6),
        (DECADES, lambda x_: 2 / x_, 2e-6),
        (fv.Axis(0, 25, 250), None, 8e-5),
        (fv.Axis(0, 25, 250), lambda x_: 2 / x_, 8e-5),
    ],
)
def test_two_uniform_fragments(axis, fragments, bound):
    result = fv.solve(problem(fv.Breakage("x", size, fragments), axis, 2))
    assert relative_error(result, averages(ziff, axis)) < bound
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-13)
    assert result.u.min() >= 0
    assert ledger_gap(result) < 1e-14


@pytest.mark.parametrize("fragments", [None, lambda x, x_: 6 * x**2 / x_**3])
def test_a_length_keeps_its_cube(fragments):
    axis = fv.Axis(0, 3, 60)
    result = fv.solve(problem(fv.Breakage("x", lambda x: x**3, fragments, power=3), axis, 2, 3))
    assert relative_error(result, averages(lambda x: 3 * x**2 * ziff(x**3), axis)) < 1e-5
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-13)


@pytest.mark.parametrize(
    ("fragments", "number", "squares", "bound"),
    [
        ((0.5, 0.5), 2, 0.5, 1e-5),
        ([0.2, 0.3, 0.5], 3, 0.38, 1e-5),
        (lambda x, x_: 1.5 / math.sqrt(x * x_), 3, 0.6, 4e-5),
        (lambda x, x_: 5 / x_ if 0.3 < x / x_ < 0.7 else 0.0, 2, 5 * (0.7**3 - 0.3**3) / 3, 2e-4),
        (near_halves, 2, 0.5 + 1e-4 / math.pi, 6e-4),
    ],
)
def test_each_event_gives_its_number_and_its_sizes(fragments, number, squares, bound):
    """At the rate 1, a moment grows by the sum of that power of the shares, less 1."""
    axis = fv.Axis.geometric(1e-14, 50, 140)
    result = fv.solve(problem(fv.Breakage("x", 1.0, fragments), axis, 0.5), rtol=1e-8)
    second = (result.u * result.x**2 * result.x_width).sum("x")
    born = result.total[-1] + result.outflow[-1]
    assert born == pytest.approx(math.exp((number - 1) / 2), rel=8e-6)
    assert second[-1] / second[0] == pytest.approx(math.exp((squares - 1) / 2), rel=bound)
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-13)


def test_a_threshold_inside_a_cell():
    """Halves of parents under 2 × 1.234 do not split again."""
    halving = fv.Breakage("x", lambda x: 1.0 if x > 1.234 else 0.0, (0.5, 0.5))
    result = fv.solve(problem(halving, fv.Axis(0, 2.4, 24), 0.01))
    parents = math.exp(-1.234) - math.exp(-2.4)
    assert result.produced[-1] == pytest.approx(-parents * math.expm1(-0.01), rel=1e-3)


def test_the_rate_and_the_fragments_may_change():
    splitting = fv.Breakage("x", lambda x, t, M: x * t / M, lambda x_, y: 2 * y / (y * x_))
    model = fv.Model(source=splitting, integrals={"M": lambda x, u: x * u}, odes={"y": 1.0})
    axis = fv.Axis.geometric(1e-6, 30, 50)
    initial = {"u": lambda x: np.exp(-x), "y": 1.0}
    result = fv.solve(fv.Problem(model, fv.Grid(x=axis), initial=initial, times=[0, 2]), rtol=1e-5)
    assert relative_error(result, averages(ziff, axis)) < 1e-4


def test_the_rate_may_take_another_density():
    model = fv.Model(densities=["a", "b"], source={"b": fv.Breakage("x", lambda x, a: x * a)})
    initial = {"a": 2.0, "b": lambda x: np.exp(-x)}
    result = fv.solve(fv.Problem(model, fv.Grid(x=DECADES), initial=initial, times=[0, 1]))
    assert np.abs(result.b.values[-1] - averages(ziff, DECADES)) @ DECADES.widths < 6e-6


def test_fragments_below_the_axis_leave():
    axis = fv.Axis.geometric(0.1, 50, 60)
    with pytest.warns(fv.DomainWarning, match="too small for the bottom of 'x'"):
        result = fv.solve(problem(fv.Breakage("x", size), axis, 2))
    assert relative_error(result, averages(ziff, axis)) < 2e-6
    # They come at 2 × 0.1 times the count on the axis, which is (1 + t) exp(−0.1 (1 + t)).
    assert result.outflow[-1] == pytest.approx(22 * math.exp(-0.1) - 26 * math.exp(-0.3), rel=1e-5)
    assert ledger_gap(result) < 1e-14


def test_fragments_too_small_for_the_first_cell_add_no_mass():
    with pytest.warns(fv.DomainWarning, match="too small for the bottom of 'x'"):
        result = fv.solve(problem(fv.Breakage("x", 1.0), fv.Axis(0, 10, 50), 6))
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-13)
    assert result.u.min() >= 0
    assert ledger_gap(result) < 1e-13


def test_merging_and_splitting_balance():
    """With the kernel 1 and the rate x / 2, exp(−x) is at rest."""
    sources = [fv.Aggregation("x", 1.0), fv.Breakage("x", lambda x: x / 2)]
    result = fv.solve(problem(sources, DECADES, 3))
    assert relative_error(result, averages(lambda x: np.exp(-x), DECADES)) < 2e-6
    assert result.M[-1] == pytest.approx(float(result.M[0]), rel=1e-13)


def test_an_empty_tail_does_not_limit_the_step():
    """At the top the rate is 5e4, which would take as many steps."""
    axis = fv.Axis.geometric(1e-6, 1e5, 120)
    result = fv.solve(
        problem([fv.Aggregation("x", 1.0), fv.Breakage("x", lambda x: x / 2)], axis, 2)
    )
    assert relative_error(result, averages(lambda x: np.exp(-x), axis)) < 3e-6
    assert result.steps < 100


def test_edges_put_in_anywhere():
    axis = fv.Axis.from_edges(np.union1d(np.geomspace(1e-6, 50, 80), [0.3, 0.5, 1, 2, 3.03]))
    result = fv.solve(problem(fv.Breakage("x", size), axis, 2))
    assert relative_error(result, averages(ziff, axis)) < 2e-4


def test_fragments_must_add_up_to_their_parent():
    with pytest.raises(fv.ModelError, match=r"do not add up to their parent.* 0\.5 times its x"):
        fv.solve(problem(fv.Breakage("x", size, lambda x_: 1 / x_), DECADES, 1))


@pytest.mark.parametrize(("ratio", "bound"), [(3, 1.6e-3), (10, 7e-3)])
def test_cells_that_are_narrow_and_wide_by_turns_keep_second_order(ratio, bound):
    errors = []
    for cells in (80, 160):
        edges = np.append(0, np.resize([1, ratio], cells).cumsum())
        edges = 15 * edges / edges[-1]
        result = fv.solve(problem(fv.Breakage("x", size), fv.Axis.from_edges(edges), 2))
        counts = result.u[-1].values * np.diff(edges)
        errors.append(np.abs(counts + 3 * np.diff(np.exp(-3 * edges))).sum() / 3)
        assert result.M.values == pytest.approx(float(result.M[0]), rel=1e-13)
    assert errors[1] < min(bound, errors[0] / 4)
