import signal
import socket
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import fvphase as fv
import fvphase_models
from fvphase.cli import pictures
from fvphase.cli.commands import main
from fvphase.cli.models import load_problem
from fvphase.run.options import DEFAULTS
from fvphase.studies.sweeps import dispatch

# The mean of x is 2 + v t, and c is exp(-k t).
DRIFT = """\
import numpy as np
import fvphase as fv

def velocity(v, t):
    return v

def exact(x, v, t=0):
    return np.exp(-((x - 2 - v * t) ** 2) / 0.2)

problem = fv.Problem(
    fv.Model({"x": velocity}, odes={"c": lambda c, k: -k * c}, parameters={"v": 1, "k": 1}),
    fv.Grid(x=fv.Axis(0, 8, 200), a=fv.Axis(0, 1, 3)),
    initial={"u": lambda x: exact(x, 0), "c": 1},
    times=[0, 0.5, 1],
    exact=exact,
)
"""
COMMAND = Path(sysconfig.get_path("scripts"), "fvphase")
MPIEXEC = COMMAND.with_name("mpiexec")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write(DRIFT)


def write(text, name="m.py"):
    Path(name).write_text(text, encoding="utf-8")


def fvphase(line, status=0):
    done = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


def printed(output, name):
    (line,) = (line for line in output.splitlines() if line.startswith(f"  {name}  "))
    return float(line.split()[-1])


