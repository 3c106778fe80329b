"""Stating aggregation and breakage, and what the studies make of them."""

import numpy as np
import pytest

import fvphase as fv
from fvphase_models import coagulation

GRID = fv.Grid(x=fv.Axis.geometric(1e-4, 1e3, 40))
DROPS = coagulation.problem.replace(grid=GRID, times=[0, 0.5, 1])


def stated(source, grid=GRID, **terms):
    return fv.Problem(fv.Model(source=source, **terms), grid, initial=1.0, times=[0, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fv.Aggregation(lambda x, x_: x, "x"), "Give its name first"),
        (lambda: fv.Aggregation("x", -1), "is -1. Give 0 or more"),
        (lambda: fv.Aggregation("x", 1, power=0), "power of the Aggregation is 0"),
        (lambda: fv.Breakage("x", 1, (0.5, 0.4)), "add up to 0.9 of their parent"),
        (lambda: fv.Breakage("x", 1, (1.5, -0.5)), "each above 0"),
        (lambda: fv.Breakage("x", 1, 2), "Give their shares"),
        (lambda: stated(fv.Aggregation("y", 1)), "'y' for a size, but the grid lacks it"),
        (lambda: stated(fv.Aggregation("x", lambda x, y: x + y)), "takes 'y'.*x_"),
        (lambda: stated(fv.Aggregation("x", lambda u: u)), "may not depend on 'u'"),
        (lambda: stated(fv.Breakage("x", lambda x_: x_)), "takes 'x_', which names nothing"),
        (lambda: stated(fv.Breakage("x", 1), fv.Grid(x=fv.Axis(-1, 1, 9))), "starts at -1"),
        (lambda: stated(fv.Breakage("x", 1), boundary={"x": "periodic"}), "it is periodic"),
        (lambda: stated(fv.Aggregation("x", lambda x_: 1), parameters={"x_": 1}), "Rename"),
        (lambda: fv.ensemble(DROPS), "not an ODE system.*Aggregation"),
        (lambda: fv.solve(DROPS, scheme="remap"), "'remap' cannot solve.*Aggregation"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(fv.ModelError, match=message):
        make()


def test_the_underscore_is_not_reserved():
    sources = [fv.Aggregation("x", 1.0), lambda u, x_: -x_ * u]
    dying = stated(sources, parameters={"x_": 1.0}).replace(initial=lambda x: np.exp(-x))
    start, end = fv.solve(dying).total.values
    assert end == pytest.approx(1 / ((1 / start + 0.5) * np.e - 0.5), rel=2e-6)


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    out = tmp_path / "drops.nc"
    fv.solve(DROPS.replace(times=[0, 0.5]), out=out)
    assert np.array_equal(fv.resume(DROPS, out).u, fv.solve(DROPS).u)
    other = DROPS.model.replace(source=fv.Aggregation("x", lambda x, x_, b: b * x * x_))
    with pytest.raises(fv.DataError, match="kernel"):
        fv.resume(DROPS.replace(model=other), out)


def test_accuracy_refines_the_sizes():
    result = fv.solve(DROPS, accuracy=2e-6)
    assert result.refinement > 1
    assert result.estimated_error < 2e-6


def test_a_fit_and_a_sweep_vary_the_kernel():
    times = DROPS.times
    found = fv.fit(DROPS, {"t": times, "total": np.exp(-0.7 * times)}, parameters={"b": (0.1, 1.5)})
    assert found.parameters["b"] == pytest.approx(0.7, rel=1e-3)
    swept = fv.sweep(DROPS, {"b": [0.5, 1.0]})
    assert swept.total.isel(t=-1).values == pytest.approx(np.exp([-0.5, -1]), rel=3e-4)
