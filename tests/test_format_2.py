"""Every release must open and resume files/format-2.nc, the first with several densities.

Never write that file again, or change `problem` below. A new format gets a file of its own.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase.results.netcdf import open_result

FILE = Path(__file__).parent / "files" / "format-2.nc"
TIMES = [0, 0.5, 1, 1.5, 2]


def problem(times, speed=0.1, densities=("young", "âgé")):
    """The file is `solve(problem([0, 0.5, 1]), out=FILE)`."""
    model = fv.Model(
        {"n": {"young": lambda β, c: speed * β * c}},
        densities=densities,
        parameters={"μ": 0.5},
        integrals={"N": lambda young, âgé: young + âgé},
        odes={"c": lambda N: N},
        boundary={"n": {"young": (fv.Inflow(0.25), "closed"), "âgé": "closed"}},
        source={"young": lambda u, μ: -μ * u, "âgé": lambda young, μ: μ * young},
        diffusion={"n": 0.01},
    )
    grid = fv.Grid(n=fv.Axis(0, 2, 8, units="µm"), β=fv.Axis.from_edges([1, 1.25, 2]))
    return fv.Problem(model, grid, initial={"young": lambda n: n, "âgé": 1, "c": 1}, times=times)


def assert_right(result, times):
    """The young obey Y' = 0.25 − Y / 2 from Y = 2, and N' = 0.25 from N = 4."""
    t = np.array(times)
    young, count = 0.5 + 1.5 * np.exp(-t / 2), 4 + t / 4
    expected = {
        "N": count,
        "c": 1 + 4 * t + t**2 / 8,
        "total": np.column_stack([young, count - young]),
        "inflow": np.column_stack([t / 4, 0 * t]),
        "outflow": np.zeros((t.size, 2)),
        "produced": np.outer(young - 2 - t / 4, [1, -1]),
    }
    assert result.t.values.tolist() == times
    assert result.density.values.tolist() == ["young", "âgé"]
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-5, err_msg=name)
    for name in ("young", "âgé"):
        summed = (result[name] * result.n_width * result.β_width).sum(["n", "β"])
        np.testing.assert_allclose(summed, result.total.sel(density=name), rtol=1e-13)


@pytest.mark.parametrize("reader", [open_result, xr.open_dataset])
def test_it_opens(reader):
    with reader(FILE) as result:
        assert_right(result, TIMES[:3])
        assert result.attrs["format_version"] == 2


def test_it_resumes(tmp_path):
    path = shutil.copyfile(FILE, tmp_path / "run.nc")
    assert_right(fv.resume(problem(TIMES), path, out=path), TIMES)
    assert_right(xr.load_dataset(path), TIMES)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speed": 0.2}, "the velocity of 'n' for 'young' gave"),
        ({"densities": ["âgé", "young"]}, r"the densities were \(young, âgé\)"),
    ],
)
def test_its_fingerprint_still_tells_models_apart(changes, words):
    with pytest.raises(fv.DataError, match=words):
        fv.resume(problem([0, 2], **changes), FILE)


@pytest.mark.parametrize("keep", [None, ["young", "âgé", "c"]])
def test_a_resumed_file_equals_an_unbroken_run(tmp_path, keep):
    path, whole = tmp_path / "run.nc", fv.solve(problem(TIMES), keep=keep)
    fv.solve(problem(TIMES[:3]), keep=keep, out=path).to_netcdf(tmp_path / "copy.nc")
    place = path.stat().st_ino
    xr.testing.assert_identical(fv.resume(problem(TIMES), path, out=path), whole)
    assert path.stat().st_ino == place  # it was appended to
    xr.testing.assert_identical(fv.resume(problem(TIMES), tmp_path / "copy.nc"), whole)


def test_a_run_cannot_go_on_from_some_of_its_densities(tmp_path):
    saved = fv.solve(problem(TIMES[:2]), keep=["âgé", "c", "total"], out=tmp_path / "run.nc")
    assert list(saved.data_vars) == ["âgé", "c", "total"]
    with pytest.raises(fv.DataError, match="lacks 'young'"):
        fv.resume(problem(TIMES), saved)
    with pytest.raises(fv.DataError, match=r"ledger .* is for \(âgé, young\)"):
        fv.resume(problem(TIMES), xr.load_dataset(FILE).sel(density=["âgé", "young"]))
