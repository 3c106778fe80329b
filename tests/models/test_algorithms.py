"""The paper's four algorithms, and the reduced ODEs that give the precise values."""

import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase_models import biased_migration, coexistence, competition, density_dependent

# Values to 8 digits from a separate integration of the reduced ODEs, with no grid.
COMPETITION = [(0.03, 0.40488137, 7165.1382), (0.0655, 0.098841826, 8465.8831)]
COEXISTENCE = [
    (20, 15, 0.84, 0.89999123, 2222.3548),
    (50, 15, 0.392, 0.90000297, 5555.5356),
    (50, 30, 0.392, 0.90005031, 5555.3634),
    (50, 50, 0.392, 0.89985949, 5555.6915),
]
BIASED_MIGRATION = [(0.018, 10961.842), (0.034, 18263.435)]

ALGORITHMS = {
    "competition": competition.algorithm_1,
    "coexistence": coexistence.algorithm_2,
    "biased_migration": biased_migration.algorithm_3,
    "density_dependent": density_dependent.algorithm_4,
}


def orders(algorithm, problem, steps, name, reference):
    values = [float(algorithm(problem, dt=dt)[name][-1]) for dt in steps]
    return -np.diff(np.log2(np.abs(np.array(values) - reference)))


def test_reduced_odes_give_the_reference_values():
    for t, c, N in COMPETITION:
        assert competition.reduced(t, 0.005, 1.0)[1:] == pytest.approx((c, N), rel=2e-8)
    for alpha, n_center, t, c, N in COEXISTENCE:
        found = coexistence.reduced(t, alpha, 0.01, 0.9, 1.0, n_center)
        assert found[1:] == pytest.approx((c, N), rel=3e-8)


@pytest.mark.parametrize(("t", "N"), BIASED_MIGRATION)
def test_exact_biased_migration_has_the_reference_size(t, N):
    n, (nodes, weights) = fv.Axis(0, 300, 100_000).centers, np.polynomial.legendre.leggauss(60)
    u = biased_migration.exact(n[:, None], 35 * (nodes + 1), t, 50.0)
    assert 0.003 * n @ u @ (35 * weights) == pytest.approx(N, rel=5e-7)


@pytest.mark.parametrize(("t", "c", "N"), COMPETITION)
def test_engine_agrees_on_competition(t, c, N):
    end = fv.solve(competition.problem.replace(times=[0, t])).isel(t=-1)
    assert (float(end.c), float(end.N)) == pytest.approx((c, N), rel=1e-4)


@pytest.mark.parametrize(("alpha", "n_center", "t", "c", "N"), COEXISTENCE)
def test_engine_agrees_on_coexistence(alpha, n_center, t, c, N):
    parameters = {"alpha": alpha, "n_center": n_center}
    end = fv.solve(coexistence.problem.replace(times=[0, t], parameters=parameters)).isel(t=-1)
    assert (float(end.c), float(end.N)) == pytest.approx((c, N), rel=1e-6)


@pytest.mark.parametrize(("t", "N"), BIASED_MIGRATION)
def test_engine_agrees_on_biased_migration(solved, t, N):
    assert float(solved("biased_migration").N.sel(t=t)) == pytest.approx(N, rel=1e-4)


@pytest.mark.parametrize("name", ["c", "N"])
def test_algorithm_1_is_first_order(name):
    t, c, N = COMPETITION[-1]
    problem = competition.problem.replace(times=[0, t])
    steps = t / np.array([25, 50, 100])
    found = orders(competition.algorithm_1, problem, steps, name, {"c": c, "N": N}[name])
    assert found == pytest.approx([1, 1], abs=0.03)


@pytest.mark.parametrize(("alpha", "n_center", "t", "c", "N"), COEXISTENCE)
def test_algorithm_2_is_first_order(alpha, n_center, t, c, N):
    parameters = {"alpha": alpha, "n_center": n_center}
    problem = coexistence.problem.replace(times=[0, t], parameters=parameters)
    found = orders(coexistence.algorithm_2, problem, [2e-3, 1e-3, 5e-4], "N", N)
    assert found == pytest.approx([1, 1], abs=0.07)


@pytest.mark.parametrize(("t", "N"), BIASED_MIGRATION)
def test_algorithm_3_is_first_order(t, N):
    problem = biased_migration.problem.replace(times=[0, t])
    found = orders(biased_migration.algorithm_3, problem, [4e-4, 2e-4, 1e-4], "N", N)
    assert found == pytest.approx([1, 1], abs=0.03)


