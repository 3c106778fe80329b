"""Several densities on one grid, against closed forms."""

import numpy as np
import pytest

import fvphase as fv

RATE, BACK = 2.0, 0.5
EXCHANGE = {"A": lambda A, B: BACK * B - RATE * A, "B": lambda A, B: RATE * A - BACK * B}


def wave(x):
    return 2 + np.sin(2 * np.pi * x)


def pair(cells=32, initial=None, times=(0, 0.5), grid=None, **terms):
    model = fv.Model(densities=["A", "B"], **{"boundary": {"x": "periodic"}, **terms})
    grid = fv.Grid(x=fv.Axis(0, 1, cells), **grid or {})
    return fv.Problem(model, grid, initial=initial or {"A": wave, "B": 0}, times=times)


def exchanged(x, t, speeds, diffusions=(0, 0)):
    """The cell averages of A and B from `wave`, by the matrix exponential of each Fourier mode."""
    from scipy.linalg import expm

    k, rates = 2 * np.pi, np.array([[-RATE, BACK], [RATE, -BACK]])
    mode = expm(t * (rates - np.diag(1j * k * np.array(speeds) + k**2 * np.array(diffusions))))
    ripple = np.imag(mode[:, :1] * np.exp(1j * k * x)) * np.sinc(1 / x.size)
    return 2 * expm(t * rates)[:, :1] + ripple


def assert_ledgers_close(result):
    change = result.total - result.total[0] - result.inflow + result.outflow - result.produced
    assert abs(change).max() < 1e-13 * abs(result.total).max()


@pytest.mark.parametrize(
    ("scheme", "speeds", "diffusions", "order"),
    [
        ("upwind", (1, -0.5), (0, 0), 0.9),
        ("muscl", (1, -0.5), (0, 0), 1.9),
        ("muscl", (1, 0), (0, 0), 1.9),
        ("muscl", (1, 0), (0, 0.02), 1.9),
        ("weno5", (1, -0.5), (0, 0), 4.7),
        ("weno5", (1, 0), (0, 0), 4.7),
    ],
)
def test_each_scheme_keeps_its_order_with_an_exchange(scheme, speeds, diffusions, order):
    velocity, diffusion = (
        {"x": {name: value for name, value in zip("AB", values, strict=True) if value}}
        for values in (speeds, diffusions)
    )
    errors = []
    for cells in (64, 128) if scheme == "weno5" else (256, 512):
        problem = pair(cells, velocity=velocity, diffusion=diffusion, source=EXCHANGE)
        result = fv.solve(
            problem, scheme=scheme, rtol=1e-10 if scheme == "weno5" or any(diffusions) else 1e-6
        )
        found = np.array([result.A[-1], result.B[-1]])
        errors.append(np.abs(found - exchanged(result.x.values, 0.5, speeds, diffusions)).mean(1))
        assert_ledgers_close(result)
    assert np.all(np.log2(errors[0] / errors[1]) > order)


@pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5"])
def test_an_exchange_conserves_the_sum_and_keeps_each_non_negative(scheme):
    def moved(x, A, B):
        return (40 * A * (1 + B) if x > 0.437 else 0.0) - 5 * x * B

    problem = pair(
        40,
        {"A": lambda x: 1.0 * (0.2 < x < 0.5), "B": 0},
        np.linspace(0, 1, 6),
        velocity={"x": {"A": 1, "B": -0.3}},
        source={"A": lambda x, u, B: -moved(x, u, B), "B": lambda x, A, u: moved(x, A, u)},
    )
    result = fv.solve(problem, scheme=scheme)
    assert result.total.sel(density="B").max() > 0.2
    np.testing.assert_allclose(result.total.sum("density"), 0.3, rtol=1e-13)
    assert min(result.A.min(), result.B.min()) >= 0
    assert_ledgers_close(result)


@pytest.mark.parametrize(("scheme", "error"), [("weno5", 2e-6), ("remap", 2e-6)])
def test_u_is_the_density_that_a_term_acts_on_and_one_may_stand_still(scheme, error):
    problem = pair(
        64,
        {"A": wave, "B": wave},
        velocity={"x": {"B": 1}},
        source=lambda u, N: -N * u,
        integrals={"N": lambda A, B: A + B},
    )
    result = fv.solve(problem, scheme=scheme, rtol=1e-8)
    x, left = result.x.values, 1 / (1 + 4 * 0.5)  # N′ = −N², from 4
    for name, shift in (("A", 0), ("B", 0.5)):
        exact = left * (2 + np.sin(2 * np.pi * (x - shift)) * np.sinc(1 / 64))
        assert np.abs(result[name][-1] - exact).mean() < error
    assert_ledgers_close(result)