def is_png(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


def test_the_main_job():
    output = fvphase("run competition -o out.nc --plot out.png")
    assert printed(output, "c") == pytest.approx(0.09884, rel=1e-3)
    assert f"{xr.load_dataset('out.nc').steps:,} steps" in output
    fvphase("plot out.nc -o again.png")
    assert is_png("out.png")
    assert is_png("again.png")


def test_flags_steer_the_pictures(monkeypatch):
    figures = []
    monkeypatch.setattr(pictures, "save", lambda figure, path: figures.append(figure))
    steering = "--axes x --log u,c --times 0,1"
    fvphase(f"run m.py -o out.nc --plot a.png --animate a.gif {steering}")
    fvphase(f"plot out.nc -o a.png {steering}")
    for figure in figures:
        assert [panel.get_yscale() for panel in figure.axes] == ["log", "log"]
        assert [line.get_label() for line in figure.axes[0].lines] == ["t = 0", "t = 1"]
    assert len(figures) == 2
    assert Path("a.gif").read_bytes().startswith(b"GIF89a")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--plot a.png --log cc", "log names 'cc'"),
        ("--plot a.png --axes y", "no axis 'y'"),
        ("--plot a.png --times 7", "from 0 to 1"),
        ("--log u", "Add --plot"),
        ("--plot a.gif", "--animate"),
        ("--animate a.png", "in .gif"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused_before_the_run(flags, message):
    assert message in fvphase(f"run m.py -o out.nc {flags}", 2)
    assert not Path("out.nc").exists()


def test_until_steady_ends_the_run():
    write(DRIFT.replace("[0, 0.5, 1]", "[0, 500]"))
    fvphase("run m.py -o out.nc --set v=0 --until steady --rtol 1e-4")
    assert 5 < xr.load_dataset("out.nc").t[-1] < 100


def test_every_option_of_solve_has_a_flag():
    flags = {option.name for option in main.commands["run"].params}
    assert set(DEFAULTS) - flags == {"comm"}  # which --mpi gives
    output = fvphase("run m.py -o out.nc --keep c,total --no-progress")
    assert printed(output, "c") == pytest.approx(np.exp(-1), rel=1e-4)
    assert set(xr.load_dataset("out.nc")) == {"c", "total"}


def test_a_name_that_the_code_page_lacks_is_still_printed():
    write(DRIFT.replace('"c"', '"γ"').replace("lambda c, k: -k * c", "-1"))
    done = CliRunner(charset="cp1252").invoke(main, ["run", "m.py"], catch_exceptions=False)
    assert "\\u03b3" in done.output


def test_list_shows_every_model_and_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "fvphase", "list"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    listed = dict(line.split(maxsplit=1) for line in done.stdout.splitlines())
    files = Path(fvphase_models.__file__).parent.glob("[a-z]*.py")
    assert set(listed) == {file.stem for file in files}
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"numba", "matplotlib", "scipy", "distributed", "netCDF4"}


def test_new_writes_a_model_that_runs_and_never_overwrites():
    fvphase("new mine.py")
    assert 0 < printed(fvphase("run mine.py"), "c") < 1
    fvphase("new copy.py --from unlimited")
    shipped = Path(fvphase_models.__file__).with_name("unlimited.py")
    assert Path("copy.py").read_bytes() == shipped.read_bytes()
    assert "exists already" in fvphase("new m.py", 2)
    assert Path("m.py").read_text() == DRIFT


def test_options_change_the_problem():
    output = fvphase("run m.py --set v=2 --set k=3 --cells x=300 --scheme weno5 -o out.nc")
    result = xr.load_dataset("out.nc")
    assert (result.sizes["x"], result.scheme) == (300, "weno5")
    assert float(result.fv.mean("x")[-1]) == pytest.approx(4, abs=1e-4)
    assert printed(output, "c") == pytest.approx(np.exp(-3), rel=1e-4)
    assert printed(output, "= total") == pytest.approx(np.sqrt(0.2 * np.pi), rel=1e-5)


def test_the_options_of_solve_have_flags():
    fvphase("run m.py --limiter mc --cfl 0.5 --rtol 1e-5 --max-step 0.01 --threads 1 -o out.nc")
    result = xr.load_dataset("out.nc")
    assert (result.limiter, result.cfl, result.rtol, result.max_step) == ("mc", 0.5, 1e-5, 0.01)
    assert "threads is 0" in fvphase("run m.py --threads 0", 2)
    assert "Estimated error" in fvphase("run m.py --accuracy 1e-7 -o out.nc")
    assert xr.load_dataset("out.nc").c[-1] == pytest.approx(np.exp(-1), rel=1e-7)


def test_a_model_imports_its_neighbours_and_skips_its_main_block():
    Path("sub").mkdir()
    write(DRIFT, "sub/neighbour.py")
    write("from neighbour import problem\nif __name__ == '__main__':\n    1 / 0\n", "sub/m.py")
    assert printed(fvphase("run sub/m.py"), "c") == pytest.approx(np.exp(-1), rel=1e-4)


def test_initial_table():
    rows = "".join(f"{x};0.5\n" for x in np.linspace(1, 3, 40))
    write("height;a\n" + rows, "plants.csv")
    output = fvphase("run m.py --initial plants.csv --column x=height --cells x=400")
    assert printed(output, "total at the start") == pytest.approx(40)


ONE_AXIS = DRIFT.replace(", a=fv.Axis(0, 1, 3)", "")


def test_initial_counts_by_class():
    write(ONE_AXIS)
    write("size,stems\n1,40\n2,25\n3,9\n4,-99\n5,1\n", "stand.csv")
    start = "run m.py --initial stand.csv --column x=size --missing -99"
    output = fvphase(f"{start} --counts stems --at lower")
    assert printed(output, "total at the start") == pytest.approx(75)
    assert "Add --initial" in fvphase("run m.py --counts stems", 2)


@pytest.mark.filterwarnings("default::UserWarning")
def test_initial_rows_with_gaps_or_that_look_like_classes():
    write(ONE_AXIS)
    write("x,stems\n1,40\n2,25\nNA,3\n3,9\n4,1\n", "stand.csv")
    assert "--drop-gaps" in fvphase("run m.py --initial stand.csv", 2)
    output = fvphase("run m.py --initial stand.csv --drop-gaps")
    assert "1 of 5 rows" in output and "from_counts" in output


def test_a_tables_layout_can_be_stated():
    write(ONE_AXIS)
    write("1;1.200\n2;900\n", "stand.csv")
    start = ["run", "m.py", "--initial", "stand.csv", "--column", "x=column 1"]
    stated = ["--counts", "column 2", "--header", "none", "--decimal", ","]
    output = CliRunner().invoke(main, start + stated).output
    assert printed(output, "total at the start") == pytest.approx(2100)
    assert "Count from 1" in fvphase("run m.py --initial stand.csv --header 0", 2)
    assert "not a workbook" in fvphase("run m.py --initial stand.csv --sheet May", 2)
    write("x\n2\n2.5\n3\n", "start.csv")
    write(f"t,c\n9,9\nt,c\n0.5,{np.exp(-1.1728)}\n1,{np.exp(-2.3456)}\n", "c.csv")
    assert "2.345" in fvphase("fit m.py c.csv --free k=0:5 --header 3 --initial start.csv")


def test_fit_to_dates():
    rows = "".join(f"2024-03-01 {h}:00,{np.exp(-2.34567 * h / 24)}\n" for h in (10, 15, 20))
    write("when,O2\n" + rows, "c.csv")
    line = "fit m.py c.csv --free k=0:5 --column t=when --column c=O2"
    assert "--time-unit" in fvphase(line, 2)
    assert "2.345" in fvphase(f"{line} --time-unit d --origin 2024-03-01")


def test_fit_to_counts_by_class():
    write("size,May\n2-3,0\n3-3.5,50\n3.5-4,50\n4-5,0\n", "catch.csv")  # centred on 2 + 1.5 t
    output = fvphase("fit m.py catch.csv --free v=0:3 --column x=size --counts 1=May --shape-only")
    assert "v = 1.5 ±" in output


def test_resume_reaches_the_unbroken_result():
    fvphase("run m.py -o whole.nc")
    write(DRIFT.replace("[0, 0.5, 1]", "[0, 0.5]"), "half.py")
    fvphase("run half.py -o out.nc")
    assert "k" in fvphase("run m.py -o out.nc --resume --set k=2", 2)
    fvphase("run m.py -o out.nc --resume")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), xr.load_dataset("whole.nc"), rtol=1e-12)


