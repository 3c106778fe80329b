"""Every release must open and resume files/format-1.nc, which fvphase 0.1.0 wrote.

Never write that file again, or change `problem` below. A new format gets a file of its own.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase.results.netcdf import open_result

FILE = Path(__file__).parent / "files" / "format-1.nc"


def problem(times, speed=0.1):
    """One term of each kind. The file is `solve(problem([0, 0.5, 1]), out=FILE)`."""
    model = fv.Model(
        {"n": lambda β, c, near: speed * β * c / (1 + near)},
        parameters={"μ": 0.5},
        integrals={"N": lambda u: u},
        odes={"c": lambda N: N},
        boundary={"n": (fv.Inflow(0.25), "closed")},
        source=lambda u, μ: -μ * u,
        diffusion={"n": 0.01},
        windows={"near": fv.Window(n=(0, np.inf))},
    )
    grid = fv.Grid(
        n=fv.Axis(0, 2, 8, units="µm", long_name="size"), β=fv.Axis.from_edges([1, 1.25, 2])
    )
    return fv.Problem(model, grid, initial={"u": lambda n: n, "c": 1.0}, times=times)


def assert_right(result, times):
    """The count obeys N' = 0.25 − N / 2 from N = 2, and c' = N, whatever the velocity."""
    t = np.array(times)
    count = 0.5 + 1.5 * np.exp(-t / 2)
    expected = {
        "N": count,
        "total": count,
        "c": 1 + t / 2 + 3 * (1 - np.exp(-t / 2)),
        "inflow": t / 4,
        "outflow": 0 * t,
        "produced": count - 2 - t / 4,
    }
    assert result.t.values.tolist() == times
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-6, err_msg=name)
    summed = (result.u * result.n_width * result.β_width).sum(["n", "β"])
    np.testing.assert_allclose(summed, count, rtol=1e-6)
    np.testing.assert_allclose(result.u[0, :, 1], np.arange(0.125, 2, 0.25), rtol=1e-12)


@pytest.mark.parametrize("reader", [open_result, xr.open_dataset])
def test_it_opens(reader):
    with reader(FILE) as result:
        assert_right(result, [0, 0.5, 1])
        assert result.attrs["format_version"] == 1
        assert (result.attrs["scheme"], result.attrs["parameter_μ"]) == ("muscl", 0.5)
        assert (result.n.attrs["units"], result.n.attrs["long_name"]) == ("µm", "size")
        assert result.β_bounds.values.tolist() == [[1, 1.25], [1.25, 2]]
        assert result.fv.mean("β")[0] == pytest.approx(1.5)


def test_it_resumes(tmp_path):
    path = shutil.copyfile(FILE, tmp_path / "run.nc")
    times = [0, 0.5, 1, 1.5, 2]
    assert_right(fv.resume(problem(times), path, out=path), times)
    assert_right(xr.load_dataset(path), times)


def test_its_fingerprint_still_tells_models_apart():
    with pytest.raises(fv.DataError, match="the velocity of 'n' gave"):
        fv.resume(problem([0, 2], speed=0.2), FILE)
