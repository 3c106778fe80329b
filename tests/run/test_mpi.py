"""solve(comm=...) under a real mpiexec, which the test extra installs. These never skip."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_ranks(ranks, tmp_path):
    search = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    script = Path(__file__).with_name("on_ranks.py")
    # `-m mpi4py` ends every rank when a check fails on one.
    python = [sys.executable, "-m", "mpi4py", str(script), str(tmp_path)]
    command = [shutil.which("mpiexec", path=search), "-n", str(ranks), *python]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    assert len(run.stdout.split()) == 5
