"""What `verify` compares the levels with, and how far that can be trusted."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from fvphase.errors import ModelError
from fvphase.problem.grid import Grid
from fvphase.problem.model import moving_axes
from fvphase.problem.regridding import merged, volumes
from fvphase.problem.terms import whose
from fvphase.refinement.grids import scaled
from fvphase.refinement.norms import l1_by_time, l1_distance, relative_l1, sum_by_time
from fvphase.studies.verification.affordable_ensembles import two_ensembles
from fvphase.studies.verification.criteria import NEGLIGIBLE
from fvphase.studies.verification.levels import Levels, exact_averages
from fvphase.studies.verification.spikes import gathers_into_spikes

EXACT, ENSEMBLE, REFINEMENT = "exact", "ensemble", "refinement"
# In the words of a verdict, from the best reference to the worst.
DESCRIPTIONS = {EXACT: "the exact solution", ENSEMBLE: "the ensemble", REFINEMENT: "finer grids"}
LARGEST_ENSEMBLE_NOISE = 2e-3  # a noisier ensemble would excuse gaps that should fail a run
# To find a spike of `exact`, its cells are cut into so many parts at a time, up to so many cells.
SPIKE_SEARCH_FACTOR = 8
MOST_CELLS_OF_EXACT = 2**18


@dataclass(frozen=True)
class Reference:
    name: str
    counts: np.ndarray  # at the compared times, in the cells of one of the levels
    count_floor: np.ndarray
    noise: float = 0.0  # its own relative error
    odes: dict[str, np.ndarray] = field(default_factory=dict)  # at the compared times

    @cached_property
    def scale(self) -> np.ndarray:
        """What a difference of counts is relative to, at each time."""
        return np.maximum(l1_by_time(self.counts), self.count_floor)


def best_references(densities: list[Levels], finest: int) -> list[Reference]:
    """For each density: `exact`, else the ensemble, else the level after the finest."""
    with_exact = densities[0].problem._exact.keys()
    needs_ensemble = any(levels.density not in with_exact for levels in densities)
    ensembles = _ensembles(densities[0], finest) if needs_ensemble else None
    references = []
    for levels in densities:
        if levels.density in with_exact:
            references.append(_exact(levels, finest))
        elif ensembles and (quiet := _from_ensembles(levels, *ensembles)):
            references.append(quiet)
        else:
            references.append(Reference(REFINEMENT, levels.counts(finest + 1), levels.count_floor))
    return references


def _exact(levels: Levels, finest: int) -> Reference:
    problem = levels.run(finest).problem
    solved = levels.counts(finest)
    counts = _exact_counts(levels, problem.grid)

    def lacks_count() -> bool:
        return relative_l1(sum_by_time(counts - solved), l1_by_time(solved)) > NEGLIGIBLE

    # A spike can lie between the points at which `exact` is averaged over a cell.
    if lacks_count() and gathers_into_spikes(levels, finest):
        cells = math.prod(problem.grid.shape)
        axes = len(moving_axes(problem.model))
        factor = SPIKE_SEARCH_FACTOR
        while lacks_count() and cells * factor**axes <= MOST_CELLS_OF_EXACT:
            counts = merged(_exact_counts(levels, scaled(problem, factor).grid), solved.shape)
            factor *= SPIKE_SEARCH_FACTOR
    return Reference(EXACT, counts, levels.count_floor)


def _exact_counts(levels: Levels, grid: Grid) -> np.ndarray:
    density = levels.density
    averages = np.array([exact_averages(levels.problem, density, grid, t) for t in levels.times])
    if not np.isfinite(averages).all():
        index = tuple(np.argwhere(~np.isfinite(averages))[0])
        time, *cell = index
        where = [f"{name} = {grid[name].centers[i]:g}" for name, i in zip(grid, cell, strict=True)]
        raise ModelError(
            f"The exact solution{whose(density)} is {averages[index]} near {', '.join(where)} at "
            f"t = {levels.times[time]:g}. Make it finite everywhere, and 0 where {density} is "
            "empty."
        )
    return averages * volumes(grid)


def _ensembles(levels: Levels, finest: int) -> tuple[Grid, xr.Dataset, xr.Dataset] | None:
    """A grid, and a larger and a smaller ensemble on it, at the start and the compared times."""
    # With several moving axes, the noise is only low in cells that hold many individuals.
    quiet = len(moving_axes(levels.problem.model)) <= 1
    problem = levels.run(finest if quiet and levels.has_known_start else 0).problem
    pair = two_ensembles(problem.replace(times=[problem.times[0], *levels.times]), quiet)
    return None if pair is None else (problem.grid, *pair)


def _from_ensembles(
    levels: Levels, grid: Grid, larger: xr.Dataset, smaller: xr.Dataset
) -> Reference | None:
    """The larger, unless it is too noisy."""
    counts = larger[levels.density].values[1:] * volumes(grid)
    noisier_counts = smaller[levels.density].values[1:] * volumes(grid)
    scale = Reference(ENSEMBLE, counts, levels.count_floor).scale
    noise = l1_distance(counts, noisier_counts, scale)
    if noise > LARGEST_ENSEMBLE_NOISE:
        return None
    # Its integrals are left out: one such as ∫ u² is no more accurate than a run's.
    odes = {name: larger[name].values[1:] for name in levels.problem.model.odes}
    return Reference(ENSEMBLE, counts, levels.count_floor, noise, odes)
