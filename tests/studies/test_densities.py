"""Everything around the solver, with several densities."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.special import erf

import fvphase as fv
from fvphase.cli.commands import main

TIMES = np.linspace(0, 1, 5)


def bump(x):
    return np.exp(-(((x - 2) / 0.4) ** 2)) / (0.4 * np.sqrt(np.pi))


def exact_A(x, t, k):
    return np.exp(-k * t) * bump(x - t)


def exact_B(x, t, k):
    return 1e-6 * -np.expm1(-k * t) * bump(x - t)


# A turns into B, which is counted in millions.
PROBLEM = fv.Problem(
    fv.Model(
        {"x": 1},
        densities=["A", "B"],
        source={"A": lambda A, k: -k * A, "B": lambda A, k: 1e-6 * k * A},
        integrals={"N": lambda A: A},
        parameters={"k": 1.0},
    ),
    fv.Grid(x=fv.Axis(0, 6, 120)),
    initial={"A": bump, "B": 0},
    times=TIMES,
    exact={"A": exact_A, "B": exact_B},
)
COUNTS = np.column_stack([np.exp(-TIMES), -1e-6 * np.expm1(-TIMES)])


@pytest.fixture(scope="module")
def result():
    return fv.solve(PROBLEM)


def test_statistics_gain_the_dimension_density(result):
    assert result.fv.marginal("x").dims == ("t", "density", "x")
    np.testing.assert_allclose(result.fv.marginal(), COUNTS, rtol=1e-5)
    for statistic in (result.fv.mean("x"), result.fv.quantile("x", 0.5)):
        assert statistic.dims == ("t", "density")
        np.testing.assert_allclose(statistic[-1], 3, rtol=1e-3)
    np.testing.assert_allclose(result.fv.std("x")[-1], 0.4 / np.sqrt(2), rtol=5e-3)
    assert result.sel(density="B").fv.marginal("x").values.tolist() == result.B.values.tolist()
    for part in (result[["B"]], fv.solve(PROBLEM, keep="B")):
        assert part.fv.mean("x").density.values.tolist() == ["B"]
    with pytest.raises(fv.ModelError, match="'A' in keep"):
        fv.solve(PROBLEM, keep="total").fv.mean("x")


def test_the_plot_shows_each_density_and_its_count(result):
    panels = {panel.get_ylabel(): panel for panel in result.fv.plot().axes}
    np.testing.assert_array_equal(panels["B: density in x"].lines[-1].get_ydata(), result.B[-1])
    np.testing.assert_allclose(panels["B: count"].lines[0].get_ydata(), COUNTS[:, 1], rtol=1e-5)
    assert len(panels) == 5


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_sweep(tmp_path, on_disk):
    out = tmp_path / "sweep.nc" if on_disk else None
    swept = fv.sweep(PROBLEM, {"k": [1, 2]}, until=lambda N: N - 0.25, out=out)
    assert swept.total.dims == ("k", "t", "density")
    assert swept.status.values.tolist() == ["done", "stopped"]
    np.testing.assert_allclose(swept.total[0], COUNTS, rtol=1e-5)
    np.testing.assert_allclose(swept.total_at_end[1], [0.25, 0.75e-6], rtol=1e-5)
    assert swept.fv.mean("x").dims == ("k", "t", "density")
    panels = {panel.get_ylabel(): panel for panel in swept.fv.plot().axes}
    drawn = panels["B: density in x"].lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, swept.B_at_end[1])


def observations():
    x, t = xr.DataArray(PROBLEM.grid["x"].centers, dims="x"), xr.DataArray(TIMES, dims="t")
    profile = exact_B(x, t, 1).assign_coords(x=x, t=t)
    total = xr.DataArray(COUNTS, {"t": TIMES, "density": ["A", "B"]}, name="total")
    return {
        "a density": (profile.rename("B"), {}),
        "renamed": (profile.rename("u"), {"columns": {"B": "u"}}),
        "a marginal": (profile.expand_dims(density=["B"]), {}),
        "the ledger": (total, {}),
        "one count": (total.sel(density="B"), {}),
        "a table of counts": (pd.DataFrame({"t": TIMES, "B": COUNTS[:, 1]}), {}),
    }


@pytest.mark.parametrize("form", observations())
def test_a_fit_to_any_density(form):
    observed, options = observations()[form]
    fitted = fv.fit(PROBLEM.replace(parameters={"k": 1.3}), observed, {"k": (0, 5)}, **options)
    assert fitted.parameters["k"] == pytest.approx(1, rel=5e-3)
    assert fitted.plot().axes[-1].get_ylabel().endswith("of B")


def test_a_fit_does_not_guess_which_density_was_observed():
    with pytest.raises(fv.DataError, match=r"columns=\{'A': 'u'\}"):
        fv.fit(PROBLEM, observations()["renamed"][0], {"k": (0, 5)})


def test_the_ensemble_refuses_what_is_no_sum_over_individuals():
    with pytest.raises(fv.ModelError, match="source for 'B' takes another density, A"):
        fv.ensemble(PROBLEM)
    model = PROBLEM.model.replace(source=lambda u, N: -N * u, integrals={"N": lambda A, B: A * B})
    with pytest.raises(fv.ModelError, match="'N' is not proportional"):
        fv.ensemble(PROBLEM.replace(model=model, initial={"B": bump}), size=200)


def test_the_ensemble_keeps_a_ledger_for_each_density():
    model = fv.Model(
        {"x": {"A": 1}},
        densities=["A", "B"],
        source={"B": lambda u: -u},
        integrals={"overlap": lambda A, B: A * B},
    )
    problem = fv.Problem(model, PROBLEM.grid, initial={"A": 1, "B": 2}, times=[0, 1])
    last = fv.ensemble(problem, size=480).isel(t=-1)
    np.testing.assert_allclose(last.total, [5, 12 / np.e], rtol=1e-7)
    np.testing.assert_allclose(last.outflow, [1, 0], atol=1e-7)
    np.testing.assert_allclose(last.produced, [0, 12 / np.e - 12], rtol=1e-7)
    assert last.overlap == pytest.approx(10 / np.e, rel=1e-7)


def errors_of(result):
    """Of A and of B, in L1 and at the worst time after the start."""
    edges, t = PROBLEM.grid["x"].edges, TIMES[1:, None]
    shape = np.diff(erf((edges - t - 2) / 0.4)) / 2 / np.diff(edges)
    exact = {"A": COUNTS[1:, :1] * shape, "B": COUNTS[1:, 1:] * shape}
    return [(abs(result[n].values[1:] - u).sum(1) / u.sum(1)).max() for n, u in exact.items()]


@pytest.mark.parametrize("exact", [{"A": exact_A, "B": exact_B}, {"A": exact_A}, None])
def test_verify_measures_each_density_in_its_own_units(result, exact):
    report = fv.verify(PROBLEM.replace(exact=exact))
    assert (report.outcome, report.reference) == ("passed", "exact" if exact else "refinement")
    np.testing.assert_allclose(report.density_error[0], errors_of(result), rtol=0.15)
    assert report.error.equals(report.density_error.max("density"))


def test_verify_sees_a_wrong_exact_for_the_smaller_density():
    wrong = {"A": exact_A, "B": lambda x, t, k: 1.02 * exact_B(x, t, k)}
    report = fv.verify(PROBLEM.replace(exact=wrong))
    assert report.outcome == "failed"
    assert " in B," in report.verdict and report.verdict.endswith("(passed).")


def test_an_accuracy_holds_for_the_smaller_density():
    """Only B moves, so only its error calls for finer cells."""
    model = PROBLEM.model.replace(velocity={"x": {"B": 1}}, source=None)
    start = {"A": np.ones(120), "B": lambda x: 1e-9 * bump(x)}
    result = fv.solve(PROBLEM.replace(model=model, initial=start), accuracy=1e-4, scheme="muscl")
    assert result.refinement > 1
    assert errors_of(result.assign(B=1e9 * result.B * COUNTS[:, 1:]))[1] < 1e-4


def test_the_command_line(tmp_path):
    def run(*words):
        return CliRunner().invoke(
            main, ["run", "two_species", "--cells", "n=200", *map(str, words)]
        )

    table = tmp_path / "sizes.csv"
    pd.DataFrame({"n": np.linspace(15, 25, 50)}).to_csv(table, index=False)
    assert "--density quick" in run("--initial", table).output
    done = run("--initial", table, "--density", "hardy", "-o", tmp_path / "run.nc")
    assert done.exit_code == 0, done.output
    rows = [line.split() for line in done.output.splitlines()]
    start = rows[rows.index(["quick", "hardy"]) + 1]
    np.testing.assert_allclose([float(x) for x in start[-2:]], [5 * np.sqrt(np.pi), 50], rtol=1e-5)
