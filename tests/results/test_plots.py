import gc
import io
import weakref

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import fvphase as fv
from fvphase.results.dataset import build_dataset
from fvphase.results.plots.figures import new_figure
from fvphase.results.plots.scales import values_scale

TIMES = np.linspace(0, 2, 9)


def result_on(**axes):
    """u = (1 + t) times the first coordinate, with a curve c and a ledger."""
    grid = fv.Grid(**axes)
    problem = fv.Problem(fv.Model({}), grid, initial=0, times=TIMES)
    t, first, *_ = np.meshgrid(TIMES, *(axis.centers for axis in axes.values()), indexing="ij")
    curves = {"c": np.exp(-TIMES), "total": 1 + TIMES, "inflow": TIMES, "outflow": 0 * TIMES}
    return build_dataset(problem, TIMES, {"u": (1 + t) * first, **curves}, {})


def plane():
    return result_on(n=fv.Axis(0, 4, 8), a=fv.Axis(0, 3, 5))


def drawn(figure, ylabel):
    """The panels with this label, once the figure has been rendered."""
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [panel for panel in figure.axes if panel.get_ylabel() == ylabel]


def test_one_axis_shows_profiles_and_curves():
    result = result_on(n=fv.Axis.geometric(1e-9, 1e-6, 30))
    figure = result.fv.plot()
    (profiles,) = drawn(figure, "density in n")
    assert profiles.get_xscale() == "log"
    np.testing.assert_allclose(profiles.lines[0].get_ydata(), result.n)
    np.testing.assert_allclose(profiles.lines[-1].get_ydata(), 3 * result.n)
    np.testing.assert_allclose(drawn(figure, "c")[0].lines[0].get_ydata(), np.exp(-TIMES))
    assert [line.get_label() for line in drawn(figure, "count")[0].lines] == ["total", "inflow"]


@pytest.mark.parametrize(("more", "volume"), [({}, 1), ({"b": fv.Axis(0, 5, 2)}, 5)])
def test_snapshots_stand_over_their_distributions(more, volume):
    result = result_on(n=fv.Axis(0, 4, 8), a=fv.Axis(0, 3, 5), **more)
    panels = result.fv.plot().axes
    for t, above, below in zip([0, 1, 2], panels[:3], panels[3:6], strict=True):
        assert above.get_title() == f"u at t = {t}"
        expected = volume * (1 + t) * result.n.values
        np.testing.assert_allclose(above.collections[0].get_array(), np.tile(expected, (5, 1)))
        np.testing.assert_allclose(below.lines[0].get_ydata(), 3 * expected)


def test_the_axes_can_be_chosen():
    (profiles,) = drawn(plane().fv.plot("a"), "density in a")
    np.testing.assert_allclose(profiles.lines[0].get_ydata(), 8)
    assert drawn(plane().fv.plot("a", "n"), "n")[0].collections


@pytest.mark.parametrize("time", [4, [4]])
def test_one_time(time):
    (panel,) = drawn(plane().isel(t=time).fv.plot(), "a")
    assert panel.get_title() == "u at t = 1"
    (curve,) = drawn(plane().drop_vars("u").isel(t=time).fv.plot(), "c")
    np.testing.assert_allclose(curve.lines[0].get_ydata(), np.exp(-1))


def test_without_u_only_curves_are_drawn():
    assert [panel.get_ylabel() for panel in plane().drop_vars("u").fv.plot().axes] == ["c", "count"]


def test_a_sweep_has_a_line_for_each_member():
    sweep = xr.DataArray([1, np.nan, 5], {"k": [1, 2, 3]}) * plane()
    figure = sweep.fv.plot()
    starts = [line.get_ydata()[0] for line in drawn(figure, "c")[0].lines]
    np.testing.assert_allclose(starts, [1, np.nan, 5])
    assert len(drawn(figure, "density in n")[0].lines) == 3
    (against_k,) = drawn(sweep.isel(t=0).fv.plot(), "c")
    np.testing.assert_allclose(against_k.lines[0].get_xydata(), [[1, 1], [2, np.nan], [3, 5]])


