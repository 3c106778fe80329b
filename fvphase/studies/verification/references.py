"""What `verify` compares the levels with, and how far that can be trusted."""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, SolverError, holding_warnings
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import merged, volumes
from fvphase.problem.terms import whose
from fvphase.refinement.measures import relative, sum_by_time
from fvphase.studies.ensembles.ensemble import ensemble
from fvphase.studies.verification.levels import Levels, counts_in

EXACT, ENSEMBLE, REFINEMENT = "exact", "ensemble", "refinement"
CALLED = {EXACT: "the exact solution", ENSEMBLE: "the ensemble", REFINEMENT: "finer grids"}
NOISIEST_ENSEMBLE = 2e-3
NOISE_MARGIN = 1.5  # how far the ensemble's error may exceed its change with another size


@dataclass(frozen=True)
class Reference:
    name: str
    counts: np.ndarray  # in the cells of one of the levels
    least_scale: np.ndarray
    noise: float = 0.0  # its own relative error
    odes: dict[str, np.ndarray] = field(default_factory=dict)  # at the compared times

    @property
    def scale(self) -> np.ndarray:
        """What a difference is relative to, at each time."""
        return np.maximum(sum_by_time(np.abs(self.counts)), self.least_scale)

    def relative(self, differences: np.ndarray) -> float:
        """The L1 norm of differences of counts, at the time when it is relatively largest."""
        return relative(sum_by_time(np.abs(differences)), self.scale)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Between the counts of two runs, in the cells of the coarser."""
        shape = min(first.shape, second.shape)
        return self.relative(merged(first, shape) - merged(second, shape))


def best_reference(levels: Levels, finest: int) -> Reference:
    if levels.density in levels.problem._exact:
        return _exact(levels, finest)
    return _ensemble(levels, finest) or Reference(
        REFINEMENT, levels[finest + 1].counts, levels.least_scale
    )


def _exact(levels: Levels, finest: int) -> Reference:
    grid = levels.problem_at(finest).grid
    averages = np.array([levels.exact(levels.density, grid, t) for t in levels.times])
    if not np.isfinite(averages).all():
        time, *cell = index = np.argwhere(~np.isfinite(averages))[0]
        where = [f"{name} = {grid[name].centers[i]:g}" for name, i in zip(grid, cell, strict=True)]
        raise ModelError(
            f"The exact solution{whose(levels.density)} is {averages[tuple(index)]} near "
            f"{', '.join(where)} at t = {levels.times[time]:g}. Make it finite everywhere, and 0 "
            f"where {levels.density} is empty."
        )
    counts = averages * volumes(grid)
    return Reference(EXACT, counts, levels.least_scale)


def _ensemble(levels: Levels, finest: int) -> Reference | None:
    """None if the model has no ensemble, or none that is quiet enough to judge by."""
    # Where several axes move, the ensemble is only quiet in cells that hold many individuals.
    quiet = len(levels.moving) <= 1
    problem = levels.problem_at(finest if quiet and levels.in_own_cells else 0)
    problem = problem.replace(times=[problem.times[0], *levels.times])
    if not (pair := levels.once(ENSEMBLE, lambda: _two_ensembles(problem, quiet))):
        return None
    counts, rougher = (counts_in(r, levels.density, problem.grid, slice(1, None)) for r in pair)
    noise = NOISE_MARGIN * Reference(ENSEMBLE, counts, levels.least_scale).distance(counts, rougher)
    if noise > NOISIEST_ENSEMBLE:
        return None
    # Its integrals are left out: one such as ∫ u² is no better than a run's.
    odes = {name: pair[0][name].values[1:] for name in problem.model.odes}
    return Reference(ENSEMBLE, counts, levels.least_scale, noise, odes)


def _two_ensembles(problem: Problem, quiet: bool) -> tuple[xr.Dataset, xr.Dataset] | None:
    """The larger, and the smaller."""
    try:
        with holding_warnings() as doubts:
            usual = ensemble(problem)
            if doubts:
                return None
            other = ensemble(problem, size=math.ceil(usual.attrs["size"] * (1 / 4 if quiet else 4)))
    except (ModelError, SolverError):
        return None
    return (usual, other) if quiet else (other, usual)
