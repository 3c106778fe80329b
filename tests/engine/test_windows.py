"""Windows and kernels in a run: what they may take, keeping them, and the studies."""

import numpy as np
import pytest
import xarray as xr
from measures import averages, ledger_gap, line_problem, relative_error

import fvphase as fv

RING = {"x": "periodic"}


def ripple(x, t=0.0, r=0.2):
    """It drifts at the speed 1, and is lost at the rate of its integral within r."""
    fading = np.exp(-t * np.sin(2 * np.pi * r) / np.pi)
    return 2 * np.exp(-2 * r * t) + fading * np.sin(2 * np.pi * (x - t))


def rippling(window):
    model = fv.Model(
        {"x": 1.0},
        source=lambda W: -W,
        windows={"W": window},
        integrals={"overlap": lambda u, W: u * W},
        boundary=RING,
        parameters={"r": 0.2},
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 40))
    return fv.Problem(model, grid, initial=lambda x: ripple(x), times=[0, 0.25, 0.5], exact=ripple)


NEAR = fv.Kernel(lambda x, x_, r: abs(x - x_) < r)
either = pytest.mark.parametrize("window", [NEAR, fv.Window(x="r")], ids=["kernel", "window"])


def overlap(t, r):
    gain = np.sin(2 * np.pi * r) / np.pi
    return 8 * r * np.exp(-4 * r * t) + gain / 2 * np.exp(-2 * gain * t)


@either
def test_verify_passes_and_accuracy_is_met(window):
    problem = rippling(window)
    assert fv.verify(problem).passed
    result = fv.solve(problem, accuracy=1e-4, keep=["u", "W", "overlap"])
    assert relative_error(result, averages(lambda x: ripple(x, 0.5), problem.grid["x"])) < 1e-4
    assert result.overlap.values == pytest.approx(overlap(problem.times, 0.2), rel=1e-4)


@either
def test_a_reach_is_swept_and_fitted(window):
    problem = rippling(window)
    swept = fv.sweep(problem, {"r": [0.1, 0.31]}, keep=["W", "total"])
    assert abs(swept.W.mean("x") - 4 * swept.r * np.exp(-2 * swept.r * swept.t)).max() < 1e-6
    seen = xr.Dataset({"overlap": ("t", overlap(problem.times, 0.137))}, {"t": problem.times})
    assert fv.fit(problem, seen, {"r": (0, 0.4)}).parameters["r"] == pytest.approx(0.137, rel=1e-3)


def test_a_kept_window_is_written_and_resumed(tmp_path):
    problem, path = rippling(NEAR), tmp_path / "run.nc"
    assert "W" not in fv.solve(problem)
    whole = fv.solve(problem, keep=["u", "W"])
    assert whole.W.dims == ("t", "x")
    fv.solve(problem.replace(times=[0, 0.25]), keep=["u", "W"], out=path).close()
    with fv.resume(problem, path, out=path) as resumed:
        xr.testing.assert_equal(resumed, whole)


def test_resume_notices_another_narrow_weight():
    saved = fv.solve(rippling(fv.Kernel(lambda x, x_: abs(x - x_) < 0.01)))
    with pytest.raises(fv.DataError, match="weight of 'W'"):
        fv.resume(rippling(fv.Kernel(lambda x, x_: abs(x - x_) < 0.012)), saved)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_a_weight_that_does_not_change_is_evaluated_once():
    calls = []

    def weight(x, x_):
        calls.append(x)
        return 1 + x * x_

    def calls_for(times, lines):
        calls.clear()
        model = fv.Model(source=lambda K: -K, windows={"K": fv.Kernel(weight)})
        grid = fv.Grid(x=fv.Axis(0, 1, 8), a=fv.Axis(0, 1, lines))
        fv.solve(fv.Problem(model, grid, initial=1.0, times=times), keep=["u", "K"])
        return len(calls)

    calls_for([0, 0.1], 1)  # what it shows of itself is remembered
    assert calls_for([0, 0.1], 1) == calls_for([0, 1, 2], 3)


def test_a_weight_may_take_time_and_curves():
    # With u level, K = 2 (c + t) u, for c = 0.1 t.
    near = fv.Kernel(lambda x, x_, t, c, P: (abs(x - x_) < c + t) / P, lambda u, P: u * P)
    problem = line_problem(
        0.0,
        cells=10,
        initial={"u": 1.0, "c": 0.0},
        times=[0, 0.4],
        source=lambda K: -K,
        windows={"K": near},
        integrals={"P": lambda u: u},
        odes={"c": 0.1},
        boundary="periodic",
    )
    assert fv.solve(problem).u[-1].values == pytest.approx(np.exp(-1.1 * 0.4**2), rel=1e-6)


