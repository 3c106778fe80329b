"""Kramers' equation for a damped spring: x′ = v and v′ = −x − v, with D = 1 along v.

A normal density stays normal, with moments that obey linear ODEs.
"""

import numpy as np
from scipy.linalg import expm

import fvphase as fv

from ...case import Case
from ...tools.cells import centers

REACH, END = 6, 2.0
MODEL = fv.Model(
    velocity={"x": lambda v: v, "v": lambda x, v: -x - v},
    diffusion={"v": 1},
    boundary={"x": "open", "v": "open"},
)


def density(t: float, x: np.ndarray, v: np.ndarray) -> np.ndarray:
    flow = expm(t * np.array([[0, 1], [-1, -1]]))
    covariance = np.eye(2) - 0.75 * flow @ flow.T
    (a, b), (_, c) = np.linalg.inv(covariance)
    x, v = x - 2 * flow[0, 0], v - 2 * flow[1, 0]
    spread = a * x**2 + 2 * b * x * v + c * v**2
    return np.exp(-spread / 2) / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))


def at_centers(t: float, cells: int) -> np.ndarray:
    x = centers(-REACH, REACH, cells)
    return density(t, x[:, None], x)


def averages(cells: int, t: float = END) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(4)
    x = centers(-REACH, REACH, cells)[:, None] + nodes * REACH / cells
    return np.einsum("iajb,a,b->ij", density(t, x[..., None, None], x), weights, weights) / 4


def problem(cells: int) -> fv.Problem:
    grid = fv.Grid(x=fv.Axis(-REACH, REACH, cells), v=fv.Axis(-REACH, REACH, cells))
    return fv.Problem(MODEL, grid, initial=averages(cells, 0), times=[0, END])


CASE = Case("kramers", __name__, 1e-3, averages, problem, "py_pde")
