"""Finds, loads and copies the model files that the commands name."""

import ast
import importlib
import sys
from pathlib import Path
from types import ModuleType

import fvphase_models
from fvphase.errors import DataError, ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.problem import Problem
from fvphase.results.disk import check_writable
from fvphase.studies.user_code import explain

MOST_FILES_SUGGESTED = 20

STARTER = '''\
"""Individuals that grow on a shared resource, each at its own rate.

dn/dt = rate n c        dc/dt = -gamma c N        N = the integral of n u
"""

import numpy as np

import fvphase as fv

# A function describes one point. The names of its arguments say what it depends on:
# an axis, t, u, a parameter, an integral or an ODE variable.
model = fv.Model(
    velocity={"n": lambda n, rate, c: rate * n * c},
    integrals={"N": lambda n, u: n * u},
    odes={"c": lambda c, N, gamma: -gamma * c * N},
    parameters={"gamma": 0.5},
)


def initial(n, rate):
    return np.exp(-((n - 2) ** 2) / 0.25 - (rate - 1) ** 2 / 0.04)


# The commands look for this name. Nothing moves along `rate`, which has no velocity.
problem = fv.Problem(
    model,
    fv.Grid(n=fv.Axis(0, 20, 400), rate=fv.Axis(0.2, 1.8, 32)),
    initial={"u": initial, "c": 1.0},
    times=np.linspace(0, 3, 31),
)
'''


def shipped_models() -> dict[str, Path]:
    files = sorted(Path(fvphase_models.__file__).parent.glob("[!_]*.py"))
    return {path.stem: path for path in files}


def summaries() -> dict[str, str]:
    """The first line of each shipped model's docstring, read without running the model."""
    return {
        name: (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]
        for name, path in shipped_models().items()
    }


def model_file(model: str) -> Path:
    shipped = shipped_models()
    path = Path(model).expanduser()
    if model in shipped:
        return shipped[model]
    if path.is_file():
        return path.absolute()
    nearby = [file.name for file in sorted(Path().glob("*.py"))[:MOST_FILES_SUGGESTED]]
    raise ModelError(
        f"{model!r} is neither a shipped model nor a file. {suggest(model, [*shipped, *nearby])}"
    )


def load_problem(model: str) -> Problem:
    if model in shipped_models():
        return importlib.import_module(f"fvphase_models.{model}").problem
    names = vars(_execute(model_file(model)))
    if "problem" not in names:
        raise ModelError(
            f"{model} does not define `problem`. Add `problem = fv.Problem(...)` at its top "
            "level; `fvphase new FILE` writes an example."
        )
    checks.instance(names["problem"], Problem, f"`problem` in {model}")
    return names["problem"]


def write_model(path: str, model: str | None) -> None:
    text = STARTER.encode() if model is None else model_file(model).read_bytes()
    try:
        with check_writable(path).open("xb") as file:
            file.write(text)
    except FileExistsError:
        raise DataError(f"{path} exists already. Give another name, or remove it.") from None


def _execute(path: Path) -> ModuleType:
    """Run the file as Python runs a script, but under a name that is not `__main__`."""
    source = path.read_bytes()
    if b"\0" in source:
        raise ModelError(f"{path} is not Python source. Give a model's file, saved as UTF-8.")
    module = ModuleType("fvphase_user_model")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.resolve().parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(explain(error)) from None
    return module
