"""What holds for every shipped model."""

import ast
import pkgutil
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import fvphase as fv
import fvphase_models
from fvphase.problem.grid import with_cells

FOLDER = Path(fvphase_models.__file__).parent
NAMES = [module.name for module in pkgutil.iter_modules(fvphase_models.__path__)]
# Particles are meant to leave at the size 0, and neurons and evidence at a threshold.
# Momentum leaves by the pressure on an end.
LEAVING = {"crystallizer", "dam_break", "first_passage", "neurons", "ripening"}

# The relative L1 error at the last time, with default options.
ERRORS = {
    "biased_migration": 2.6e-3,
    "coagulation": 1e-6,
    "coexistence": 3e-4,
    "competition": 4e-4,
    "condensation": 1e-2,
    "dam_break": 3.5e-3,
    "density_dependent": 3e-4,
    "drifting_rate": 9e-3,
    "exclusion": 1.4e-3,
    "logistic": 1.4e-3,
    "logistic_3d": 2.4e-4,
    "random_migration": 1.7e-3,
    "tubers": 9e-4,
    "two_species": 3e-4,
    "unlimited": 4e-4,
}
# Every parameter changed, another last time, and the error on three quarters of the cells.
CHANGES = {
    "biased_migration": ({"beta": 20}, 0.013, 7e-4),
    "coagulation": ({"b": 0.4}, 2, 1.5e-6),
    "coexistence": (
        {"alpha": 35, "gamma": 0.008, "kappa": 0.7, "c0": 1.3, "n_center": 22},
        0.1,
        4e-4,
    ),
    "competition": ({"gamma": 0.01, "c0": 1.5}, 0.09, 8e-4),
    "condensation": ({"xi": 0.2}, 100, 1.4e-4),
    "dam_break": ({"g": 2, "deep": 1.5, "shallow": 0.2}, 1.5, 6e-3),
    "density_dependent": ({"delta": 0.25}, 0.06, 3.3e-4),
    "drifting_rate": ({"drift": 300, "omega": 0}, 0.02, 1e-2),
    "exclusion": ({"alpha": 70, "c0": 0.4}, 0.3, 2e-3),
    "logistic": ({"k": 35}, 0.0013, 4e-5),
    "random_migration": ({"beta": 2.5}, 0.3, 1.7e-4),
    "tubers": ({"emergence": 5, "fading": 0.4, "n_new": 2, "spread": 0.5}, 25, 1.4e-3),
    "two_species": ({"beta": 1.5, "mu": 0.2, "gamma": 0.004}, 2, 6e-4),
}


@pytest.mark.parametrize("name", NAMES)
def test_file_is_what_a_user_would_write(name, tmp_path):
    copy = Path(shutil.copy(FOLDER / f"{name}.py", tmp_path))
    tree = ast.parse(copy.read_text(encoding="utf-8"))
    summary, blank, equation = ast.get_docstring(tree, clean=False).splitlines()[:3]
    assert (summary[-1], blank) == (".", "")
    assert "/dt = " in equation

    def imported(nodes):
        plain = {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
        named = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        return (plain | named) - sys.stdlib_module_names

    # SciPy is slow to import.
    assert imported(tree.body) <= {"fvphase", "numpy"}
    later = imported(list(ast.walk(tree))) - imported(tree.body)
    assert all(module.startswith("scipy.") for module in later)
    assert isinstance(runpy.run_path(str(copy))["problem"], fv.Problem)


@pytest.mark.parametrize("name", sorted(set(NAMES) - LEAVING - {"epidemic"}))
def test_no_noticeable_count_is_lost(name, shipped, solved):
    result = solved(name)
    assert (result.outflow[-1] < 1e-5 * result.total.max("t")).all()
    assert all(result[u].min() >= 0 for u in shipped(name).model.densities or ["u"])


def test_every_exact_solution_and_parameter_is_covered(shipped):
    assert set(ERRORS) == {name for name in NAMES if shipped(name).exact is not None}
    for name in ERRORS:
        assert set(CHANGES.get(name, [()])[0]) == set(shipped(name).model.parameters)


@pytest.mark.parametrize("name", ERRORS)
def test_run_agrees_with_exact(name, shipped, solved, error):
    assert error(shipped(name), solved(name)) < ERRORS[name]


@pytest.mark.parametrize("name", CHANGES)
def test_exact_follows_parameters_times_and_cells(name, shipped, error):
    parameters, end, bound = CHANGES[name]
    axes = {key: with_cells(axis, axis.cells * 3 // 4) for key, axis in shipped(name).grid.items()}
    problem = shipped(name).replace(parameters=parameters, times=[0, end], grid=fv.Grid(**axes))
    assert error(problem, fv.solve(problem)) < bound


def test_predator_prey_agrees_with_its_ensemble(shipped, solved):
    engine, ensemble = solved("predator_prey"), fv.ensemble(shipped("predator_prey"))
    for name in ("prey", "predators"):
        assert engine[name].values == pytest.approx(ensemble[name].values, rel=1e-4)
    for axis in ("x", "y"):
        assert engine.fv.std(axis).values == pytest.approx(ensemble.fv.std(axis).values, rel=5e-4)