def test_verify_passes_and_fails():
    output = fvphase("verify m.py --plot right.png")
    assert "Reference: exact" in output
    report = fv.verify(load_problem("m.py"))
    rows = np.array(
        [line.split() for line in output.replace(",", "").splitlines()[3:5]], dtype=float
    )
    expected = [report[name][1:] for name in ("cells", "error", "order")]
    np.testing.assert_allclose(rows[:, 1:].T, expected, rtol=3e-3)
    write(DRIFT.replace("v * t", "1.02 * v * t"))
    fvphase("verify m.py --plot wrong.png", 1)
    assert is_png("right.png")
    assert is_png("wrong.png")


def test_fit():
    write("t,c\n" + "".join(f"{t},{np.exp(-2.34567 * t)}\n" for t in (0.2, 0.5, 1)), "c.csv")
    assert "2.345" in fvphase("fit m.py c.csv --free k=0:5 --plot fit.png")
    assert is_png("fit.png")


def test_sweep():
    output = fvphase("sweep m.py --over k=0.1:0.5:5 --over v=1,2 -o out.nc --plot out.png")
    assert "10 done" in output
    c = xr.load_dataset("out.nc").c.sel(k=0.3, t=1)
    np.testing.assert_allclose(c, np.exp(-0.3), rtol=1e-5)
    fvphase("plot out.nc -o again.png")
    assert is_png("again.png")


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_sweep_fails_only_if_every_member_does():
    write(DRIFT.replace("-k * c", "k * c * c"))
    assert "1 done, 1 failed" in fvphase("sweep m.py --over k=0.5,4 -o out.nc")
    assert "2 failed" in fvphase("sweep m.py --over k=3,4 -o out.nc", 1)


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_warning_is_one_line():
    first, second, *_ = fvphase("run m.py --set v=7").splitlines()
    assert first.startswith("Warning: ")
    assert second.startswith("Reached t = 1 ")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run competiton", "Did you mean 'competition'"),
        ("run n.py", "Did you mean 'm.py'"),
        ("new x.py --from unlimitd", "Did you mean 'unlimited'"),
        ("new missing/x.py", "does not exist"),
        ("run m.py --set kk=1", "Did you mean 'k'"),
        ("run m.py --set k", "'k' is not NAME=NUMBER, as in gamma=0.01"),
        ("run m.py --set k=nan", "'k=nan' is not NAME=NUMBER"),
        ("run m.py --set k=1 --set k=2", "'k' is given twice"),
        ("run m.py --cells X=10", "Did you mean 'x'"),
        ("run m.py --cells x=0", "is 0. Give a whole number"),
        ("run m.py --cells x=2.5", "is 2.5. Give a whole number"),
        ("run m.py --cells x=1e6 --cells a=1e6", "GB of memory"),
        ("run m.py --scheme musl", "Did you mean 'muscl'"),
        ("run m.py --shceme muscl", "--scheme"),
        ("run m.py -o missing/out.nc", "does not exist"),
        ("run m.py -o out.nc --plot missing/out.png", "does not exist"),
        ("run m.py -o out.nc --plot out.txt", "End it in one of .png"),
        ("run m.py -o m.py", "m.py is given twice"),
        ("run m.py -o out.png --plot ./out.png", "is given twice"),
        ("run m.py --initial missing.csv", "missing.csv"),
        ("run m.py --column x=height", "Add --initial"),
        ("run m.py --resume", "Add -o FILE"),
        ("run m.py --resume -o out.nc", "out.nc does not exist"),
        ("sweep m.py --over k=1 -o out.nc --scheduler htp://127.0.0.1", "unknown address scheme"),
        ("plot m.py -o out.png", "cannot be read as a NetCDF file"),
        ("fit m.py c.csv --free k=1", "is not NAME=LOWER:UPPER"),
        ("sweep m.py --over k=0:1 -o out.nc", "is not NAME=FIRST:LAST:COUNT"),
        ("sweep m.py --over k=0:1:0 -o out.nc", "is not NAME=FIRST:LAST:COUNT"),
    ],
)
def test_wrong_input_gets_a_message_and_writes_nothing(line, message):
    assert message in fvphase(line, 2)
    assert [path.name for path in Path().iterdir()] == ["m.py"]
    assert Path("m.py").read_text() == DRIFT


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(dispatch, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        output = fvphase(f"sweep m.py --over k=1 --scheduler {address} -o out.nc", 2)
    assert f"No Dask scheduler answers at '{address}'" in output


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("return v\n", "return v +\n", 2, "m.py, line 5: SyntaxError"),
        ("import numpy", "import nunpy", 2, "m.py, line 1: ModuleNotFoundError"),
        ("import numpy as np", "raise SystemExit(0)", 2, "m.py, line 1: SystemExit"),
        ("import numpy", "\0", 2, "is not Python source"),
        ("problem =", "task =", 2, "m.py does not define `problem`"),
        ("exact=exact,\n)", "),", 2, "Give a fvphase.Problem"),
        ("0, 8, 200", "8, 0, 200", 2, "m.py, line 12: The axis runs from 8 to 0"),
        ("return v\n", "return None\n", 2, "returned None"),
        ("return v\n", "return w\n", 1, "m.py, line 5: NameError"),
        ("return v\n", "return [v][int(2 * t)]\n", 1, "m.py, line 5: IndexError"),
        ("return v\n", "return np.sqrt(0.7 - t)\n", 1, "velocity of 'x'"),
    ],
)
def test_a_mistake_in_the_model_file(old, new, status, message):
    write(DRIFT.replace(old, new))
    output = fvphase("run m.py", status)
    assert message in output
    assert len(output.splitlines()) <= 3


