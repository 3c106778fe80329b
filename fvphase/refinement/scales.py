"""What the error of a density or of a curve is relative to, at each time.

A relative error means nothing once the grid has emptied or a curve has died away, so each scale
has a floor. The floors are part of the definition of the error, which docs/verification.md gives.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvphase.problem.densities import density_names
from fvphase.problem.model import moving_axes
from fvphase.problem.regridding import centers, initial_density, volumes
from fvphase.refinement.model_queries import integrand, ode_rate
from fvphase.refinement.study import GridRun

FLOWS = ("inflow", "outflow", "produced")  # the curves of the ledger, besides the total

FRACTION_OF_OUTFLOW = 1e-2  # of the count that has left: a floor for a density
FRACTION_OF_LARGEST_COUNT = 1e-6  # so far: a floor for a density that dies out in place
FRACTION_OF_PEAK = 1e-2  # of its largest value: the floor for a curve that keeps its sign
# A curve that is zero by symmetry holds only noise, which no grid makes relatively small. A curve
# is taken for such if it differs between grids by over NOISY of its largest value, and that value
# is under CANCELLED of what it would be if nothing cancelled.
NOISY = 0.1
CANCELLED = 1e-3


def count_floor(curves: Mapping[str, np.ndarray]) -> np.ndarray:
    """The least scale of a density, from its ledger. Above that, the scale is its L1 norm."""
    largest_count = np.maximum.accumulate(np.abs(curves["total"]))
    return np.maximum(
        FRACTION_OF_OUTFLOW * np.abs(curves["outflow"]), FRACTION_OF_LARGEST_COUNT * largest_count
    )


def curve_scales(
    run: GridRun, density: str, differences: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """For each curve, the magnitude of its values in `run`, but at least its floor.

    `differences` holds each curve's difference from another run, with integrals before ODEs.
    """
    curves = run.curves(density)
    scales = {}
    cancelled: dict[str, float] = {}  # the scales of the curves that are zero by symmetry
    for name, difference in differences.items():
        curve = curves[name]
        peak = np.abs(curve).max()
        changes_sign = curve.min() < 0 < curve.max()
        floor = peak if changes_sign else FRACTION_OF_PEAK * peak
        if name in FLOWS:
            floor = max(peak, np.abs(curves["total"]).max())
        elif np.abs(difference).max() > NOISY * peak:
            uncancelled = _size_without_cancellation(run, density, name, cancelled)
            if peak < CANCELLED * uncancelled:
                cancelled[name] = uncancelled
                floor = uncancelled
        scales[name] = np.maximum(np.abs(curve), floor)
    return scales


def _size_without_cancellation(
    run: GridRun, density: str, name: str, cancelled: Mapping[str, float]
) -> float:
    """For an integral, ∫ |integrand|. For an ODE variable, how far such integrals would move it."""
    problem = run.problem
    values = _one_state(run, density)
    if name in problem.model.odes:
        shifted = {each: values[each] + size for each, size in cancelled.items()}
        rate = ode_rate(problem, name, values | shifted) - ode_rate(problem, name, values)
        times = run.result.variables["t"].values
        size = abs(rate) * (times[-1] - times[0])
    else:
        is_integral = name in problem.model.integrals
        summed = integrand(problem, name, values) if is_integral else values[density]
        if summed is None:
            return 0.0
        size = np.sum(np.abs(summed) * volumes(problem.grid))
    return float(np.nan_to_num(size, posinf=0))


def _one_state(run: GridRun, density: str) -> dict[str, Any]:
    """The arguments of the model's functions at the end, or at the start if u was not kept."""
    problem = run.problem
    densities = density_names(problem.model)
    if all(name in run.fields for name in densities):
        output = -1
        fields = {name: run.fields[name][-1] for name in densities}
    else:
        output = 0
        moving = moving_axes(problem.model)
        fields = {name: initial_density(problem, name, problem.grid, moving) for name in densities}
    curves = {name: curve[output] for name, curve in run.curves(density).items()}
    return {**problem.model.parameters, **centers(problem.grid), **curves, **fields}