def test_a_sweep_over_two_parameters_tells_both_apart():
    factors = xr.DataArray([[1, 2], [3, np.nan], [5, 6]], {"k": [100, 1, 10], "m": [0, 1]})
    sweep = xr.DataArray([7, 1, 9], {"third": [1, 2, 3]}) * factors * plane()
    figure = sweep.transpose("k", "m", ...).fv.plot()
    panels = {panel.get_title(): panel for panel in figure.axes}
    second = [line.get_ydata()[0] for line in panels["m = 1, at t = 2"].lines]
    np.testing.assert_allclose(second, 3 * 3 * 0.25 * factors.sel(m=1))
    assert panels["m = 0, at t = 2"].get_ylim()[1] > 3 * 3 * 3.75 * 6  # one scale for both
    last = panels["c at t = 2"].collections[0].get_array().filled(np.nan)
    np.testing.assert_allclose(last, np.exp(-2) * factors.sortby("k").T)
    assert panels["c at t = 2"].get_xscale() == "log"
    assert note(figure) == "Shown for: third = 2"


def along(density, axis=None, **curves):
    """The result with u = density(x, t), and with curves that are functions of t."""
    axis = axis or fv.Axis(0, 100, 400)
    problem = fv.Problem(fv.Model({}), fv.Grid(x=axis), initial=0, times=TIMES)
    u = np.array([density(axis.centers, t) for t in TIMES])
    return build_dataset(problem, TIMES, {"u": u, **{n: f(TIMES) for n, f in curves.items()}}, {})


def bump(x, t):
    return np.exp(-(((x - 50 - t) / 15) ** 2))


def note(figure):
    return figure.subfigs[-1].get_supxlabel()


@pytest.mark.parametrize(
    ("density", "axis", "scale"),
    [
        (bump, None, "linear"),
        (lambda x, t: 1.0 * (x < 50), None, "linear"),
        (lambda x, t: np.sin(x) * np.exp(9 * t), None, "linear"),
        (lambda x, t: 0 * x, None, "linear"),
        (lambda x, t: np.exp(-x / 3), None, "log"),
        (lambda x, t: bump(x, t) * np.exp(9 * t), None, "log"),
        (lambda x, t: x**-3 * (x < 2e4), fv.Axis.geometric(1, 1e6, 50), "log"),
        (lambda x, t: x**-3 * np.exp(-x / 1e5), fv.Axis.geometric(1, 1e8, 50), "log"),
    ],
)
def test_many_decades_get_a_logarithmic_scale(density, axis, scale):
    panel = along(density, axis).fv.plot().axes[0]
    assert panel.get_yscale() == scale
    if axis:
        assert panel.get_ylim()[0] < 1e-12


def test_a_spike_at_the_start_does_not_flatten_the_rest():
    panel = along(lambda x, t: bump(x, t) if t else 100 * (abs(x - 50.1) < 0.1)).fv.plot().axes[0]
    assert 1 < panel.get_ylim()[1] < 1.5
    assert panel.get_title("right") == "peak cut off: 100 at t = 0"


def test_the_empty_part_of_a_grid_is_left_out():
    result = along(lambda x, t: 1.0 * (abs(x - 30 - t) < 4))
    np.testing.assert_allclose(result.fv.plot().axes[0].get_xlim(), [25.5, 36.5], atol=0.5)
    assert along(bump).fv.plot().axes[0].get_xlim() == (0, 100)
    square = result_on(x=fv.Axis(0, 100, 100), y=fv.Axis(0, 100, 100))
    panel = square.assign(u=square.u * (square.x > 90) * (square.y < 10)).fv.plot().axes[0]
    assert (panel.get_xlim(), panel.get_ylim()) == ((88, 100), (0, 12))


def test_a_constant_curve_gets_words_and_no_panel():
    curves = {"total": lambda t: 3 + 1e-15 * t, "tiny": lambda t: 1e-20 * t}
    result = along(bump, noise=lambda t: 1e-17 * np.cos(40 * t), **curves)
    figure = result.fv.plot()
    assert [panel.get_ylabel() for panel in figure.axes] == ["density in x", "tiny"]
    assert note(figure) == "Constant: noise = 0 (to 1e-17),  count = 3"
    assert drawn(result.fv.plot(log="total"), "count")


@pytest.mark.parametrize(("start", "scale"), [(1e-85, "linear"), (1e-6, "log")])
def test_a_curve_that_starts_in_a_far_tail_keeps_a_linear_scale(start, scale):
    assert values_scale(np.array([start, 1e-5, 1e-2, 30, 675]), "ready", None) == scale


