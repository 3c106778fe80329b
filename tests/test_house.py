"""The shape of the package: imports point downward, and the slow ones wait until needed."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import fvphase

PACKAGE = Path(fvphase.__file__).parent
# From the top floor down. Parts on one floor do not import each other.
FLOORS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"studies"},
    {"resume"},
    {"solve"},
    {"runner"},
    {"refinement"},
    {"run"},
    {"terms"},
    {"planning"},
    {"results", "data"},
    {"compiler", "engine"},
    {"analysis"},
    {"problem"},
    {"closures"},
    {"errors", "version"},
]
COMPILED = {"kernel", "inlined", "summing", "Routine"}
FLOOR_OF = {part: floor for floor, parts in enumerate(FLOORS) for part in parts}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(module):
    name = [*module.split("."), ""][1]
    return name if name in FLOOR_OF else "__init__"


@pytest.mark.parametrize("part", sorted(FLOOR_OF))
def test_imports_point_downward(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert files
    for path in files:
        for module in imported_by(path):
            if module.split(".")[0] == "fvphase" and part_of(module) != part:
                assert FLOOR_OF[part_of(module)] > FLOOR_OF[part], f"{path} imports {module}"


def test_every_part_has_a_floor():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    } == set(FLOOR_OF)


def test_no_class_name_is_defined_twice():
    files_by_name = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files_by_name[node.name].append(path.relative_to(PACKAGE).as_posix())
    assert "Model" in files_by_name
    assert {name: files for name, files in files_by_name.items() if len(files) > 1} == {}


def test_the_engine_knows_only_arrays_and_numbers():
    modules = {module for path in PACKAGE.glob("engine/**/*.py") for module in imported_by(path)}
    assert {part_of(module) for module in modules if module.startswith("fvphase")} == {"engine"}
    assert not any(module.startswith("xarray") for module in modules)


def test_importing_leaves_the_slow_libraries_alone():
    code = "import sys, fvphase; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    slow = {"numba", "scipy", "matplotlib", "dask", "netCDF4", "mpi4py", "openpyxl", "tqdm"}
    assert "fvphase" in loaded.split()
    assert not slow & set(loaded.split())


def engine_functions():
    for path in (*PACKAGE.glob("engine/**/*.py"), *PACKAGE.glob("terms/**/*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef) and COMPILED & set(
                map(ast.unparse, node.decorator_list)
            ):
                yield path.name, node


def test_no_record_of_the_engine_is_large():
    import fvphase.engine.implicit.assembly
    import fvphase.run.engine  # noqa: F401
    from fvphase.engine.native.structs import LAYOUTS

    assert {"Tile", "CompiledTerm", "Control"} <= set(LAYOUTS)
    assert max(map(len, LAYOUTS.values())) <= 30


def test_a_kernel_marks_the_arguments_that_it_assigns_to():
    for name, function in engine_functions():
        unmarked = {a.arg for a in function.args.args if "Out[" not in ast.unparse(a.annotation)}
        for node in ast.walk(function):
            if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
                while isinstance(node, ast.Attribute | ast.Subscript):
                    node = node.value
                assert node.id not in unmarked, f"{function.name} in {name} writes to {node.id}"
