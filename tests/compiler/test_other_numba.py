"""With a numba whose private parts have changed, functions run in Python and stay right."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import numba
numba.njit(lambda: 0).targetctx.refresh()  # numba's own imports, by the old names
{change}
from compiler.lines import call, make
line = make(lambda x: int(x) * 4 + 10 ** -int(x > 0))
print(*call(line, [1.0, 4e18])[1], line.compiled, line.reason)
"""
RENAME_METHOD = """
import inspect, textwrap
from numba.core import lowering
for name, method in list(vars(lowering.Lower).items()):
    if inspect.isfunction(method) and "{0}" in (source := inspect.getsource(method)):
        made = {{}}
        exec(textwrap.dedent(source).replace("{0}", "renamed"), vars(lowering), made)
        delattr(lowering.Lower, name)
        setattr(lowering.Lower, *made.popitem())
"""
CHANGES = {
    "lower_binop": (RENAME_METHOD.format("lower_binop"), "integer overflow"),
    "lower_call": (RENAME_METHOD.format("lower_call"), "too large for an integer"),
    "a class": ("del numba.core.codegen.JITCodeLibrary", "JITCodeLibrary"),
    "a module": ("import sys; sys.modules['numba.core.compiler_lock'] = None", "compiler_lock"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_renamed_part_sends_functions_to_python(name):
    change, named = CHANGES[name]
    command = [sys.executable, "-c", PROGRAM.format(change=change)]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert run.stdout.startswith("4.1 1.6e+19 False this version of numba"), run.stderr
    assert named in run.stdout
