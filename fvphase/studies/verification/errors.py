"""The errors of the density and of the curves, level by level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fvphase.problem.regridding import merged
from fvphase.refinement.extrapolation import extrapolate
from fvphase.refinement.grids import PARTS, parameter_axes, subdivided
from fvphase.refinement.measures import curve_scales, relative
from fvphase.refinement.parameter_sums import MIDPOINT_SHARE
from fvphase.run.options import LEAST_RTOL
from fvphase.studies.verification.levels import Levels, Run
from fvphase.studies.verification.references import EXACT, REFINEMENT, Reference
from fvphase.studies.verification.spikes import cumulative_distance, moving_dimensions, one_cell

SHORTER_STEPS = 1.7  # the least growth in steps between levels, if the cells set their length
TRIFLING = 1e-5


@dataclass(frozen=True)
class SharedError:
    """One that every level makes alike."""

    cause: str
    remedy: str
    density: float
    curves: dict[str, float]
    change: np.ndarray  # that removes it from the counts


class Errors:
    def __init__(self, levels: Levels, reference: Reference, count: int) -> None:
        self._levels, self._reference, self._count = levels, reference, count
        # It takes three runs to extrapolate, and finer grids as a reference have one to spare.
        runs = [levels[k] for k in range(max(count + (reference.name == REFINEMENT), 3))]
        self._runs = runs
        self.curve_scales = self._scales(runs[0], runs[-1])
        self.shared = list(self._shared())
        changes = [_curve_distances(*pair, self.curve_scales) for pair in pairwise(runs)]
        self._curve_changes = {
            name: np.array([each[name] for each in changes]) for name in self.curve_scales
        }
        # A slow drift of the count can hide under the larger errors of the cells.
        counts = [run.counts.sum(axis=moving_dimensions(levels)) for run in runs]
        count_changes = np.array([reference.relative(each) for each in np.diff(counts, axis=0)])
        self.changes = {**self._curve_changes, "the count in the cells": count_changes}

    def of_cells(self) -> np.ndarray:
        """In the L1 norm."""
        reference, shape = self._reference, self._runs[0].counts.shape
        counts = [run.counts for run in self._runs]
        if not self._levels.in_own_cells:
            counts = [merged(each, shape) for each in counts]
        errors = np.array([reference.distance(c, reference.counts) for c in counts[: self._count]])
        if reference.name == REFINEMENT:
            changes = np.array([reference.distance(*pair) for pair in pairwise(counts)])
            errors = np.maximum(errors, changes / (1 - _ratio(changes)))
        # The exact solution makes none of the shared errors, so its distance holds them already.
        if reference.name == EXACT:
            return errors
        return errors + sum(shared.density for shared in self.shared)

    def of_cumulative_count(self) -> np.ndarray:
        reference, counts = self._reference, [run.counts for run in self._runs]
        dimensions = moving_dimensions(self._levels)

        def distance(first: np.ndarray, second: np.ndarray) -> float:
            return cumulative_distance(first, second, dimensions, reference.scale)

        errors = np.array([distance(each, reference.counts) for each in counts[: self._count]])
        if reference.name != REFINEMENT:
            return errors
        changes = np.array([distance(*pair) for pair in pairwise(counts)])
        cell = one_cell(counts[-1].shape, dimensions)
        if changes[-1] <= 2 * cell:  # the spikes only hop between cells, and form no series
            return errors + min(changes[-1], cell)
        return errors + changes[-1] * _ratio(changes) / (1 - _ratio(changes))

    def of_curves(self) -> dict[str, np.ndarray]:
        to_finest = [_curve_distances(run, self._runs[-1], self.curve_scales) for run in self._runs]
        return {
            name: np.array([each[name] for each in to_finest[: self._count]])
            + extrapolate((1, 2, 4), changes[-2:].tolist(), self._levels.options["scheme"]).error
            + sum(shared.curves[name] for shared in self.shared)
            for name, changes in self._curve_changes.items()
        }

    def _scales(self, run: Run, better: Run) -> dict[str, np.ndarray]:
        gaps = {name: curve - better.curves[name] for name, curve in run.curves.items()}
        result = self._levels.own_result.assign({n: ("t", c) for n, c in better.curves.items()})
        return curve_scales(self._levels.problem, self._levels.density, result, gaps)

    def _shared(self) -> Iterator[SharedError]:
        levels, problem = self._levels, self._levels.problem
        for name in parameter_axes(problem):
            try:
                finer = levels.run(subdivided(problem, name))
            except (LookupError, TypeError, ValueError):
                continue  # a list of kinds, whose functions take no values in between
            middles = np.arange(PARTS // 2, PARTS * problem.grid[name].cells, PARTS)
            counts = PARTS * finer.counts.take(middles, 1 + list(problem.grid).index(name))
            yield self._shared_error(
                replace(finer, counts=counts),
                MIDPOINT_SHARE,
                f"summing over the cells of {name}",
                f"Use more cells along {name}.",
            )
        if self._runs[-1].steps < SHORTER_STEPS * self._runs[-2].steps:
            # If the cells shorten the steps at all, only the finest level shows what is left.
            finest = len(self._runs) - 1
            error = self._in_time(finest if self._runs[-1].steps > 1.1 * self._runs[0].steps else 0)
            # More steps also change the error of the cells, most of all on the coarsest level.
            yield error if error.density < TRIFLING else self._in_time(finest)

    def _in_time(self, level: int) -> SharedError:
        levels, rtol = self._levels, self._levels.options["rtol"]
        tighter = levels.run(levels.problem_at(level), rtol=max(rtol / 100, LEAST_RTOL))
        cause = f"the tolerance in time, rtol={rtol:g}"
        return self._shared_error(tighter, 1, cause, "Lower rtol.", level)

    def _shared_error(
        self, better: Run, share: float, cause: str, remedy: str, level: int = 0
    ) -> SharedError:
        run = self._runs[level]
        distances = _curve_distances(run, better, self._scales(run, better))
        curves = {name: size / share for name, size in distances.items()}
        density = self._reference.distance(run.counts, better.counts) / share
        return SharedError(cause, remedy, density, curves, (better.counts - run.counts) / share)


def _curve_distances(first: Run, second: Run, scales: dict[str, np.ndarray]) -> dict[str, float]:
    return {
        name: relative(np.abs(first.curves[name] - second.curves[name]), scale)
        for name, scale in scales.items()
    }


def _ratio(changes: np.ndarray) -> float:
    """Of the geometric series that the changes to come form, of order 1/2 at the least."""
    ratio = (changes[-1] / changes[0]) ** (1 / (changes.size - 1)) if changes[0] else 1
    return float(min(ratio, 2**-0.5))


def orders(errors: np.ndarray) -> np.ndarray:
    """Each level's order against the one before it. NaN where an error is 0."""
    logarithms = np.log2(np.where(errors > 0, errors, np.nan))
    return -np.diff(logarithms, prepend=np.nan)
