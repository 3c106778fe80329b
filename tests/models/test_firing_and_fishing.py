"""The models with outflows and events, against references that share no code with the engine."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

import fvphase as fv


def siegert(drive, noise, reset):
    limits = (np.array([reset, 1]) - drive) / np.sqrt(2 * noise)
    return 1 / (np.sqrt(np.pi) * quad(lambda s: erfcx(-s), *limits)[0])


@pytest.mark.parametrize("changes", [{}, {"drive": 1.2, "noise": 0.1, "reset": 0.333}])
def test_neurons_settle_at_siegerts_rate(changes, shipped):
    problem = shipped("neurons").replace(parameters=changes)
    result = fv.solve(problem)
    assert result.rate[-1] == pytest.approx(siegert(**problem.model.parameters), rel=1.5e-4)
    assert result.total.values == pytest.approx(1, rel=1e-12)
    assert result.u.min() >= 0


def fish_by_cohorts(years, growth, mortality, fecundity, harvest, legal):
    """The biomass after each spawning, and the whole catch, from many fish on their exact paths."""
    born, gap = np.linspace(0, 0.5, 100_001, retstep=True)
    bell = gap * np.exp(-(((born - 0.2) / 0.05) ** 2)) / (0.05 * np.sqrt(np.pi))
    x, counts, biomass, catch = born, 10 * bell, [], 0.0
    for _ in range(years):
        x, counts = 1 - (1 - x) * np.exp(-0.6 * growth), counts * np.exp(-0.6 * mortality)
        caught = harvest * counts * (x > legal)
        catch += caught @ x**3
        x, counts = (
            1 - (1 - x) * np.exp(-0.4 * growth),
            (counts - caught) * np.exp(-0.4 * mortality),
        )
        parents = counts @ x**3
        x, counts = (
            np.append(x, born),
            np.append(counts, fecundity * parents / (1 + parents) * bell),
        )
        biomass.append(counts @ x**3)
    return biomass, catch


def test_fishery_agrees_with_its_cohorts(shipped, solved):
    result = solved("fishery")
    biomass, catch = fish_by_cohorts(5, **shipped("fishery").model.parameters)
    assert result.B.values[10::10] == pytest.approx(biomass, rel=2e-5)
    assert result.catch[-1] == pytest.approx(catch, rel=2e-5)
