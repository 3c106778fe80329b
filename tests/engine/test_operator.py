"""The semi-discrete equation by itself: its order, Jacobian, preconditioner and invariants."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, gcrotmk
from scipy.special import erf

import fvphase as fv
from fvphase.run.semidiscrete import SemidiscreteEquation

TAU = 2 * np.pi
RING = {"x": "periodic"}


def wave(x):
    return 2 + np.sin(TAU * x)


def slope(x):
    return TAU * np.cos(TAU * x)


def on_ring(model, cells, initial=wave):
    return fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, cells)), initial=initial, times=[0, 1])


def averages(function, edges):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    return function(x) @ weights / 2


def bell(x, x_):
    return np.exp(-((x - x_) ** 2) / (2 * 0.05**2)) / (0.05 * np.sqrt(TAU))


# Each model, du/dt for u = wave(x), and the order with MUSCL and with WENO5.
ON_A_RING = {
    "velocity": (
        fv.Model({"x": lambda x: 2 + np.cos(TAU * x)}, boundary=RING),
        lambda x: TAU * np.sin(TAU * x) * wave(x) - (2 + np.cos(TAU * x)) * slope(x),
        (2, 5),
    ),
    "flux": (
        fv.Model(flux={"x": lambda u: u**2 / 2}, boundary=RING),
        lambda x: -wave(x) * slope(x),
        (2, 5),
    ),
    "diffusion": (
        fv.Model(diffusion={"x": lambda u: u}, boundary=RING),
        lambda x: slope(x) ** 2 - wave(x) * TAU**2 * np.sin(TAU * x),
        (2, 4),
    ),
    "source and integral": (
        fv.Model(
            {"x": 0}, source=lambda u, Q: -Q * u**2, integrals={"Q": lambda u: u**2}, boundary=RING
        ),
        lambda x: -4.5 * wave(x) ** 2,
        (2, 5),
    ),
    "window": (
        fv.Model({"x": 0}, source=lambda W: W, windows={"W": fv.Window(x=0.125)}, boundary=RING),
        lambda x: 0.5 + np.sin(TAU * x) * np.sin(TAU * 0.125) / np.pi,
        (2, 2),
    ),
    "kernel": (
        fv.Model({"x": 0}, source=lambda W: W, windows={"W": fv.Kernel(bell)}, boundary=RING),
        lambda x: 2 + np.sin(TAU * x) * np.exp(-((TAU * 0.05) ** 2) / 2),
        (2, 2),
    ),
}


def rate_error(problem, exact, **options):
    equation, axis = SemidiscreteEquation(problem, **options), problem.grid["x"]
    y = equation.pack({"u": averages(problem.initial["u"], axis.edges)})
    return np.abs(equation.right_hand_side(0, y) - averages(exact, axis.edges)) @ axis.widths


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
@pytest.mark.parametrize("name", ON_A_RING)
def test_order_on_a_ring(name, scheme):
    model, exact, orders = ON_A_RING[name]
    coarse, fine = (rate_error(on_ring(model, n), exact, scheme=scheme) for n in (128, 256))
    assert np.log2(coarse / fine) > orders[scheme == "weno5"] - 0.2


def sizes(source, cells, **terms):
    grid = fv.Grid(x=fv.Axis.geometric(1e-7, 80, cells))
    model = fv.Model(source=source, **terms)
    return fv.Problem(model, grid, initial=lambda x: np.exp(-x), times=[0, 1])


@pytest.mark.parametrize(
    ("term", "exact"),
    [
        (fv.Aggregation("x", 1.0), lambda x: (x / 2 - 1) * np.exp(-x)),
        (fv.Breakage("x", lambda x: x), lambda x: (2 - x) * np.exp(-x)),
    ],
)
@pytest.mark.parametrize(("scheme", "order"), [("muscl", 2), ("weno5", 3)])
def test_order_of_merging_and_splitting(term, exact, scheme, order):
    coarse, fine = (rate_error(sizes(term, n), exact, scheme=scheme) for n in (80, 160))
    assert np.log2(coarse / fine) > order - 0.2


def test_order_with_ends_an_outflow_and_a_point():
    """u = 1 + x(1 − x)², and what leaves at 1 comes back at 0.5."""

    def start(x):
        return 1 + x * (1 - x) ** 2

    model = fv.Model(
        {"x": 1},
        source=fv.Point(lambda out: out, x=0.5),
        boundary={"x": (fv.Inflow(1.0), fv.Outflow("out"))},
    )
    errors = []
    for cells in (32, 64):
        equation = SemidiscreteEquation(on_ring(model, cells, start))
        edges = np.linspace(0, 1, cells + 1)
        exact = -np.diff(start(edges)) * cells
        exact[[cells // 2 - 1, cells // 2]] += cells / 2
        errors.append(np.abs(equation.right_hand_side(0, averages(start, edges)) - exact).mean())
    assert np.log2(errors[0] / errors[1]) > 1.8


def rising(x):
    return 1 + x + x**2


LINE = fv.Grid(x=fv.Axis(0.1, 1, 24))
PLANE = fv.Grid(x=fv.Axis(0.1, 1, 9), y=fv.Axis(0, 1, 7))
OPEN, SHUT = {"x": "open"}, {"x": "closed"}


def case(grid=LINE, initial=rising, **terms):
    return fv.Problem(fv.Model(**terms), grid, initial=initial, times=[0, 1])


def tilted(x, y):
    return rising(x) * (1 + y + y**2 / 3)


EVERY_KIND = {
    "velocity": case(velocity={"x": lambda x, t: 1 + x + t}, boundary=OPEN),
    "velocity of u": case(velocity={"x": lambda u: 1 + u}, boundary=OPEN),
    "flux": case(flux={"x": lambda u: u**3}, boundary={"x": (fv.Value(1.0), "open")}),
    "diffusion": case(diffusion={"x": lambda u: u}, boundary={"x": (fv.Value(1.0), "closed")}),
    "source": case(source=lambda x, u: -x * u**2),
    "integral and ODE": case(
        velocity={"x": lambda c: c},
        integrals={"N": lambda u: u**2},
        odes={"c": lambda c, N: 1 - c * N},
        boundary={"x": (fv.Inflow(lambda N: N), "open")},
        initial={"u": rising, "c": 0.7},
    ),
    "outflow and point": case(
        velocity={"x": 1},
        source=fv.Point(lambda out: out**2, x=0.4),
        boundary={"x": ("closed", fv.Outflow("out"))},
    ),
    "window": case(
        velocity={"x": lambda W: 1 + W}, windows={"W": fv.Window(x=(0, 0.3))}, boundary=OPEN
    ),
    "kernel": case(source=lambda u, W: -u * W, windows={"W": fv.Kernel(bell)}),
    "aggregation": case(source=fv.Aggregation("x", lambda x, x_: x + x_)),
    "breakage": case(source=fv.Breakage("x", lambda x: x**2)),
    "system": case(
        densities=["h", "q"],
        flux={"x": {"h": lambda q: q, "q": lambda h, q: q**2 / h + h**2 / 2}},
        boundary={"x": "extrapolate"},
        initial={"h": rising, "q": lambda x: 0.3 + x**2},
    ),
    "two axes": case(
        PLANE,
        tilted,
        velocity={"x": lambda y: 1 + y, "y": lambda x: x},
        diffusion={"y": 0.1},
        boundary={"x": "open", "y": "open"},
    ),
    "a parameter axis": case(
        PLANE,
        tilted,
        velocity={"x": lambda y, N: y + N},
        integrals={"N": lambda u: u},
        boundary=OPEN,
    ),
}


def matrix(operator):
    return operator @ np.eye(operator.shape[0])


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
@pytest.mark.parametrize("name", EVERY_KIND)
def test_jacobian_against_differences_of_fourth_order(name, scheme):
    equation = SemidiscreteEquation(EVERY_KIND[name], scheme=scheme)
    y = equation.start()
    v = y * np.random.default_rng(1).uniform(-1, 1, y.size)
    h = 3e-5
    f = {k: equation.right_hand_side(0.3, y + k * h * v) for k in (-2, -1, 1, 2)}
    expected = (8 * (f[1] - f[-1]) - (f[2] - f[-2])) / (12 * h)
    error = np.abs(equation.jacobian(0.3, y) @ v - expected).max()
    assert error < 1e-6 * np.abs(expected).max()


def test_jacobian_of_diffusion_has_the_eigenvalues_of_the_second_difference():
    equation = SemidiscreteEquation(on_ring(fv.Model(diffusion={"x": 0.3}, boundary=SHUT), 16))
    found = np.sort(np.linalg.eigvals(matrix(equation.jacobian(0, equation.start()))).real)
    exact = np.sort(-0.3 * (32 * np.sin(np.pi * np.arange(16) / 32)) ** 2)
    np.testing.assert_allclose(found, exact, atol=1e-7)


def test_jacobian_of_a_kernel_integrates_its_weight():
    model = fv.Model(source=lambda W: W, windows={"W": fv.Kernel(lambda x, x_: x * x_**2)})
    problem = on_ring(model, 40, rising)
    equation, axis = SemidiscreteEquation(problem), problem.grid["x"]
    found = equation.jacobian(0, equation.start()) @ np.ones(40)
    np.testing.assert_allclose(found, axis.centers / 3, atol=1e-9)


@pytest.mark.parametrize("name", EVERY_KIND)
def test_no_call_affects_a_later_one(name):
    equation = SemidiscreteEquation(EVERY_KIND[name])
    y = equation.start()
    jacobian, preconditioner = equation.jacobian(0.3, y), equation.preconditioner(0.3, y, 0.1)
    first = equation.right_hand_side(0.3, y), jacobian @ y, preconditioner @ y
    other = 5 * y[::-1]
    equation.jacobian(2, other) @ y
    equation.preconditioner(2, other, 3.0) @ y
    again = equation.right_hand_side(0.3, y), jacobian @ y, preconditioner @ y
    np.testing.assert_array_equal(first, again)


def products_to_solve(system, right_side, preconditioner):
    products = []

    def multiply(v):
        products.append(v)
        return system @ v

    counted = LinearOperator(system.shape, multiply, dtype=float)
    x, _ = gcrotmk(counted, right_side, M=preconditioner, rtol=1e-6, m=right_side.size, maxiter=1)
    assert np.linalg.norm(system @ x - right_side) < 1e-6 * np.linalg.norm(right_side)
    return len(products)


# It does not hold how one density's flux depends on another, and so is of no use to a system.
@pytest.mark.parametrize("name", [name for name in EVERY_KIND if name != "system"])
def test_the_preconditioner_halves_the_iterations_of_a_long_step(name):
    problem = EVERY_KIND[name]
    finer = {axis: fv.Axis(0.1, 1, 3 * problem.grid[axis].cells) for axis in problem.grid}
    equation = SemidiscreteEquation(problem.replace(grid=fv.Grid(**finer)))
    y, h = equation.start(), 30.0
    system = np.eye(y.size) - h * matrix(equation.jacobian(0, y))
    alone = products_to_solve(system, y, None)
    assert products_to_solve(system, y, equation.preconditioner(0, y, h)) <= alone / 2


def test_the_steps_solve_this_equation():
    model = fv.Model({"x": lambda x: x}, diffusion={"x": 0.2}, source=lambda u: -u, boundary=SHUT)
    problem = on_ring(model, 20, lambda x: 1 + erf(3 * x))
    equation = SemidiscreteEquation(problem, scheme="upwind")
    y = equation.start()
    exact = expm(matrix(equation.jacobian(0, y))) @ y
    found = fv.solve(problem, scheme="upwind", rtol=1e-10).u[-1]
    np.testing.assert_allclose(found, exact, rtol=1e-4)


def spans(rows, expected):
    """Whether two sets of independent rows have the same span."""
    rows, expected = rows.toarray(), np.reshape(expected, (-1, rows.shape[1]))
    both = np.vstack([rows, expected])
    both /= np.linalg.norm(both, axis=1, keepdims=True)
    return len(rows) == len(expected) == np.linalg.matrix_rank(both, 1e-8)


def invariants(problem):
    equation = SemidiscreteEquation(problem)
    return equation, equation.conserved(0, equation.start())


def test_closed_ends_keep_the_count_and_open_ones_nothing():
    assert spans(invariants(case(velocity={"x": 1}, boundary=SHUT))[1], LINE["x"].widths)
    assert invariants(case(velocity={"x": 1}, boundary=OPEN))[1].shape == (0, 24)


def test_each_slab_keeps_its_own_count():
    equation, rows = invariants(case(PLANE, tilted, velocity={"x": lambda y: y}, boundary=SHUT))
    assert spans(rows, [equation.pack({"u": slab}) for slab in np.eye(7)])


def test_an_exchange_keeps_the_sum_of_two_counts_and_an_ode_variable():
    equation, rows = invariants(
        case(
            densities=["S", "J"],
            velocity={"x": 1},
            source={"S": lambda S, N: -S * N, "J": lambda S, J, N: S * N - 2 * J},
            integrals={"N": lambda J: J},
            odes={"R": lambda N: 6 * N},
            boundary=SHUT,
            initial={"S": rising, "J": 0.1, "R": 0.0},
        )
    )
    widths = LINE["x"].widths
    assert spans(rows, equation.pack({"S": widths, "J": widths, "R": 1 / 3}))


def test_breakage_keeps_the_mass_but_not_the_count():
    grid = fv.Grid(x=fv.Axis(0, 4, 40))
    equation, rows = invariants(
        case(grid, lambda x: x, source=fv.Breakage("x", lambda x: x * (x > 1)))
    )
    (weights,) = rows.toarray()
    mass = weights @ equation.start() / weights[20] * 2.05 * 0.1
    assert mass == pytest.approx(quad(lambda x: x**2, 0, 4)[0], rel=1e-3)


def test_packing_follows_the_order_of_the_grid():
    equation = SemidiscreteEquation(EVERY_KIND["two axes"])
    u = np.arange(63.0).reshape(9, 7)
    np.testing.assert_array_equal(equation.unpack(equation.pack({"u": u}))["u"], u)
    x, y = np.meshgrid(PLANE["x"].centers, PLANE["y"].centers, indexing="ij")
    np.testing.assert_allclose(equation.unpack(equation.start())["u"], tilted(x, y), rtol=2e-3)


def test_a_failing_function_is_named_and_leaves_no_trace():
    equation = SemidiscreteEquation(case(source=lambda u: np.sqrt(5 - u)))
    y = equation.start()
    with pytest.raises(fv.ModelError, match="The source"):
        equation.right_hand_side(0, 10 * y)
    np.testing.assert_allclose(equation.right_hand_side(0, y), np.sqrt(5 - y))
