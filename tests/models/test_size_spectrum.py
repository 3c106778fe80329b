"""The fish community, against cohorts that are followed along their paths."""

import numpy as np
import pytest
from measures import ledger_gap
from numpy.polynomial import chebyshev
from scipy.special import ndtr

LOW, HIGH = np.log(0.01), np.log(1e4)
NODES = chebyshev.chebpts1(16)  # the food and the predation are smooth, and are interpolated
TO_SERIES = np.linalg.inv(chebyshev.chebvander(NODES, NODES.size - 1))


def cohorts(end, dt, ratio, width, search, intake, efficiency, fishing):
    """The log weights and counts at the end, by the midpoint rule. A cohort is born each step."""
    marks = LOW + (HIGH - LOW) * (NODES + 1) / 2

    def rates(x, counts):
        w, basis = np.exp(x), chebyshev.chebvander(2 * (x - LOW) / (HIGH - LOW) - 1, NODES.size - 1)
        as_prey, as_predators = (
            np.exp(-((sign * (marks[:, None] - x) - np.log(ratio)) ** 2) / (2 * width**2))
            for sign in (1, -1)
        )
        plankton = width * np.sqrt(2 * np.pi) * ndtr((LOW - np.log(w / ratio)) / width)
        met = search * w**0.8 * (basis @ (TO_SERIES @ (as_prey @ (w * counts))) + plankton)
        fullness = met / (met + intake * w ** (2 / 3))
        hunted = as_predators @ ((1 - fullness) * search * w**0.8 * counts)
        deaths = basis @ (TO_SERIES @ hunted) + fishing / (1 + (100 / w) ** 2)
        return efficiency * fullness * intake * w ** (-1 / 3), deaths

    points, weights = np.polynomial.legendre.leggauss(200)
    x = np.append(LOW + (HIGH - LOW) * (points + 1) / 2, LOW)
    counts = np.append(np.exp(-x[:-1]) * weights * (HIGH - LOW) / 2, 0)
    for _ in range(round(end / dt)):
        # The trapezoidal rule in the time of birth: half of a step's births at each of its ends.
        speed, deaths = rates(x, counts)
        counts[-1] += 100 * speed[-1] * dt / 2
        speed, deaths = rates(
            np.append(x + speed * dt / 2, LOW), np.append(counts * np.exp(-deaths * dt / 2), 0)
        )
        x, counts = x + speed[:-1] * dt, counts * np.exp(-deaths[:-1] * dt)
        inside = x < HIGH
        x, counts = np.append(x[inside], LOW), np.append(counts[inside], 100 * speed[-1] * dt / 2)
    return x, counts


def test_it_agrees_with_cohorts(shipped, solved):
    problem, result = shipped("size_spectrum"), solved("size_spectrum")
    parameters = problem.model.parameters

    def sums(dt):
        x, counts = cohorts(problem.times[-1], dt, **parameters)
        nets = parameters["fishing"] / (1 + (100 / np.exp(x)) ** 2)
        return np.array([np.ones_like(x), np.exp(x), nets * np.exp(x)]) @ counts

    count, biomass, catch = (4 * sums(0.02) - sums(0.04)) / 3
    assert result.total[-1] == pytest.approx(count, rel=3e-4)
    assert result.biomass[-1] == pytest.approx(biomass, rel=1e-3)
    assert result.catch[-1] == pytest.approx(catch, rel=2.2e-3)
    assert ledger_gap(result) < 1e-13
