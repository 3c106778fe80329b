"""Errors that every level makes alike, so that the changes between levels do not show them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fvphase.refinement.grids import parameter_axes
from fvphase.refinement.model_queries import curve_names
from fvphase.refinement.norms import curve_distances, relative_l1
from fvphase.refinement.parameter_axis_error import midpoint_error
from fvphase.refinement.scales import curve_scales
from fvphase.refinement.study import GridRun
from fvphase.run.options import LEAST_RTOL
from fvphase.studies.verification.levels import Levels

# If the cells set the length of the steps, each level has about twice the steps of the last. With
# less than this growth, rtol sets them, and the levels share their error in time.
LEAST_GROWTH_OF_STEPS = 1.7
RTOL_REDUCTION = 100  # leaves so little of the error in time that the change is that error


@dataclass(frozen=True)
class SharedError:
    cause: str
    remedy: str
    in_density: float
    in_curves: dict[str, float]
    correction: np.ndarray  # that would remove it from the counts


def shared_errors(levels: Levels, finest: int, scale: np.ndarray) -> Iterator[SharedError]:
    """Those of the parameter axes and of `rtol`. `scale` is that of the density."""

    def measured(
        run: GridRun, better: GridRun, cause: str, remedy: str, error_per_change: float = 1
    ) -> SharedError:
        density = levels.density
        correction = error_per_change * (better.counts(density) - run.counts(density))
        scales = scales_of_curves(run, better, density)
        changes = curve_distances(run.curves(density), better.curves(density), scales)
        in_curves = {name: error_per_change * change for name, change in changes.items()}
        return SharedError(cause, remedy, relative_l1(correction, scale), in_curves, correction)

    for axis in parameter_axes(levels.problem):
        try:
            subdivided = levels.run(0, subdivide=axis)
        except (LookupError, TypeError, ValueError):
            continue  # the axis lists kinds, and the functions take no values in between
        cause = f"summing over the cells of {axis}"
        remedy = f"Use more cells along {axis}."
        yield measured(levels.run(0), subdivided, cause, remedy, midpoint_error(1))

    if levels.run(finest).steps < LEAST_GROWTH_OF_STEPS * levels.run(finest - 1).steps:
        # More steps also change the error of the cells, and least so on the finest level.
        rtol = levels.options["rtol"]
        tighter = levels.with_options(rtol=max(rtol / RTOL_REDUCTION, LEAST_RTOL))
        cause = f"the tolerance in time, rtol={rtol:g}"
        yield measured(levels.run(finest), tighter.run(finest), cause, "Lower rtol.")


def scales_of_curves(run: GridRun, better: GridRun, density: str) -> dict[str, np.ndarray]:
    """For comparing a run with a better one."""
    curves = run.curves(density)
    better_curves = better.curves(density)
    differences = {name: curves[name] - better_curves[name] for name in curve_names(run.problem)}
    return curve_scales(better, density, differences)
