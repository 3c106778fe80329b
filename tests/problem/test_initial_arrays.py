import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import fvphase as fv


def start(density, **axes):
    model = fv.Model({"x": 1.0})
    return fv.Problem(model, fv.Grid(**axes), initial=density, times=[0, 1]).initial["u"]


def bell(axis, name="x"):
    coordinates = {name: axis.centers, f"{name}_width": (name, axis.widths)}
    return xr.DataArray(np.diff(norm(5, 0.8).cdf(axis.edges)) / axis.widths, coordinates, name)


@pytest.mark.parametrize(
    "axis", [fv.Axis(0, 10, 300), fv.Axis(-3, 12, 50), fv.Axis.geometric(0.1, 20, 17)]
)
@pytest.mark.parametrize("bins", [fv.Axis(0, 10, 50), fv.Axis.geometric(0.5, 10, 90)])
def test_a_density_on_other_bins_keeps_its_count_and_shape(axis, bins):
    u = start(bell(bins), x=axis)
    assert u @ axis.widths == pytest.approx(1, abs=2e-8)
    assert np.abs(u - bell(axis).values) @ axis.widths < 1e-3
    assert u.min() >= 0


def test_each_axis_is_rebinned_in_any_order_and_even_bins_need_no_widths():
    x, y = fv.Axis(0, 10, 10), fv.Axis(0, 10, 4)
    given = bell(fv.Axis(0, 10, 20), "y") * bell(fv.Axis(0, 10, 30)).drop_vars("x_width")[::-1]
    np.testing.assert_allclose(start(given, x=x, y=y), bell(x) * bell(y, "y"), atol=1e-15)


def test_a_count_beyond_the_grid_is_refused():
    with pytest.raises(fv.ModelError, match="50% of its count lies outside"):
        start(bell(fv.Axis(0, 10, 20)), x=fv.Axis(0, 5, 20))


def test_uneven_bins_need_their_widths():
    with pytest.raises(fv.ModelError, match="'x_width'"):
        start(bell(fv.Axis.geometric(1, 10, 20)).drop_vars("x_width"), x=fv.Axis(0, 10, 30))


def test_bins_in_other_units_are_refused():
    given = bell(fv.Axis(0, 10, 20))
    given["x"].attrs["units"] = "mm"
    with pytest.raises(fv.ModelError, match="in mm, but the axis is in cm"):
        start(given, x=fv.Axis(0, 10, 30, units="cm"))
