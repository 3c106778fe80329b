import importlib
import pkgutil

import pytest

import fvphase as fv
import fvphase_models

NAMES = [module.name for module in pkgutil.iter_modules(fvphase_models.__path__)]
WITHOUT_EXACT = {
    "predator_prey": "ensemble",
    "daphnia": "refinement",
    "density_window": "refinement",
    "ripening": "refinement",
}


@pytest.mark.parametrize("name", NAMES)
def test_every_shipped_model_passes(name):
    problem = importlib.import_module(f"fvphase_models.{name}").problem
    report = fv.verify(problem, threads=1)  # the other core is running tests too
    assert report.passed, report.verdict
    assert report.reference == WITHOUT_EXACT.get(name, "exact")
