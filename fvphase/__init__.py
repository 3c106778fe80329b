"""Evolve a distribution through a phase space: ∂u/∂t + ∇·(u v) = source + ∇·(D ∇u)."""

from fvphase.errors import DataError, DomainWarning, ModelError, SolverError
from fvphase.problem.boundaries import Inflow, Value
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.model import Model
from fvphase.problem.problem import Problem
from fvphase.problem.window import Window
from fvphase.version import __version__

__all__ = [
    "Axis",
    "DataError",
    "DomainWarning",
    "Grid",
    "Inflow",
    "Model",
    "ModelError",
    "Problem",
    "SolverError",
    "Value",
    "Window",
    "__version__",
]
