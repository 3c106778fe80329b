"""What the paper says of its models, checked on the engine's results."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.optimize import curve_fit

import fvphase as fv
from fvphase_models import biased_migration, coexistence, competition, exclusion, unlimited

GAMMA, KAPPA = 0.01, 0.9
COARSE = fv.Grid(n=fv.Axis(0, 150, 300), beta=fv.Axis(0, 60, 20))


def coexisting(times, **parameters):
    """At rest, the solution jitters by about rtol, which must be well below what is asserted."""
    problem = coexistence.problem.replace(grid=COARSE, times=times, parameters=parameters)
    return fv.solve(problem, rtol=1e-7)


def test_competition_leaves_a_tenth_of_the_resource(solved):
    assert float(solved("competition").c.sel(t=0.0655)) == pytest.approx(0.098841826, rel=1e-4)
    longer = competition.problem.replace(times=[0, 1])
    result = fv.solve(longer, until=lambda c: c - 0.1)
    assert float(result.t[-1]) == pytest.approx(0.065224713, rel=1e-4)


def test_competition_is_unlimited_growth_on_another_clock(relative_l1):
    competing = fv.solve(competition.problem, scheme="remap")  # its errors are far below 2e-6
    xi = simpson(competing.c, x=competing.t)
    grid = fv.Grid(n=competition.problem.grid["n"], alpha=competition.problem.grid["beta"])
    free = fv.solve(unlimited.problem.replace(grid=grid, times=[0, xi]), scheme="remap")
    assert relative_l1(free.u[-1].values, competing.u[-1]) < 2e-6
    assert competing.t[-1] > 2 * xi


@pytest.mark.parametrize("alpha", [20, 50])
def test_coexistence_reaches_the_equilibrium(alpha):
    result = coexisting([0, 2.5, 3], alpha=alpha)
    assert float(result.c[-1]) == pytest.approx(KAPPA, rel=5e-6)
    assert float(result.N[-1]) == pytest.approx(alpha / (GAMMA * KAPPA), rel=5e-6)
    assert abs(result.u[-1] - result.u[-2]).max() < 5e-6 * result.u.max()


@pytest.mark.parametrize("alpha", [20, 35])
def test_coexistence_spirals_in_as_theorem_1_says(alpha):
    times = np.linspace(10, 22, 61) / alpha
    result = coexisting([0, *times, 3], alpha=alpha)
    sizes = result.n * result.u[-1]
    beta_c = float((result.beta * sizes).sum() / sizes.sum())
    decay = alpha / (2 * KAPPA)
    frequency = np.sqrt(alpha * (4 * beta_c * KAPPA**2 - alpha)) / (2 * KAPPA)

    def spiral(t, rate, turning, cosine, sine):
        return np.exp(-rate * t) * (cosine * np.cos(turning * t) + sine * np.sin(turning * t))

    deviation = result.c.values[1:-1] - KAPPA
    start = [alpha / 3, alpha / 2, deviation[0], deviation[0]]
    fitted, _ = curve_fit(spiral, times - times[0], deviation, start)
    assert np.abs(fitted[:2]) == pytest.approx([decay, frequency], rel=2e-3)


def test_different_starts_reach_different_equilibria(relative_l1):
    ends = [coexisting([0, 1], alpha=50, n_center=center).isel(t=-1) for center in (15, 30, 50)]
    for end in ends:
        assert (float(end.c), float(end.N)) == pytest.approx((KAPPA, 50 / 0.009), rel=5e-6)
    shapes = [end.u / end.total for end in ends]
    for one, other in ((0, 1), (1, 2), (0, 2)):
        assert relative_l1(shapes[one], shapes[other]) > 0.4


def test_there_is_no_equilibrium_when_kappa_varies(solved, relative_l1):
    result = solved("exclusion").sel(t=slice(0.3, None))
    sizes = result.m * result.u * result.m_width
    need = (result.kappa * sizes).sum(["m", "beta", "kappa"]) / sizes.sum(["m", "beta", "kappa"])
    # The frugal species take over, and the resource follows them down at an undiminished pace.
    assert (need.diff("t") < 0).all()
    assert (result.c.diff("t") < 0.9 * result.c.diff("t")[0]).all()
    assert relative_l1(result.u[-2], result.u[-1]) > 0.03
    assert float(result.c[-1]) == pytest.approx(exclusion.reduced(1.0, 45, 1.0)[1], rel=1e-5)


def test_random_migration_keeps_the_mean(solved):
    result = solved("random_migration")
    assert (result.N / result.P).values == pytest.approx(5.7, rel=1e-6)
    spread = result.fv.std("n")
    assert (spread / spread[0]).values == pytest.approx(np.exp(-result.t.values), rel=1e-4)


def test_biased_migration_without_migrants_is_unlimited_growth(relative_l1):
    staying = biased_migration.problem.replace(parameters={"beta": 0}, times=[0, 0.018])
    free = staying.replace(model=unlimited.problem.model)
    # Upwind's error in space does not depend on its steps, so the two runs share it.
    ends = [fv.solve(each, scheme="upwind", max_step=1e-5).u[-1] for each in (staying, free)]
    assert relative_l1(*ends) < 1e-7
    n, alpha = staying.grid["n"].centers[:, None], staying.grid["alpha"].centers
    shrink = np.exp(-alpha * 0.018)
    expected = shrink * biased_migration.initial(n * shrink, alpha)
    assert biased_migration.exact(n, alpha, 0.018, 0.0) == pytest.approx(expected, rel=1e-12)


def test_growth_condition_under_biased_migration():
    beta = 50
    result = fv.solve(biased_migration.problem.replace(times=[0, 1e-6]))
    start = result.isel(t=0)
    # The count above a size rises exactly where the populations of that size grow.
    gained = (result.u[-1] - result.u[0]).isel(n=slice(None, None, -1)).cumsum("n").sortby("n")
    size = result.n - result.n_width / 2
    margin = result.alpha / start.A - (1 - result.alpha / beta) * size / start.N
    clear = (start.u > 1e-6) & (size > 0) & (abs(margin) > 0.01 * result.alpha / start.A)
    assert ((gained > 0) == (margin > 0)).where(clear, True).all()
    assert (clear & (margin < 0)).sum() > 100
    assert (margin > 0).where(result.alpha > beta, True).all()