def test_algorithm_2_outlasts_the_overflow_of_the_printed_form():
    grid = fv.Grid(n=fv.Axis(0, 100, 100), beta=fv.Axis(0, 60, 15))
    problem = coexistence.problem.replace(grid=grid, times=[0, 20], parameters={"alpha": 50})
    dt = 0.004
    end = coexistence.algorithm_2(problem, dt=dt).isel(t=-1)
    # The fixed point of its steps: c = κ = α dt / (1 − exp(−γ N dt)).
    N = -np.log(1 - 50 * dt / 0.9) / (0.01 * dt)
    assert (float(end.t), float(end.c), float(end.N)) == pytest.approx((20, 0.9, N), rel=1e-10)


def test_algorithm_2_stops_only_when_both_differences_are_small():
    result = coexistence.algorithm_2(tolerance=0.02)
    near_c, near_N = abs(result.c / 0.9 - 1) < 0.02, abs(result.N / (20 / 0.009) - 1) < 0.02
    assert result.t[-1] < 0.84
    assert (near_c & near_N)[-1]
    assert not (near_c & near_N)[:-1].any()
    assert (near_c | near_N)[:-1].any()


def test_algorithm_4_is_exact_before_the_shock():
    problem = density_dependent.problem.replace(times=[0, 0.03, 0.054])
    result = density_dependent.algorithm_4(problem, tolerance=1e-10)
    n, alpha = result.n.values[:, None], result.alpha.values
    assert abs(result.u[-1] - density_dependent.exact(n, alpha, 0.054, 0.1)).max() < 4e-10
    assert result.valid.all()
    assert (result.residual <= 1e-10).all()
    assert result.iterations[0] == 0 < result.iterations[1] < result.iterations[2]


def test_algorithm_4_disowns_what_it_finds_past_the_shock():
    grid = fv.Grid(n=fv.Axis(0, 120, 1200), alpha=fv.Axis(29.5, 30.5, 1))
    problem = density_dependent.problem.replace(grid=grid, times=[0, 0.07, 0.1, 0.2])
    with pytest.warns(UserWarning, match=r"not valid at t = 0.1: the first shock .* 0.07694"):
        result = density_dependent.algorithm_4(problem, max_iterations=1000)
    assert result.valid.values.tolist() == [True, True, False, False]
    # It met its tolerance, and still lost populations.
    assert (result.residual <= 1e-4).all()
    assert 1 - result.total.values[2:] / result.total.values[0] == pytest.approx(
        [0.023, 0.22], 0.03
    )


def test_algorithm_4_reports_an_iteration_that_was_cut_short():
    problem = density_dependent.problem.replace(times=[0, 0.054])
    with pytest.warns(UserWarning, match="its residual is"):
        result = density_dependent.algorithm_4(problem, max_iterations=2)
    assert (result.iterations[-1], result.valid[-1]) == (2, False)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_algorithms_are_laid_out_like_the_solver(name, shipped, relative_l1, tmp_path):
    problem = shipped(name)
    swapped = fv.Grid(**dict(reversed(list(problem.grid.items()))))
    problem = problem.replace(grid=swapped, times=[0, 0.004, 0.01])
    engine, paper = fv.solve(problem), ALGORITHMS[name](problem, dt=1e-4)
    xr.testing.assert_equal(paper.coords.to_dataset(), engine.coords.to_dataset())
    assert paper.u.dims == engine.u.dims
    assert set(engine) - set(paper) == {"inflow", "outflow", "produced"}
    assert relative_l1(paper.u[-1], engine.u[-1]) < 6e-3
    assert paper.fv.mean("n").values == pytest.approx(engine.fv.mean("n").values, rel=2e-3)
    paper.to_netcdf(tmp_path / "paper.nc")


@pytest.mark.parametrize("name", ALGORITHMS)
def test_algorithms_refuse_what_they_are_not_written_for(name, shipped):
    with pytest.raises(fv.ModelError, match="this file's model and initial state"):
        ALGORITHMS[name](shipped(name).replace(initial=1.0))
    with pytest.raises(fv.ModelError, match="dt is 0"):
        ALGORITHMS[name](dt=0)
