import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import fvphase as fv
from fvphase.studies.sweeps import dispatch
from fvphase.studies.sweeps import member as member_module

TIMES = np.linspace(0, 1, 5)
# The mean of x is 2 + v t, and c is exp(-k t).
DRIFT = fv.Problem(
    fv.Model(
        {"x": lambda v: v}, odes={"c": lambda c, k: -k * c}, parameters={"v": 1, "k": 1, "z": 7}
    ),
    fv.Grid(x=fv.Axis(0, 8, 200)),
    initial={"u": lambda x: np.exp(-((x - 2) ** 2) / 0.2), "c": 1},
    times=TIMES,
)


@pytest.fixture(params=["memory", "file"])
def out(request, tmp_path):
    return tmp_path / "sweep.nc" if request.param == "file" else None


def test_the_product_of_values_follows_the_closed_form(out):
    result = fv.sweep(DRIFT, {"v": [2, 0.5, 1], "k": range(1, 3)}, out=out)
    assert result.u.dims == ("v", "k", "t", "x")
    assert result.v.values.tolist() == [2, 0.5, 1]
    assert abs(result.fv.mean("x") - (2 + result.v * result.t)).max() < 1e-3
    assert abs(result.c - np.exp(-result.k * result.t)).max() < 1e-5
    assert (result.status == "done").all()
    alone = fv.solve(DRIFT.replace(parameters={"v": 0.5, "k": 2}))
    np.testing.assert_array_equal(result.u.sel(v=0.5, k=2), alone.u)
    assert result.steps.sel(v=0.5, k=2) == alone.steps
    assert result.attrs["parameter_z"] == 7
    assert "parameter_v" not in result.attrs


def test_a_file_opens_in_plain_xarray_and_equals_the_result_in_memory(tmp_path):
    options = {"until": lambda c: c - 0.5, "scheme": "upwind"}
    in_memory = fv.sweep(DRIFT, {"k": [0.1, 2]}, **options)
    fv.sweep(DRIFT, {"k": [0.1, 2]}, out=tmp_path / "a.nc", **options).close()
    in_memory.to_netcdf(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), in_memory)
    assert xr.load_dataset(tmp_path / "a.nc").attrs["scheme"] == "upwind"


def test_members_that_end_at_different_times(out):
    result = fv.sweep(DRIFT, {"k": [0.1, 1, 2]}, until=lambda c: c - 0.5, out=out)
    ends = np.array([1, np.log(2), np.log(2) / 2])
    assert result.status.values.tolist() == ["done", "stopped", "stopped"]
    np.testing.assert_allclose(result.t_at_end, ends, rtol=1e-5)
    np.testing.assert_allclose(result.c_at_end, [np.exp(-0.1), 0.5, 0.5], rtol=1e-5)
    np.testing.assert_array_equal(result.c.notnull(), ends[:, None] >= TIMES)
    np.testing.assert_allclose(result.assign(u=result.u_at_end).fv.mean("x"), 2 + ends, atol=1e-3)
    assert len(result.fv.plot().axes[0].lines) == 3
    legend = result.sel(k=2).fv.plot().axes[0].get_legend_handles_labels()[1]
    assert [text[:9] for text in legend] == ["t = 0", "t = 0.25", "t = 0.346"]


def blowing_up():
    """c = 1 / (1 - k t)."""
    model = fv.Model({"x": 0.1}, odes={"c": lambda c, k: k * c * c}, parameters={"k": 0})
    return DRIFT.replace(model=model)


def test_failed_members_are_nan_with_one_warning(out):
    with pytest.warns(UserWarning, match="2 of 3 members failed.* With k=4: ") as caught:
        result = fv.sweep(blowing_up(), {"k": [4, 0.5, 2]}, keep=["c"], out=out)
    assert len(caught) == 1
    assert result.status.values.tolist() == ["failed", "done", "failed"]
    assert [bool(text) for text in result.message.values] == [True, False, True]
    np.testing.assert_allclose(result.c[:, -1], [np.nan, 2, np.nan], rtol=1e-4)
    assert "u" not in result


def test_members_that_all_blow_up_still_give_a_result(out):
    with pytest.warns(UserWarning, match="1 of 1 members failed"):
        assert fv.sweep(blowing_up(), {"k": [4]}, out=out).u.isnull().all()


