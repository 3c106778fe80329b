"""What `verify` compares the levels with, and how far that can be trusted."""

import math
from dataclasses import dataclass, field

import numpy as np

from fvphase.errors import ModelError
from fvphase.problem.grid import Grid
from fvphase.problem.regridding import merged, volumes
from fvphase.problem.terms import whose
from fvphase.refinement.grids import scaled
from fvphase.refinement.measures import relative, sum_by_time
from fvphase.studies.verification.affordable_ensembles import two_ensembles
from fvphase.studies.verification.levels import Levels, counts_in
from fvphase.studies.verification.spikes import gathers_into_spikes

EXACT, ENSEMBLE, REFINEMENT = "exact", "ensemble", "refinement"
CALLED = {EXACT: "the exact solution", ENSEMBLE: "the ensemble", REFINEMENT: "finer grids"}
NOISIEST_ENSEMBLE = 2e-3
NOISE_MARGIN = 1.5  # how far the ensemble's error may exceed its change with another size
LOST_COUNT, CLOSER_LOOK, MOST_CELLS_OF_EXACT = 1e-4, 8, 2**18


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
    problem, run = levels.problem_at(finest), levels[finest].counts
    counts, factor = _exact_counts(levels, problem.grid), CLOSER_LOOK
    # A spike can lie between the points at which `exact` is averaged over a cell.
    while (
        relative(np.abs(sum_by_time(counts - run)), sum_by_time(np.abs(run))) > LOST_COUNT
        and math.prod(problem.grid.shape) * factor ** len(levels.moving) <= MOST_CELLS_OF_EXACT
        and gathers_into_spikes(levels, max(finest, 2))
    ):
        counts = merged(_exact_counts(levels, scaled(problem, factor).grid), run.shape)
        factor *= CLOSER_LOOK
    return Reference(EXACT, counts, levels.least_scale)


def _exact_counts(levels: Levels, grid: Grid) -> np.ndarray:
    averages = np.array([levels.exact(levels.density, grid, t) for t in levels.times])
    if not np.isfinite(averages).all():
        time, *cell = index = np.argwhere(~np.isfinite(averages))[0]
        where = [f"{name} = {grid[name].centers[i]:g}" for name, i in zip(grid, cell, strict=True)]
        raise ModelError(
            f"The exact solution{whose(levels.density)} is {averages[tuple(index)]} near "
            f"{', '.join(where)} at t = {levels.times[time]:g}. Make it finite everywhere, and 0 "
            f"where {levels.density} is empty."
        )
    return averages * volumes(grid)


def _ensemble(levels: Levels, finest: int) -> Reference | None:
    """None if the model has no ensemble, or none that is quiet and quick enough to judge by."""
    # Where several axes move, the ensemble is only quiet in cells that hold many individuals.
    quiet = len(levels.moving) <= 1
    problem = levels.problem_at(finest if quiet and levels.in_own_cells else 0)
    problem = problem.replace(times=[problem.times[0], *levels.times])
    if not (pair := levels.once(ENSEMBLE, lambda: two_ensembles(problem, quiet))):
        return None
    counts, rougher = (counts_in(r, levels.density, problem.grid, slice(1, None)) for r in pair)
    noise = NOISE_MARGIN * Reference(ENSEMBLE, counts, levels.least_scale).distance(counts, rougher)
    if noise > NOISIEST_ENSEMBLE:
        return None
    # Its integrals are left out: one such as ∫ u² is no better than a run's.
    odes = {name: pair[0][name].values[1:] for name in problem.model.odes}
    return Reference(ENSEMBLE, counts, levels.least_scale, noise, odes)
