"""A Solver gives what solve gives, whatever it has been asked before."""

import pickle
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase.run.engine import Engine
from fvphase_models import competition

GRID = fv.Grid(x=fv.Axis(0, 4, 48))
OPEN = {"x": "open"}


def hump(x):
    return np.exp(-8 * (x - 1) ** 2)


def problem(initial=hump, grid=GRID, **terms):
    model = fv.Model(
        **{"velocity": {"x": 1}, "boundary": OPEN} | terms, parameters={"p": 1, "q": 1}
    )
    return fv.Problem(model, grid, initial=initial, times=[0, 0.4, 1])


# In each, p moves something that a plan rests on, and q is a plain coefficient.
CASES = {
    "a threshold in a source": problem(source=lambda x, u, p, q: -q * u if x > p else 0.0),
    "a threshold in a velocity": problem(velocity={"x": lambda x, p, q: q if x < p else 0.5}),
    "a narrow zone": problem(source=lambda x, u, p, q: -90 * q * u * (abs(x - p) < 0.004)),
    "a threshold in time": problem(source=lambda t, u, p, q: -9 * q * u * (p < 2 * t < p + 0.01)),
    "a threshold on a curve": problem(
        source=lambda u, N, p, q: q * u * (p > N), integrals={"N": lambda u: u}
    ),
    "a threshold in an integral": problem(
        velocity={"x": lambda N, q: q + N}, integrals={"N": lambda x, u, p: u * (x > p)}
    ),
    "a reach": problem(velocity={"x": lambda W, q: q - W}, windows={"W": fv.Window(x="p")}),
    "a kernel": problem(
        source=lambda u, W, q: -q * u * W,
        windows={"W": fv.Kernel(lambda x, x_, p: abs(x - x_) < p)},
    ),
    "a point source": problem(source=fv.Point(lambda q: q, x="p")),
    "a point at the start": problem(fv.Point(lambda q: q, x="p"), diffusion={"x": 0.1}),
    "the start": problem(
        {"u": lambda x, p: 1.0 * (x < p), "c": lambda q: q},
        velocity={"x": lambda c: c},
        odes={"c": lambda c: -c},
    ),
    "an event": problem(
        events=[fv.Event(lambda t, p: 2 * t - p, u=lambda x, u, p, q: u / (1 + q * (x > p)))]
    ),
    "a flux that turns": problem(velocity={}, flux={"x": lambda u, p, q: q * u * (p - 2 * u)}),
    "a sink that empties cells": problem(source=lambda u, p, q: -q * u ** (p / 1.5)),
    "stiff diffusion": problem(diffusion={"x": lambda x, p, q: 40 * q if x > p else 0.01}),
    "merging and splitting": problem(
        velocity={},
        boundary={},
        source=[
            fv.Aggregation("x", lambda x, x_, q: q * (x + x_)),
            fv.Breakage("x", lambda x, p: x * (x > p)),
        ],
    ),
    "a jump under a diffusion that grows": problem(
        velocity={"x": lambda x, p: 1.0 if x < 1.3 * p else 0.3},
        diffusion={"x": lambda t, q: 1e-4 + 0.5 * q * t},
    ),
    "a source beside one whose threshold moves": problem(
        {"a": hump, "b": 0, "c": lambda p: p},
        densities=["a", "b"],
        odes={"c": lambda q: q},
        source={"a": lambda x, a, c: -a * (x > c), "b": lambda x: np.exp(np.sin(9 * x))},
    ),
    "a travelling source": problem(source=lambda t, x, q: q * (1 + np.sin(t + x))),
    "slabs": problem(
        grid=fv.Grid(x=GRID["x"], k=fv.Axis(0, 2, 5)),
        velocity={"x": lambda k, q: k * q},
        source=lambda k, p: 1.0 * (k > p),
    ),
    "a long axis": problem(
        grid=fv.Grid(x=fv.Axis(0, 12, 1500)),
        velocity={"x": lambda x, q: q * (1 + x)},
        initial=lambda x, p: 1.0 * (abs(x - 2 * p) < 0.2),
    ),
    "diffusion beside a jump in the velocity": problem(
        velocity={"x": lambda x: 1.0 if x < 1.3 else 0.3}, diffusion={"x": lambda q: 0.03 * q}
    ),
    "a source that shares another's moving threshold": problem(
        {"a": hump, "b": 0, "c": lambda p: p},
        densities=["a", "b"],
        odes={"c": lambda q: q},
        source={"a": lambda x, a, c: -a * (x > c), "b": lambda x: np.exp(np.sin(9 * x))},
    ),
    "a kernel that changes in time, in an integral and in a source": problem(
        source=lambda u, W, N, q: -q * u * W * N,
        windows={"W": fv.Kernel(lambda x, x_, t, p: np.exp(-(p + 9 * t) * (x - x_) ** 2))},
        integrals={"N": lambda u, W: u * W},
    ),
}