def test_log_names_axes_densities_and_curves():
    def scales(**options):
        return [(p.get_xscale(), p.get_yscale()) for p in result.fv.plot(**options).axes]

    result = along(lambda x, t: x**-3, fv.Axis.geometric(1, 1e4, 50), c=np.exp)
    assert scales(log="c") == [("log", "linear"), ("linear", "log")]
    assert scales(log=["u", "t"]) == [("log", "log"), ("log", "linear")]
    assert scales(log=False) == [("linear", "linear")] * 2
    panel = drawn(plane().fv.plot(log=["n", "u"]), "a")[0]
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "linear")
    assert panel.get_xlim() == (0.125, 4)
    assert panel.collections[0].norm(np.sqrt(0.25 * 3.75)) == pytest.approx(0.5)


def test_a_single_cell_and_values_near_underflow_can_be_drawn():
    result = plane().isel(n=[0], t=0)
    (panel,) = drawn(result.assign(u=1e-310 * result.u).fv.plot("n", "a", log=["n", "u"]), "a")
    assert panel.get_xlim() == (0.125, 0.5)


def test_times_choose_the_nearest_outputs():
    lines = plane().fv.plot("n", times=[1.3, 0.5]).axes[0].lines
    assert [line.get_label() for line in lines] == ["t = 0.5", "t = 1.25"]
    np.testing.assert_allclose(lines[1].get_ydata(), 3 * 2.25 * plane().n)
    titles = [panel.get_title() for panel in plane().fv.plot(times=TIMES[:5]).axes]
    assert [*filter(None, titles)] == [f"u at t = {t:g}" for t in TIMES[:5]]


@pytest.mark.parametrize("axes", [("x",), ("x", "y")])
def test_an_animation_has_a_frame_for_each_time(tmp_path, axes):
    result = result_on(x=fv.Axis(0, 3, 30), y=fv.Axis(0, 1, 2))
    result["u"] = result.u * 0 + (abs(result.x - 0.5 - result.t) < 0.3)
    result.fv.animate(tmp_path / "a.gif", *axes, times=[0, 1, 2])
    places = []
    with Image.open(tmp_path / "a.gif") as gif:
        for frame in range(gif.n_frames):
            gif.seek(frame)
            red, _, blue = np.array(gif.convert("RGB"), int)[70:130, :-130].T
            marked = red > blue + 150 if axes[1:] else blue > red + 80  # yellow, or the blue line
            places.append(np.nonzero(marked)[0].min())
    first, second = np.diff(places)
    assert first == pytest.approx(second, abs=3)
    assert first > 100


def test_dollars_stay_text():
    axis = fv.Axis(0, 1, 4, long_name=r"cost in $ of \nothing{ in $", units="$^$")
    (panel,) = drawn(result_on(n=axis).fv.plot(), "density in n")
    assert panel.get_xlabel() == r"cost in \$ of \nothing{ in \$ [\$^\$]"


@pytest.mark.parametrize("errors", [[4e-2, 1e-2, 2.5e-3], [0, 0, 0], [4e-2, 1e-2, np.nan]])
def test_a_verification_report(errors):
    columns = {"error": errors, "order": [np.nan, 2, np.nan], "cells": [10, 20, 40]}
    report = xr.Dataset(
        {**{name: ("level", values) for name, values in columns.items()}, "passed": True},
        attrs={"reference": "exact", "scheme": "muscl", "verdict": "It converges."},
    )
    (panel,) = drawn(report.fv.plot(), "relative L1 error")
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), errors)
    assert [text.get_text() for text in panel.texts] == ["order 2.00"]


def test_a_figure_shows_in_a_notebook_and_is_freed():
    figure = plane().fv.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    alive = weakref.ref(figure)
    del figure
    gc.collect()
    assert alive() is None


def test_show_hands_the_figure_to_pyplot(monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure = new_figure()
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.fv.plot("m"), "no axis 'm'"),
        (lambda r: r.fv.plot("n", "a", "n"), "one or two"),
        (lambda r: r.fv.plot(log="cc"), "log names 'cc'.*'c'"),
        (lambda r: r.fv.plot(log="outflow"), "nowhere positive"),
        (lambda r: r.fv.plot(times=[1, 3]), "times has 3.*from 0 to 2"),
        (lambda r: r.fv.plot(times="end"), "Give a time"),
        (lambda r: r.expand_dims(k=[1, 2]).fv.animate("a.gif"), r"\.sel\(k=1\)"),
        (lambda r: r.drop_vars("u").fv.animate("a.gif"), "holds no u"),
        (lambda r: r.isel(t=[]).fv.plot(), "no times"),
        (lambda r: r.drop_vars(list(r.data_vars)).fv.plot(), "neither u nor a curve"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(fv.ModelError, match=message):
        call(plane())
