"""What `verify` compares the levels with, and how far that can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from fvphase.errors import ModelError, SolverError, holding_warnings
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.regridding import merged, volumes
from fvphase.studies.ensembles.ensemble import ensemble
from fvphase.studies.ensembles.individuals import integrals_behind
from fvphase.studies.verification.levels import Levels

NOISIEST_ENSEMBLE = 2e-2
# How far the true size of an error may exceed the change that a finer run shows.
NOISE_MARGIN, MIDPOINT_MARGIN = 1.5, 2.0


@dataclass
class Reference:
    name: str  # "exact", "ensemble" or "refinement"
    counts: np.ndarray  # in the cells of one of the levels
    least_scale: np.ndarray
    noise: float = 0.0  # a relative distance that no refinement of the moving axes removes
    noise_source: str = ""

    @property
    def scale(self) -> np.ndarray:
        """What a difference is relative to, at each time."""
        return np.maximum(sum_by_time(np.abs(self.counts)), self.least_scale)

    def relative(self, differences: np.ndarray) -> float:
        """The L1 norm of differences of counts, at the time when it is relatively largest."""
        sizes = sum_by_time(np.abs(differences))
        scale = np.where(self.scale > 0, self.scale, sizes)
        return float(np.max(sizes / np.where(sizes == 0, 1, scale)))

    def distance(self, *runs: np.ndarray, shape: tuple[int, ...] | None = None) -> float:
        """Between two runs, or from one to the reference, in the cells of the coarser."""
        first, second = (*runs, self.counts)[:2]
        shape = shape or min(first.shape, second.shape)
        return self.relative(merged(first, shape) - merged(second, shape))


def sum_by_time(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).sum(axis=1)


def best_reference(levels: Levels, finest: int) -> Reference:
    if levels.problem._exact is not None:
        return _exact(levels, finest)
    return _ensemble(levels, finest) or Reference(
        "refinement", levels[finest + 1], levels.least_scale
    )


def _exact(levels: Levels, finest: int) -> Reference:
    grid = levels.grid(finest)
    averages = np.array([levels.exact(grid, t) for t in levels.times])
    if not np.isfinite(averages).all():
        time, *cell = index = np.argwhere(~np.isfinite(averages))[0]
        where = [f"{name} = {grid[name].centers[i]:g}" for name, i in zip(grid, cell, strict=True)]
        raise ModelError(
            f"The exact solution is {averages[tuple(index)]} near {', '.join(where)} at "
            f"t = {levels.times[time]:g}. Make it finite everywhere, and 0 where u is empty."
        )
    reference = Reference("exact", averages * volumes(grid), levels.least_scale)
    summed = _summed_parameter_axes(levels)
    reference.noise = MIDPOINT_MARGIN * sum(_midpoint_error(levels, reference, a) for a in summed)
    reference.noise_source = f"the error of summing over the cells of {', '.join(summed)}"
    return reference


def _summed_parameter_axes(levels: Levels) -> list[str]:
    """The parameter axes that an integral or a window sums over, and so feeds back into u."""
    problem, terms = levels.problem, levels.problem._terms
    used = {name for term in terms.acting_on_density() for name in term.names}
    odes = terms.odes.values() if used & {*terms.odes, *terms.integrals} else ()
    coupled = integrals_behind(problem, [*terms.acting_on_density(), *odes])
    windows = [window for name, window in problem.model.windows.items() if name in used]
    return [
        name
        for name in problem.grid
        if name not in levels.moving and (coupled or any(name in w.reach for w in windows))
    ]


def _midpoint_error(levels: Levels, reference: Reference, name: str) -> float:
    """How much u changes when each cell of a parameter axis is three, about the same centre."""
    grid = levels.problem.grid
    axis = grid[name]
    thirds = axis.edges[:-1, None] + axis.widths[:, None] * np.arange(3) / 3
    finer = Grid(**{**grid, name: Axis.from_edges([*thirds.flat, axis.edges[-1]])})
    result = levels.solve_on(finer).isel({name: slice(1, None, 3)})
    return reference.distance(levels.counts_in(result, grid), levels[0])


def _ensemble(levels: Levels, finest: int) -> Reference | None:
    """None if the model has no ensemble, or none that is quiet enough to judge by."""
    # Where several axes move, the ensemble is only quiet in cells that hold many individuals.
    quiet = len(levels.moving) <= 1
    grid = levels.grid(finest if quiet and levels.in_own_cells else 0)
    problem = levels.problem_on(grid).replace(times=[levels.problem.times[0], *levels.times])
    try:
        with holding_warnings() as doubts:
            usual = ensemble(problem)
            if doubts:
                return None
            other = ensemble(problem, size=math.ceil(usual.attrs["size"] * (1 / 4 if quiet else 4)))
    except (ModelError, SolverError):
        return None
    pair = (usual, other) if quiet else (other, usual)
    counts, rougher = (result.u.values[1:] * volumes(grid) for result in pair)
    reference = Reference("ensemble", counts, levels.least_scale)
    reference.noise = NOISE_MARGIN * reference.distance(rougher)
    reference.noise_source = "the ensemble's own noise"
    return reference if reference.noise <= NOISIEST_ENSEMBLE else None
