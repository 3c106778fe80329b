"""The model `first_passage`, against the series in its docstring and the gambler's ruin."""

import numpy as np
import pytest

import fvphase as fv
from fvphase_models import first_passage
from tests.measures import averages, ledger_gap, relative_error

K = np.pi / 2 * np.arange(1, 200, 2)


def test_those_that_remain_and_their_rate_of_leaving():
    problem = first_passage.problem.replace(times=[0, 0.5])
    result, weights = fv.solve(problem), np.exp(-0.25 - 0.25 * K**2)
    remaining = averages(
        lambda x: np.exp(x) * (np.cos(x[..., None] * K) @ weights), problem.grid["x"]
    )
    assert relative_error(result, remaining) < 1e-4
    assert result.above[-1] == pytest.approx(0.5 * np.e * (K * np.sin(K)) @ weights, rel=1e-4)
    assert result.u.min() >= 0 and ledger_gap(result) < 1e-13


def test_the_share_that_leaves_above():
    result = fv.solve(first_passage.problem.replace(times=[0, 1e9]), until="steady")
    assert result.chosen[-1] == pytest.approx(1 / (1 + np.exp(-2)), abs=2e-5)
    assert result.t[-1] < 1e3
