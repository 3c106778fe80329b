import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase.results import assembly, dataset

PROBLEM = fv.Problem(
    fv.Model({"x": 1.0}, boundary={"x": "periodic"}),
    fv.Grid(x=fv.Axis(0, 1, 4, units="m"), a=fv.Axis(0, 1, 3)),
    initial=1.0,
    times=[0, 1],
)


def built():
    variables = {"u": np.arange(24.0).reshape(2, 4, 3), "total": np.ones(2)}
    return dataset.build_dataset(PROBLEM, PROBLEM.times, variables, {"steps": 3})


def test_the_short_way_gives_what_the_constructor_gives(monkeypatch):
    monkeypatch.setattr(dataset, "assemble", assembly._without_merging)
    short = built()
    monkeypatch.setattr(dataset, "assemble", xr.Dataset)
    public = built()
    xr.testing.assert_identical(short, public)
    assert repr(short) == repr(public)
    assert list(short.xindexes) == list(public.xindexes)
    assert bytes(short.to_netcdf(engine="scipy")) == bytes(public.to_netcdf(engine="scipy"))
    assert short.u.sel(t=1, x=0.375, a=0.5) == 16


def test_a_change_in_xarray_costs_only_time(monkeypatch):
    expected = built()
    monkeypatch.setattr(assembly, "_without_merging", lambda: pytest.fail("takes no arguments"))
    xr.testing.assert_identical(built(), expected)


def test_results_share_nothing_that_can_be_changed():
    expected, changed = built().copy(deep=True), built()
    changed.x_width.values[:] = 0
    changed.x_bounds.values[:] = 0
    changed.x.attrs["periodic_ends"][:] = 0
    changed.x.encoding["_FillValue"] = 1.0
    xr.testing.assert_identical(built(), expected)
    assert built().x.encoding == {"_FillValue": None}
