"""Finds a flaw in `exact` that is smaller than the errors of the levels.

A flaw of 1% hides in an error of 5%. It shows in the count and the mean, which converge sooner,
and on finer grids, which cost little where the problem is small.
"""

from collections.abc import Iterator

import numpy as np

from fvphase.problem.averaging import along
from fvphase.problem.regridding import merged
from fvphase.run.options import DEFAULT_RTOL
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import Reference, sum_by_time

NOTICEABLE = 1e-3  # less is what cutting off a closed form's tails at the grid's ends may do


def flaw_in_exact(levels: Levels, reference: Reference, finest: int) -> str | None:
    """How the limit of the runs differs from `exact`, if by more than they can still change."""
    scheme, rtol = levels.options["scheme"], DEFAULT_RTOL
    if scheme == "upwind" or levels.options["rtol"] > rtol:  # too blunt, and all have one limit
        levels = levels.with_options(scheme="muscl" if scheme == "upwind" else scheme, rtol=rtol)
    last = levels.affordable(max(finest, 2))
    shape = levels[0].shape
    exact = merged(reference.counts, shape)
    residuals = np.array([merged(levels[k], shape) - exact for k in range(last - 2, last + 1)])
    for what, measured in _measures(levels, exact, residuals):
        before, change = map(reference.relative, np.diff(measured, axis=0))
        # Twice the geometric series of further changes, and no less in case one is small by luck.
        slowness = 2 / max(before / change - 1, 0.15) if change else 0
        to_come = max(3, slowness) * max(change, before / 4)
        gap = reference.relative(measured[-1])
        if gap > to_come + NOTICEABLE + reference.noise:
            return f"finer grids converge to {what.format(100 * gap)}"
    return None


def _measures(
    levels: Levels, exact: np.ndarray, residuals: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Views of the residuals, shaped (level, time, *grid), each with the words for its size."""
    grid = levels.problem.grid
    moving = tuple(k - len(grid) for k, name in enumerate(grid) if name in levels.moving)
    yield "a count that is off by {:.2g}%", residuals.sum(axis=moving)
    shares = np.array([np.abs(counts) / (np.abs(counts).sum() or 1) for counts in exact])
    for k, (name, axis) in enumerate(grid.items()):
        if name in levels.moving:
            x, widths = (along(values, k + 1, exact.ndim) for values in (axis.centers, axis.widths))
            offset = x - along(sum_by_time(shares * x), 0, exact.ndim)
            spread = np.sqrt(sum_by_time(shares * (offset**2 + widths**2)))
            offset = offset / along(np.where(spread > 0, spread, np.inf), 0, exact.ndim)
            words = f"a mean of {name} that is off by {{:.2g}}% of its spread"
            yield words, (residuals * offset).sum(axis=moving)
    yield "a u that is off by {:.2g}%", residuals
