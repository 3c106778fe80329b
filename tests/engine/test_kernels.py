"""What a kernel's field is, against closed forms."""

import numpy as np
import pytest
from measures import hump, stretched
from scipy import special
from scipy.integrate import quad

import fvphase as fv

THIN = 1e-4


def wave(x):
    return 2 + np.sin(2 * np.pi * x)


def count(start, stop):
    return 2 * (stop - start) + (np.cos(2 * np.pi * start) - np.cos(2 * np.pi * stop)) / (2 * np.pi)


def field(weight, grid, initial=wave, moving=("x",), boundary="closed"):
    model = fv.Model(
        dict.fromkeys(moving, 0.0),
        windows={"K": fv.Kernel(weight)},
        boundary=dict.fromkeys(grid, boundary),
    )
    return fv.solve(fv.Problem(model, grid, initial=initial, times=[0, 1]), keep="K").K[0]


def line(cells):
    return fv.Grid(x=fv.Axis(0, 1, cells))


def beside_pole(x):
    sides = ((0, x, (0, -0.5)), (x, 1, (-0.5, 0)))
    return sum(quad(wave, a, b, weight="alg", wvar=powers)[0] for a, b, powers in sides)


# The weight, the field, the boundary, and the largest error on 40 cells.
CASES = {
    "smooth": (
        lambda x, x_: np.exp(-(((x - x_) / 0.05) ** 2)) / (0.05 * np.sqrt(np.pi)),
        lambda x: 2 + np.sin(2 * np.pi * x) * np.exp(-((0.05 * np.pi) ** 2)),
        "periodic",
        1.3e-3,
    ),
    "box": (
        lambda x, x_: abs(x - x_) < 0.123,
        lambda x: count(x - 0.123, x + 0.123),
        "periodic",
        1.1e-4,
    ),
    "prey": (lambda x, x_: x_ < 0.1 * x, lambda x: count(0, 0.1 * x), "closed", 1.3e-3),
    "undefined at the point": (
        lambda x, x_: (x - x_) / abs(x - x_),
        lambda x: count(0, x) - count(x, 1),
        "closed",
        1.3e-3,
    ),
    "pole": (lambda x, x_: abs(x - x_) ** -0.5, np.vectorize(beside_pole), "closed", 1e-3),
    "thin box": (
        lambda x, x_: (abs(x_ - 0.3 - 0.37 * x) < THIN) / (2 * THIN),
        lambda x: wave(0.3 + 0.37 * x),
        "closed",
        5e-3,
    ),
    "thin bump on a floor": (
        lambda x, x_: 1 + np.exp(-(((x_ - x - 0.2137) / THIN) ** 2)) / (THIN * np.sqrt(np.pi)),
        lambda x: 2 + wave(x + 0.2137),
        "periodic",
        7e-3,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_second_order_on_a_stretched_axis(name):
    weight, expected, boundary, bound = CASES[name]
    fields = [field(weight, fv.Grid(x=stretched(0, 1, n)), boundary=boundary) for n in (40, 160)]
    coarse, fine = (float(abs(K - expected(K.x.values)).max()) for K in fields)
    assert coarse < bound
    assert coarse / fine > 4**1.9


def test_a_constant_weight_gives_the_count_and_a_positive_one_nothing_negative():
    axis, u = stretched(0, 1, 30), np.random.default_rng(0).random(30) ** 20
    assert field(lambda x_: 1.0, fv.Grid(x=axis), u).values == pytest.approx(u @ axis.widths, 1e-13)
    assert field(CASES["thin box"][0], fv.Grid(x=axis), u).min() >= 0


def test_offspring_of_one_size_are_not_lost_between_centres():
    K = field(lambda x, x_: x_ * (abs(x - 0.313) < THIN) / (2 * THIN), line(20), 1.0)
    assert K.values == pytest.approx(10.0 * (np.arange(20) == 6))


@pytest.mark.parametrize(
    "weight",
    [
        lambda x, x_: (abs(x - 0.1 * x_) < THIN) / (2 * THIN),
        lambda x, x_: (x < 0.1 * x_) / (0.1 * x_),
    ],
)
def test_offspring_much_smaller_than_their_parents_are_all_counted(weight):
    K = field(weight, line(47), lambda x: hump(x, 0.5) / (0.07 * np.sqrt(np.pi)))
    assert K.mean() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("weight", [lambda x, x_: x_ < x, lambda x, x_: x_ <= x])
def test_a_point_on_a_parameter_axis_has_half_its_cell_below_it(weight):
    K = field(weight, line(20), 1.0, moving=())
    assert K.values == pytest.approx(K.x.values)


def test_a_disc_wraps_over_a_moving_and_a_parameter_axis():
    K = field(
        lambda x, y, x_, y_: (x - x_) ** 2 + (y - y_) ** 2 < 0.2**2,
        fv.Grid(x=fv.Axis(0, 1, 20), y=fv.Axis(0, 1, 22)),
        lambda x, y: wave(x + y),
        boundary="periodic",
    )
    k = 2 * np.pi * np.sqrt(2)
    height = 2 * np.pi * 0.2 * special.j1(0.2 * k) / k
    assert abs(K - 0.08 * np.pi - height * (wave(K.x + K.y) - 2)).max() < 2.2e-3 * height


def test_a_weight_may_take_an_axis_that_it_does_not_run_over():
    grid = fv.Grid(x=fv.Axis(0, 1, 50), a=fv.Axis(0, 1, 7), b=fv.Axis(1, 2, 3))
    K = field(lambda a, a_, x: a_ < a * x, grid, lambda x, b: b * x)
    assert abs(K - K.a * K.x**2 * K.b).max() < 1e-8


CONTACTS = np.random.default_rng(0).random((6, 6))


@pytest.mark.parametrize(
    ("kinds", "weight"),
    [
        (3, lambda k, k_: np.exp(-((k - k_) ** 2))),
        (6, lambda k, k_: 1.0 if k == k_ else 0.3),
        (6, lambda k, k_: CONTACTS[int(k), int(k_)]),
    ],
)
def test_a_list_of_kinds_is_summed(kinds, weight):
    u = np.arange(1.0, kinds + 1)
    expected = [sum(weight(k, other) * u[other] for other in range(kinds)) for k in range(kinds)]
    found = field(weight, fv.Grid(k=fv.Axis(-0.5, kinds - 0.5, kinds)), u, moving=())
    assert found.values == pytest.approx(expected, rel=1e-13)


def untraceable(value):
    return float(str(float(value)))


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_a_weight_that_cannot_be_traced_is_right_or_warned_of():
    K = field(lambda x, x_: untraceable(x_ < 0.37 * x), line(10), 1.0)
    assert K.values == pytest.approx(0.37 * K.x.values, abs=1e-8)
    with pytest.warns(UserWarning, match="kernel 'K' is too large, or too narrow"):
        field(lambda x, x_: untraceable(abs(x_ - 0.37 * x) < 1e-3), line(10))


def test_a_weight_with_no_integral_is_warned_of():
    with pytest.warns(UserWarning, match="kernel 'K' is too large, or too narrow"):
        field(lambda x, x_: 1 / abs(x - x_), line(10))


def test_a_weight_that_is_not_finite_is_named_with_its_place():
    with pytest.raises(fv.ModelError, match=r"weight of the kernel 'K' is nan at t=0, x=.*, x_="):
        field(lambda x, x_: np.sqrt(x - x_), line(10))


def test_a_kernel_that_would_not_fit_is_refused():
    grid = fv.Grid(x=fv.Axis(0, 1, 1000), y=fv.Axis(0, 1, 1000))
    with pytest.raises(fv.ModelError, match="kernel 'K', with 1,000,000 by 1,000,000 weights"):
        field(lambda x, y, x_, y_: x * y * x_ * y_, grid, 1.0)


def offspring(x, x_):
    return np.exp(-((x - 0.1 * x_) ** 2) / 2e-5) / np.sqrt(2e-5 * np.pi)


@pytest.mark.parametrize(
    ("weight", "moving"),
    [
        (offspring, ()),
        (lambda x, x_, t: (1 + t) * offspring(x, x_), ("x",)),
        (lambda x, x_, y_: 2 * y_ * offspring(x, x_), ("x", "y")),
        (lambda x, x_, y_: 2 * y_ * offspring(x, x_), ("x",)),
    ],
)
def test_small_offspring_are_counted_on_any_axes_and_with_a_weight_that_changes(weight, moving):
    grid = fv.Grid(x=fv.Axis(0, 1, 21), y=fv.Axis(0, 1, 5))
    K = field(weight, grid, lambda x: np.exp(-25 * (x - 0.5) ** 2), moving)
    assert K.mean() == pytest.approx(np.sqrt(np.pi) / 5 * special.erf(2.5), rel=1.5e-3)


@pytest.mark.parametrize("boundary", ["closed", "periodic"])
@pytest.mark.parametrize("width", [0.002, 0.005, 0.01])
def test_a_mutation_kernel_narrower_than_a_cell_keeps_its_variance(width, boundary):
    def mutation(x, x_):
        return np.exp(-(((x - x_) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))

    K = field(mutation, line(40), fv.Point(1, x=0.5125), boundary=boundary)
    assert float(K.mean()) == pytest.approx(1, rel=1e-6)
    assert float((K * (K.x - 0.5125) ** 2).mean()) == pytest.approx(width**2, rel=1e-4)


def test_a_narrow_kernel_makes_no_count_at_an_end():
    K = field(lambda x, x_: (abs(x - x_) < 0.01) / 0.02, line(40), fv.Point(1, x=0.0125))
    assert float(K.mean()) == pytest.approx(1, rel=1e-9)