def test_each_density_has_its_own_ends_and_ledger():
    boundary = {"x": {"A": (fv.Inflow(3), "closed"), "B": (fv.Value(1), "open")}}
    result = fv.solve(pair(initial={"A": 0, "B": 1}, velocity={"x": 2}, boundary=boundary))
    assert list(result.data_vars) == ["A", "B", "total", "inflow", "outflow", "produced"]
    assert (result.total.dims, list(result.density)) == (("t", "density"), ["A", "B"])
    last = result.isel(t=-1)
    np.testing.assert_allclose([last.inflow, last.outflow], [[1.5, 1], [0, 1]], atol=1e-13)


def test_a_loss_by_an_unstated_end_names_the_density():
    problem = pair(initial={"A": 1, "B": 1}, velocity={"x": 1}, boundary={"x": {"A": "open"}})
    with pytest.warns(fv.DomainWarning, match="count of 'B'"):
        fv.solve(problem)


def test_a_fault_names_the_density_and_the_values():
    source = {"B": lambda A, u: 1 / (A - 3) + u}
    with pytest.raises(fv.ModelError, match=r"source for 'B' is .* A=3, u=2"):
        fv.solve(pair(initial={"A": 3, "B": 2}, source=source))


@pytest.mark.parametrize("coupled", [False, True])
def test_lines_do_not_mix_and_threads_change_nothing(coupled):
    problem = pair(
        grid={"k": fv.Axis(0, 1, 160)},
        velocity={"x": {"A": (lambda k, N: k * N / 2) if coupled else lambda k: k}},
        integrals={"N": lambda A, B: A + B},
        source=EXCHANGE,
    )
    alone, shared = (fv.solve(problem, threads=threads) for threads in (1, 2))
    assert alone.identical(shared)
    for line in alone.isel(t=-1, k=[3, 150]).groupby("k"):
        exact = exchanged(alone.x.values, 0.5, (line[0], 0))
        assert np.abs(np.array([line[1].A, line[1].B])[..., 0] - exact).mean() < 1e-3


def test_cells_rest_only_where_every_density_is_empty():
    def pulse(center, height):
        return lambda x: height * np.exp(-(((x - center) / 0.01) ** 2))

    problem = pair(
        1000,
        {"A": pulse(0.1, 1e-40), "B": pulse(0.05, 1)},
        [0, 1],
        boundary=None,
        velocity={"x": {"A": lambda x: x, "B": 0.02}},
        integrals={"Q": lambda x, A, B: np.exp(300 * x) * (B - 1e40 * A)},
    )
    result = fv.solve(problem)
    assert result.steps < 500  # the last cell would ask for 1,111
    np.testing.assert_allclose(result.fv.mean("x")[-1], [0.1 * np.e, 0.07], rtol=1e-4)
    # A source of zero keeps every cell stepped.
    everywhere = problem.replace(model=problem.model.replace(source=0))
    resting, stepped = (fv.solve(p, scheme="upwind", max_step=5e-4) for p in (problem, everywhere))
    np.testing.assert_allclose(resting.Q, stepped.Q, rtol=1e-9)


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_a_chain_fills_from_nothing_in_few_steps(scheme):
    """From t = 0.5 on, the k-th link holds Poisson's share, which starts as a power of time."""
    source = {
        "A": lambda t, u: -u * (t > 0.5),
        "B": lambda t, A, u: A * (t > 0.5) - u,
        "C": lambda B, u: B - u,
        "D": lambda C, u: 1e-12 * C - u,
    }
    model = fv.Model({"x": 1}, densities=list(source), source=source, boundary={"x": "periodic"})
    initial = {"A": 1, "B": 0, "C": 0, "D": 0}
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 32)), initial=initial, times=[0, 0.6, 1.5])
    result, t = fv.solve(problem, scheme=scheme), np.array([[0.1], [1.0]])
    exact = np.exp(-t) * t ** np.arange(4) * [1, 1, 1 / 2, 1e-12 / 6]
    np.testing.assert_allclose(result.total[1:], exact, rtol=2e-7)
    assert result.steps < 450


def test_a_list_of_one_density_may_be_taken_under_both_names():
    model = fv.Model(densities=["n"], source=lambda u, n: -u * n, integrals={"N": lambda u: u})
    result = fv.solve(fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 4)), initial=1, times=[0, 1]))
    assert result.total.shape == (2, 1)
    np.testing.assert_allclose([result.n[-1, 0], result.N[-1]], 0.5, rtol=1e-5)


def test_a_window_of_one_density_acts_on_another():
    windows = {"w": fv.Window(lambda A: A, x=0.25)}
    problem = pair(128, windows=windows, source={"B": lambda w: w})
    result = fv.solve(problem)
    exact = 0.5 * (1 + np.sin(2 * np.pi * result.x) / np.pi)
    assert abs(result.B[-1] - exact).max() < 4e-5


def test_the_remap_refuses_an_exchange():
    with pytest.raises(fv.ModelError, match="source for 'A' is not proportional to A"):
        fv.solve(pair(velocity={"x": 1}, source=EXCHANGE), scheme="remap")