@pytest.mark.posix
def test_ctrl_c_keeps_the_outputs_so_far():
    # Periodic, since a grid that has emptied takes no time.
    endless = DRIFT.replace("parameters=", 'boundary={"x": "periodic"}, parameters=')
    write(endless.replace("[0, 0.5, 1]", "[0, 0.5, 1e5]").replace("8, 200", "8, 2000"))
    with subprocess.Popen([COMMAND, "run", "m.py", "-o", "out.nc"], stderr=subprocess.PIPE) as run:
        while not Path("out.nc").exists() and run.poll() is None:
            time.sleep(0.05)
        run.send_signal(signal.SIGINT)
        errors = run.stderr.read().decode()
    assert run.returncode == 130
    assert errors.endswith("Interrupted.\n")
    assert "Traceback" not in errors
    assert xr.load_dataset("out.nc").t[0] == 0


def on_two_ranks(*arguments):
    if sys.platform == "win32":
        pytest.skip("the test extra has no mpiexec for Windows")
    command = [MPIEXEC, "-n", "2", COMMAND, "run", "m.py", "--mpi", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_two_ranks_print_once_and_agree_with_one():
    done = on_two_ranks("-o", "two.nc", "--plot", "two.png")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Ledger") == 1
    assert is_png("two.png")
    fvphase("run m.py -o one.nc")
    xr.testing.assert_allclose(xr.load_dataset("two.nc"), xr.load_dataset("one.nc"), atol=1e-10)


@pytest.mark.parametrize(
    ("model", "status", "message"),
    [
        (
            "from mpi4py import MPI\n1 / (MPI.COMM_WORLD.rank - 1)\n" + DRIFT,
            2,
            "m.py, line 2: ZeroDivisionError",
        ),
        (
            DRIFT.replace("v, t):\n    return v", "v, t, a):\n    return [v][int(2 * a * t)]"),
            1,
            "IndexError",
        ),
    ],
    ids=["loading", "running"],
)
def test_a_mistake_on_one_rank_ends_both(model, status, message):
    write(model)
    done = on_two_ranks()
    assert done.returncode == status
    assert done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr


def test_without_mpi4py_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert 'pip install ".[mpi]"' in fvphase("run m.py --mpi", 2)


def test_a_run_is_not_written_under_a_tables_name():
    assert "End its name in .nc" in fvphase("run m.py -o curves.csv", 2)
