import gc
import io
import weakref

import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase.results.dataset import build_dataset
from fvphase.results.plots.figures import new_figure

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
    factors = xr.DataArray([[1, 2], [3, np.nan], [5, 6]], {"k": [1, 2, 3], "m": [0, 1]})
    sweep = factors * plane()
    figure = sweep.fv.plot()
    starts = [line.get_ydata()[0] for line in drawn(figure, "c")[0].lines]
    np.testing.assert_allclose(starts, factors.values.ravel())
    assert len(drawn(figure, "density in n")[0].lines) == 6
    (against_k,) = drawn(sweep.isel(t=0, m=0).fv.plot(), "c")
    np.testing.assert_allclose(against_k.lines[0].get_xydata(), [[1, 1], [2, 3], [3, 5]])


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
        (lambda r: r.isel(t=[]).fv.plot(), "no times"),
        (lambda r: r.drop_vars(list(r.data_vars)).fv.plot(), "neither u nor a curve"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(fv.ModelError, match=message):
        call(plane())