def outcome(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return run(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("scheme", ["muscl", "auto"])
@pytest.mark.parametrize("name", CASES)
def test_a_solver_is_held_to_solve(name, scheme):
    stated, random = CASES[name], np.random.default_rng(list(CASES).index(name))
    solver = fv.Solver(stated, scheme=scheme)
    results = []
    values = {}
    for changed_names in ("q", "pq", "q", "q", "p", "q"):
        values = values | {each: random.uniform(0.3, 1.9) for each in changed_names}
        found, said = outcome(lambda values=values: solver.solve(values))
        changed = stated.replace(parameters=values)
        expected, due = outcome(lambda changed=changed: fv.solve(changed, scheme=scheme))
        assert said == due
        results.append((found, expected))
    for found, expected in results:  # at the end, so that a later call could have changed them
        xr.testing.assert_identical(found, expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CASES)
def test_nothing_is_kept_over_an_output_time(name):
    stated = CASES[name]
    resumed = fv.resume(stated, fv.solve(stated.replace(times=stated.times[:2])))
    xr.testing.assert_equal(resumed, fv.solve(stated))


def test_threads_and_until_are_held_to_solve():
    grid = fv.Grid(x=fv.Axis(0, 4, 5000))
    stated = problem(grid=grid, velocity={"x": lambda q, N: q * N}, integrals={"N": lambda u: u})
    options = {"threads": 2, "until": lambda t, p: 4 * t - p}
    solver = fv.Solver(stated, **options)
    for values in ({"p": 0.5}, {"p": 0.3, "q": 2}):
        result = solver.solve(values)
        xr.testing.assert_identical(result, fv.solve(stated.replace(parameters=values), **options))
        assert result.t[-1] == pytest.approx(values["p"] / 4)


def test_a_moved_threshold_gives_the_closed_form():
    solver = fv.Solver(problem(1.0, velocity={"x": 0}, source=lambda x, p: 1.0 * (x < p)))
    for p in (0.31, 2.02, 3.5):
        assert solver.solve({"p": p}).total[-1] == pytest.approx(4 + p, rel=1e-12)


def test_a_coefficient_needs_no_new_engine(monkeypatch):
    solver = fv.Solver(problem(velocity={"x": lambda q: q}, source=lambda x, u, p: -p * x * u))
    monkeypatch.setattr(Engine, "__init__", None)
    for q in (0.2, 0.7):
        result = solver.solve({"p": 1e-9, "q": q})
        assert result.fv.mean("x")[-1] == pytest.approx(1 + q, rel=1e-3)


SPEED = [1.0]


def test_it_keeps_the_functions_as_they_were(monkeypatch):
    level = {"stop": 0.8, "rate": 0.5}
    stated = problem(
        lambda x: hump(x) * SPEED[0],
        velocity={"x": lambda p: p * SPEED[0]},
        source=lambda u: -level["rate"] * u,
    )
    options = {"until": lambda t: t - level["stop"], "keep": ["u", "total"]}
    expected = fv.solve(stated.replace(parameters={"p": 0.5}), **options)
    solver = fv.Solver(stated, **options | {"keep": iter(options["keep"])})
    monkeypatch.setitem(globals(), "SPEED", [3.0])
    level.update(stop=0.1, rate=9.0)
    xr.testing.assert_identical(solver.solve({"p": 0.5}), expected)


def test_a_pickled_solver_keeps_them_too(monkeypatch):
    stated = problem(lambda x: hump(x), velocity={"x": lambda p: p * SPEED[0] * np.exp(-p)})
    expected = fv.solve(stated.replace(parameters={"p": 0.5}), scheme="weno5")
    solver = fv.Solver(stated, scheme="weno5")
    monkeypatch.setitem(globals(), "SPEED", [3.0])
    copy = pickle.loads(pickle.dumps(solver))
    xr.testing.assert_identical(copy.solve({"p": 0.5}), expected)


def test_a_solver_with_a_cached_helper_can_be_pickled():
    stated = competition.problem.replace(times=[0, 0.01])
    copy = pickle.loads(pickle.dumps(fv.Solver(stated)))
    xr.testing.assert_identical(copy.solve(), fv.solve(stated))


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_a_function_may_be_a_named_tuple():
    class Speed(NamedTuple):
        base: float
        gain: float

        def __call__(self, q):
            return self.base + self.gain * q

    result = fv.Solver(problem(velocity={"x": Speed(0.2, 0.5)})).solve({"q": 0.6})
    assert result.fv.mean("x")[-1] == pytest.approx(1.5, rel=1e-3)


def test_it_goes_on_after_a_failed_run():
    stated = problem(source=lambda t, u, p: -u * np.sqrt(p - t))
    solver = fv.Solver(stated)
    with pytest.raises(fv.SolverError):
        solver.solve({"p": 0.5})
    xr.testing.assert_identical(
        solver.solve({"p": 2}), fv.solve(stated.replace(parameters={"p": 2}))
    )


def test_a_file_that_is_written_again_does_not_change_an_earlier_result(tmp_path):
    stated = CASES["a threshold in a velocity"]
    solver = fv.Solver(stated, out=tmp_path / "run.nc")
    first = solver.solve().u.isel(t=-1)
    second = solver.solve({"q": 0.4})
    np.testing.assert_array_equal(first, fv.solve(stated).u[-1])
    with xr.open_dataset(tmp_path / "run.nc") as stored:
        np.testing.assert_array_equal(stored.u, second.u)


def test_accuracy_is_met_at_each_call():
    stated = problem(velocity={"x": lambda q: q})
    found = fv.Solver(stated, accuracy=1e-4).solve({"q": 0.6})
    xr.testing.assert_identical(
        found, fv.solve(stated.replace(parameters={"q": 0.6}), accuracy=1e-4)
    )


def test_mistakes_are_named():
    with pytest.raises(fv.ModelError, match="no scheme 'wen'"):
        fv.Solver(problem(), scheme="wen")
    solver = fv.Solver(CASES["a point source"])
    with pytest.raises(fv.ModelError, match="no parameter 'r'"):
        solver.solve({"r": 1})
    with pytest.raises(fv.ModelError, match="is 9, but that axis runs from 0 to 4"):
        solver.solve({"p": 9})
    with pytest.raises(fv.ModelError, match="nan"):
        solver.solve({"q": float("nan")})