def test_windows_and_integrals_take_each_other():
    # With u level, A = u², Q = u³, B = u⁵ and R = u⁶, so du/dt = −u⁶.
    problem = line_problem(
        0.0,
        cells=10,
        initial=1.0,
        source=lambda R: -R,
        windows={
            "A": fv.Window(lambda u, P: 2 * u * P, x=0.25),
            "B": fv.Kernel(lambda x_, Q: Q, lambda A: A),
            "unused": fv.Window(lambda B, R: B * R, x=np.inf),
        },
        integrals={"R": lambda u, B: u * B, "P": lambda u: u, "Q": lambda u, A: u * A},
        boundary="periodic",
    )
    result, u = fv.solve(problem, keep=["u", "A", "B", "unused", "Q", "R"]), 6**-0.2
    for name, power in {"u": 1, "A": 2, "Q": 3, "B": 5, "R": 6, "unused": 11}.items():
        assert result[name][-1].values == pytest.approx(u**power, rel=1e-6 * power)


def test_several_densities_give_the_same_on_any_threads():
    model = fv.Model(
        {"x": {"S": 0.3}},
        densities=["S", "J"],
        source={"S": lambda S, force: -force * S, "J": lambda S, force: force * S},
        windows={"force": fv.Kernel(lambda a, a_: a_ < a, lambda S, J: S + J)},
        boundary=RING,
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 128), a=fv.Axis(0, 1, 40))
    problem = fv.Problem(model, grid, initial={"S": 1.0, "J": 0.0}, times=[0, 0.1])
    one, two = (fv.solve(problem, threads=threads) for threads in (1, 2))
    xr.testing.assert_equal(one, two)
    assert abs(one.S - np.exp(-one.a * one.t)).max() < 1e-8
    assert ledger_gap(one.sel(density="J")) < 1e-13
    assert abs(fv.solve(problem, keep="force").force - one.a).max() < 1e-8


def test_the_remap_and_the_ensemble_refuse_an_integral_of_a_window():
    problem = line_problem(0.1, windows={"W": fv.Window(x=0.1)}, integrals={"Q": lambda W: W})
    with pytest.raises(fv.ModelError, match="integrand of 'Q' uses the window 'W'"):
        fv.solve(problem, scheme="remap")
    with pytest.raises(fv.ModelError, match="through the window 'W'"):
        fv.ensemble(problem)


def test_events_and_outflows_work_beside_kernels():
    model = fv.Model(
        {"x": lambda K: K},
        windows={
            "K": fv.Kernel(lambda x_: 1.0, 1.0),
            "E": fv.Kernel(lambda x_: 3.0, lambda K: K),
            "V": fv.Window(x=np.inf),
        },
        boundary={"x": (fv.Value(1.0), fv.Outflow("rate"))},
        events=[fv.Event([0.5], u=lambda u, E: E * u)],
    )
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 10)), initial=1.0, times=[0, 0.5])
    result = fv.solve(problem, keep=["rate", "V"])
    assert result.rate.values == pytest.approx([1, 3])
    assert pytest.approx(np.tile([1, 3], (10, 1))) == result.V.values.T


MISTAKES = {
    "takes no coordinate of the other point": lambda: {"K": fv.Kernel(lambda x: x)},
    "nothing to integrate over": lambda: {"K": fv.Kernel(lambda x, r_: x)},
    "takes 'y_', which names nothing": lambda: {"K": fv.Kernel(lambda x, y_: x)},
    "may not depend on 'u'": lambda: {"K": fv.Kernel(lambda x_, u: u)},
    "window 'B', which is not declared before": lambda: {
        "K": fv.Window(lambda B: B, x=1),
        "B": fv.Window(x=1),
    },
    "'Q' takes 'K', which takes 'Q'": lambda: {"K": fv.Window(lambda Q: Q, x=1)},
    "names 'q', which is not a parameter": lambda: {"K": fv.Window(x="q")},
    r"which the parameters make \(0.0, -1.0\)": lambda: {"K": fv.Window(x=(0, "r_"))},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_explained(message):
    with pytest.raises(fv.ModelError, match=message):
        line_problem(
            0.0, windows=MISTAKES[message](), integrals={"Q": lambda K: K}, parameters={"r_": -1}
        )
