"""Where the compiled engine is kept, and what happens when numba is not as expected."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fvphase as fv

ONE_ROUTINE = """
from fvphase.engine.mesh.ghosts import new_line
new_line(1, 1)
print("built")
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, and a way to run code with it in a home of its own."""
    package = tmp_path / "site" / "fvphase"
    shutil.copytree(Path(fv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    env |= {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(code, **more):
        arguments = {"cwd": package.parent, "env": env | more, "capture_output": True, "text": True}
        return subprocess.run([sys.executable, "-c", code], **arguments)

    return package, run


@pytest.mark.skipif(sys.platform == "win32", reason="its cache folder is not under HOME")
def test_the_cache_is_in_the_users_folder_and_follows_the_source(installed, tmp_path):
    package, run = installed
    files = set(package.rglob("*"))
    assert "compiling" in run(ONE_ROUTINE).stderr
    again = run(ONE_ROUTINE)
    assert (again.stdout, again.stderr) == ("built\n", "")
    assert set(package.rglob("*")) == files
    [entry] = {path.parents[1] for path in (tmp_path / "home").rglob("*.nbi")}

    forgotten, in_use = (entry.with_name(f"{k * 12}-{k * 12}") for k in "ab")
    for folder in (forgotten, in_use):
        folder.mkdir()
    os.utime(forgotten, (0, 0))
    with open(package / "engine" / "native" / "arrays.py", "a") as source:
        source.write("# An edit to a file of kernels.\n")
    assert "compiling" in run(ONE_ROUTINE).stderr
    assert [entry.exists(), forgotten.exists(), in_use.exists()] == [False, False, True]


def test_an_installation_with_nowhere_to_cache(installed, tmp_path):
    """A file stands where the cache's folder would be made, which stops root too."""
    (tmp_path / "home").touch()
    run = installed[1](ONE_ROUTINE, NUMBA_CACHE_DIR=str(tmp_path / "home"))
    assert run.stdout == "built\n", run.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_engine_compiles_without_its_shortcuts(installed):
    renamed = "import numba.core.compiler as c, numba.core.registry; c.Compiler = None"
    run = installed[1](f"import numba; numba.njit(lambda: 1)(); {renamed}\n{ONE_ROUTINE}")
    assert run.stdout == "built\n", run.stderr
    assert "compiles more slowly" in run.stderr


def test_a_disabled_jit_gets_a_plain_message(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    problem = fv.Problem(fv.Model({"x": 1}), fv.Grid(x=fv.Axis(0, 1, 9)), initial=1, times=[0, 1])
    with pytest.raises(fv.ModelError, match=r"NUMBA_DISABLE_JIT is set.*Unset it"):
        fv.solve(problem)
