"""Evolve a distribution through a phase space: ∂u/∂t + ∇·(u v) = source + ∇·(D ∇u)."""

from fvphase.data.counts import from_counts
from fvphase.data.samples import from_samples
from fvphase.data.tables import read_table
from fvphase.errors import DataError, DomainWarning, ModelError, SolverError
from fvphase.problem.boundaries import Inflow, Outflow, Value
from fvphase.problem.deposit import Point
from fvphase.problem.events import Event
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.model import Model
from fvphase.problem.particles import Aggregation, Breakage
from fvphase.problem.problem import Problem
from fvphase.problem.window import Kernel, Window
from fvphase.results import accessor as _accessor  # noqa: F401  (registers Dataset.fv)
from fvphase.resume import resume
from fvphase.solve import Solver, solve
from fvphase.studies.ensembles.ensemble import ensemble
from fvphase.studies.fitting.fit import fit
from fvphase.studies.sweeps.sweep import sweep
from fvphase.studies.verification.verify import verify
from fvphase.version import __version__

__all__ = [
    "Aggregation",
    "Axis",
    "Breakage",
    "DataError",
    "DomainWarning",
    "Event",
    "Grid",
    "Inflow",
    "Kernel",
    "Model",
    "ModelError",
    "Outflow",
    "Point",
    "Problem",
    "Solver",
    "SolverError",
    "Value",
    "Window",
    "__version__",
    "ensemble",
    "fit",
    "from_counts",
    "from_samples",
    "read_table",
    "resume",
    "solve",
    "sweep",
    "verify",
]
