import importlib
import pkgutil

import pytest

import fvphase as fv
import fvphase_models
from fvphase.refinement.grids import scaled

NAMES = [module.name for module in pkgutil.iter_modules(fvphase_models.__path__)]
WITHOUT_EXACT = {
    "predator_prey": "ensemble",
    "cell_division": "refinement",
    "crystallizer": "refinement",
    "daphnia": "refinement",
    "density_window": "refinement",
    "epidemic": "refinement",
    "first_passage": "refinement",
    "fishery": "refinement",
    "neurons": "refinement",
    "ripening": "refinement",
    "size_spectrum": "refinement",
}


@pytest.mark.filterwarnings("ignore::fvphase.DomainWarning")
@pytest.mark.parametrize("name", NAMES)
def test_each_shipped_model_tends_to_its_reference(name):
    problem = importlib.import_module(f"fvphase_models.{name}").problem
    # Half the cells take a quarter of the time, and the model's own grid is then level 1.
    report = fv.verify(scaled(problem, 1 / 2), threads=1)
    assert report.outcome != "failed", report.verdict
    assert report.error[-1] < min(report.error[0] / 2, 4e-3)
    assert report.reference == WITHOUT_EXACT.get(name, "exact")
    assert (report.norm == "cumulative") == (name == "daphnia")
