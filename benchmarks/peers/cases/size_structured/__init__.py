"""A cohort that grows, dies and breeds, through about four generations.

    dx/dt = 1 − x / 2        deaths: (2 − 1.5 x) u        births at x = 0: E / (1 + E)

E = ∫ fecundity u counts the eggs, and whoever reaches x = 1 is caught. Every solver steps u, or the
flux of u, on equal cells of x. The reference solves the renewal equation for the births, in age.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

import fvphase as fv

from ...case import Case
from ...tools.cells import centers

END = 4.0


def growth(x: Any) -> Any:
    return 1 - x / 2


def mortality(x: Any) -> Any:
    return 2 - 1.5 * x


def fecundity(x: Any) -> Any:
    return 40 * x**2 / (1 + np.exp((0.6 - x) / 0.03))


def births(E: Any) -> Any:
    return E / (1 + E)


def cohort(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 0.2) / 0.05) ** 2))


MODEL = fv.Model(
    velocity={"x": growth},
    source=lambda x, u: -mortality(x) * u,
    integrals={"E": lambda x, u: fecundity(x) * u},
    boundary={"x": (fv.Inflow(births), "open")},
)


def problem(cells: int) -> fv.Problem:
    return fv.Problem(MODEL, fv.Grid(x=fv.Axis(0, 1, cells)), initial=cohort, times=[0, END])


def exact(cells: int) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(5)
    return _density(centers(0, 1, cells)[:, None] + nodes / (2 * cells)) @ weights / 2


def at_centers(cells: int) -> np.ndarray:
    return _density(centers(0, 1, cells))


def egg_weights(cells: int) -> np.ndarray:
    """E from u at the centres: the midpoint rule, with Euler and Maclaurin's term at x = 1."""
    weights = np.ones(cells)
    weights[-3:] += np.array([1, -3, 2]) / 24
    return weights * fecundity(centers(0, 1, cells)) / cells


def _density(x: np.ndarray) -> np.ndarray:
    return _birth_history()(END - _age(x)) * _survival(x) / growth(x)


def _age(x: Any) -> Any:
    return -2 * np.log(1 - x / 2)


def _survival(x: np.ndarray) -> np.ndarray:
    """exp(−∫ mortality / growth), from birth to the size x."""
    return np.exp(_age(x) - 3 * x)


@cache
def _birth_history(ages: int = 4000) -> CubicSpline:
    """Births against time, by the trapezoidal rule. The first cohort was born before t = 0."""
    age, step = np.linspace(_age(1), 0, ages + 1), _age(1) / ages
    x = 2 - 2 * np.exp(-age / 2)
    eggs = step * fecundity(x) * _survival(x)  # the newborn lay none
    eggs[0] /= 2
    born = np.append(cohort(x) * growth(x) / _survival(x), np.empty(int(END / step) + 2))
    for now in range(ages + 1, born.size):
        born[now] = births(eggs[:-1] @ born[now - ages : now])
    return CubicSpline(step * (np.arange(born.size) - ages), born)


CASE = Case("size_structured", __name__, 1e-4, exact, problem, "pympdata", {"defaults": 10})