def test_a_mistake_in_every_member_is_an_error_that_spares_the_file(tmp_path):
    (tmp_path / "a.nc").write_text("older")
    problem = DRIFT.replace(initial=lambda x: {}["missing"])
    with pytest.raises(fv.ModelError, match=r"test_sweep.py, line \d+: KeyError: 'missing'"):
        fv.sweep(problem, {"k": [1, 2]}, out=tmp_path / "a.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


def test_the_members_warnings_become_one():
    with pytest.warns(fv.DomainWarning, match="2 of 3 members gave a warning. With v=7") as caught:
        fv.sweep(DRIFT, {"v": [1, 7, 8]})
    assert len(caught) == 1


def replace_the_runs(monkeypatch, solve):
    def solver_of(member):
        return SimpleNamespace(
            solve=lambda values: solve(member.problem.replace(parameters=values), **member.options)
        )

    monkeypatch.setattr(member_module.Member, "_solver", solver_of)


@pytest.mark.parametrize(
    ("members", "asked", "workers", "threads"), [(9, None, 4, 1), (2, None, 2, 2), (9, 2, 2, 2)]
)
def test_cores_are_shared_out(monkeypatch, members, asked, workers, threads):
    seen = []

    def spy(problem, **options):
        seen.append((threading.get_ident(), options["threads"]))
        time.sleep(0.1)
        return fv.solve(problem, **options)

    monkeypatch.setattr(dispatch, "cores", lambda: 4)
    replace_the_runs(monkeypatch, spy)
    fv.sweep(DRIFT, {"k": range(members)}, threads=asked)
    assert 1 < len({thread for thread, _ in seen}) <= workers
    assert {count for _, count in seen} == {threads}


def test_a_sweep_on_disk_holds_few_members_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "cores", lambda: 2)
    wide = DRIFT.replace(grid=fv.Grid(x=fv.Axis(0, 8, 200), a=fv.Axis(0, 1, 200)))
    wide = wide.replace(times=np.linspace(0, 0.01, 4))
    options = {"until": lambda c: c, "out": tmp_path / "a.nc"}
    fv.sweep(wide, {"k": [0]}, **options)
    tracemalloc.start()
    result = fv.sweep(wide, {"k": range(40)}, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.u.nbytes / 4


@pytest.mark.posix
def test_ctrl_c_ends_running_members_and_keeps_finished_ones(tmp_path, monkeypatch):
    def slow_after_one(problem, **options):
        if not started:
            started.append(True)
            return fv.solve(problem, **options)
        while not path.exists():
            time.sleep(0.01)
        threading.Timer(0.5, signal.pthread_kill, [main, signal.SIGINT]).start()
        # Periodic, since a grid that has emptied takes no time.
        endless = problem.model.replace(boundary={"x": "periodic"})
        fv.solve(problem.replace(model=endless, times=[0, 1e6]), **options)
        ran_to_the_end.append(True)

    started, ran_to_the_end, main, path = [], [], threading.get_ident(), tmp_path / "a.nc"
    monkeypatch.setattr(dispatch, "cores", lambda: 1)
    replace_the_runs(monkeypatch, slow_after_one)
    with pytest.raises(KeyboardInterrupt):
        fv.sweep(DRIFT, {"k": [1, 2, 3]}, out=path)
    assert not [each for each in threading.enumerate() if each.name.startswith("fvphase-sweep")]
    assert not ran_to_the_end
    saved = xr.load_dataset(path)
    assert sorted(saved.status.values) == ["done", "pending", "pending"]
    np.testing.assert_array_equal(saved.c[:, -1].notnull(), saved.status == "done")


def test_progress_counts_members(capsys):
    fv.sweep(DRIFT, {"k": [1, 2, 3]}, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import fvphase as fv\n"
        "model = fv.Model({'x': 0}, odes={'c': lambda k: k}, parameters={'k': 0})\n"
        "grid = fv.Grid(x=fv.Axis(0, 1, 8))\n"
        "problem = fv.Problem(model, grid, initial={'u': 1, 'c': 0}, times=[0, 2])\n"
        "print(fv.sweep(problem, {'k': [1, 2]}).c[:, -1].round(9).values)\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == "[2. 4.]\n", done.stderr


def test_without_dask_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.system", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        fv.sweep(DRIFT, {"k": [1]})


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"kk": [1]}, {}, "no parameter 'kk'. Did you mean 'k'"),
        ({}, {}, "nothing to sweep"),
        (["k"], {}, "Give a dict"),
        ({"k": []}, {}, "at least one number"),
        ({"k": [1, 1]}, {}, "without repeats"),
        ({"k": [[1, 2]]}, {}, "flat list"),
        ({"k": [1, np.nan]}, {}, "must be finite"),
        ({"k": [1]}, {"scheme": "musl"}, "Did you mean 'muscl'"),
        ({"k": [1]}, {"shceme": "muscl"}, "Did you mean 'scheme'"),
        ({"k": [1]}, {"comm": object()}, "takes no comm"),
        ({"k": [1]}, {"client": "tcp://127.0.0.1:1"}, "Give a distributed.Client"),
        (dict.fromkeys("vkz", range(10**4)), {}, "1,000,000,000,000 members needs .* GB"),
    ],
)
def test_mistakes(parameters, options, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.sweep(DRIFT, parameters, **options)


def test_a_result_too_large_for_memory_is_refused():
    large = DRIFT.replace(grid=fv.Grid(x=fv.Axis(0, 8, 10**6)), times=range(1000))
    with pytest.raises(fv.ModelError, match=r"8,000.* GB .* out="):
        fv.sweep(large, {"k": range(1000)})


def test_a_name_that_the_sweep_adds_is_refused():
    model = fv.Model({"x": 1}, parameters={"steps": 1})
    with pytest.raises(fv.ModelError, match="'steps' is the name of a variable that a sweep adds"):
        fv.sweep(DRIFT.replace(model=model), {"steps": [1]})
