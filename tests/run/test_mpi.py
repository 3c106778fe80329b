"""solve(comm=...) under a real mpiexec, which the test extra installs. Only Windows skips."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.posix


def on_ranks(ranks, *arguments):
    search = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    command = [shutil.which("mpiexec", path=search), "-n", str(ranks), sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_ranks(ranks, tmp_path):
    script = Path(__file__).with_name("on_ranks.py")
    # `-m mpi4py` ends every rank when a check fails on one.
    run = on_ranks(ranks, "-m", "mpi4py", str(script), str(tmp_path))
    assert run.returncode == 0, run.stdout + run.stderr
    assert len(run.stdout.split()) == 7


def test_too_low_a_thread_level_is_refused():
    code = (
        "import mpi4py; mpi4py.rc.thread_level = 'funneled'; from mpi4py import MPI;"
        "import fvphase as fv; from fvphase_models.unlimited import problem;"
        "fv.solve(problem, comm=MPI.COMM_WORLD)"
    )
    run = on_ranks(2, "-c", code)
    assert run.returncode != 0
    assert "needs MPI_THREAD_SERIALIZED" in run.stderr
