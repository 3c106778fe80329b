"""The models of merging, dividing and growing particles, each against a reference of its own."""

import numpy as np
import pytest
from measures import averages

from fvphase_models import crystallizer


def test_dividing_cells_tend_to_hall_and_wakes_shape(shipped, solved):
    result, axis = solved("cell_division"), shipped("cell_division").grid["x"]
    n = np.arange(12)
    factors = np.cumprod(np.append(1, -2 / (2.0 ** n[1:] - 1))) * 2 / 0.288788095087
    shape = averages(lambda x: np.exp(-x[..., None] * 2.0 ** (n + 1)) @ factors, axis)
    assert np.abs(result.u.values[-1] / result.total.values[-1] - shape) @ axis.widths < 1e-3
    assert result.total.values == pytest.approx(np.exp(result.t.values), rel=1e-4)
    assert (result.M / result.total).values == pytest.approx(1 + np.exp(-result.t.values), rel=1e-4)


def crystals_by_cohorts(steps):
    """By the midpoint method, with a cohort of nuclei each step. It gives c and the count."""
    lengths, dt = np.linspace(0.01, 0.4, 200), 3 / steps
    counts = crystallizer.seeds(lengths) * (lengths[1] - lengths[0])
    matter, found = crystallizer.solubility(0) + counts @ lengths**3, []
    for step in range(steps + 1):
        c = matter - counts @ lengths**3
        found.append((c, counts.sum()))
        halfway = np.maximum(lengths + crystallizer.growth(step * dt, c, 1, 2) * dt / 2, 0)
        middle = (step + 0.5) * dt, matter - counts @ halfway**3
        grown = crystallizer.growth(*middle, 1, 2) * dt
        lengths = np.append(lengths + grown, grown / 2)
        counts = np.append(counts, crystallizer.nucleation(*middle, 30) * dt)
        lengths, counts = lengths[lengths > 0], counts[lengths > 0]
    return np.array(found[:: steps // 30]).T


def test_crystals_agree_with_their_cohorts(solved):
    result, (solute, count) = solved("crystallizer"), crystals_by_cohorts(3000)
    assert result.c.values == pytest.approx(solute, rel=1e-5)
    assert result.total.values == pytest.approx(count, rel=1e-3)
    assert result.outflow[-1] > 0.3  # some of the fines have dissolved
    assert result.u.isel(L=-1).max() < 1e-12
    assert result.u.min() >= 0
