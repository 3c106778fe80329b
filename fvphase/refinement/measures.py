"""What the error of a density or of a curve is relative to."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from fvphase.problem.densities import density_names
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import centers, initial_density, volumes

# A relative error means nothing once the grid has emptied or a curve has died away. So a scale
# stays above these shares of what has left, of what there was, and of the curve's largest value.
SHARE_OF_OUTFLOW, SHARE_OF_START, SHARE_OF_PEAK = 1e-2, 1e-6, 1e-2
CANCELLED = 1e-3  # an integral under this share of ∫|integrand| is zero by symmetry
UNSETTLED = 0.1  # only a curve that differs this much between grids is suspected of that
FLOWS = ("inflow", "outflow", "produced")


def curve_names(problem: Problem) -> list[str]:
    return [*problem.model.integrals, *problem._terms.outflows, *problem.model.odes, "total"]


def sum_by_time(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).sum(axis=1)


def relative(sizes: np.ndarray, scale: np.ndarray | float) -> float:
    """The largest of the sizes over their scales. Anything is all of nothing."""
    scale = np.where(scale > 0, scale, sizes)
    return float(np.max(sizes / np.where(sizes == 0, 1, scale)))


def least_count(result: xr.Dataset) -> np.ndarray:
    """By time, the least that the error of a density is relative to, from its own ledger."""
    outflow, total = (np.abs(result.variables[name].values) for name in ("outflow", "total"))
    return np.maximum(SHARE_OF_OUTFLOW * outflow, SHARE_OF_START * np.maximum.accumulate(total))


def curve_scales(
    problem: Problem, density: str, result: xr.Dataset, differences: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """By time, what these differences are relative to. The result has one density's ledger."""
    scales = {}
    cancelled: dict[str, float] = {}
    count = np.abs(result.variables["total"].values).max()
    for name, difference in differences.items():
        curve = result.variables[name].values
        peak = np.abs(curve).max()
        least = peak if curve.min() < 0 < curve.max() else SHARE_OF_PEAK * peak
        if name in FLOWS:
            least = max(peak, count)
        elif np.abs(difference).max() > UNSETTLED * peak:
            uncancelled = _uncancelled(problem, density, result, name, cancelled)
            if peak < CANCELLED * uncancelled:
                least = cancelled[name] = uncancelled
        scales[name] = np.maximum(np.abs(curve), least)
    return scales


def _uncancelled(
    problem: Problem, density: str, result: xr.Dataset, name: str, cancelled: Mapping[str, float]
) -> float:
    """The size that a curve would have if the parts of the integrals did not cancel."""
    grid, terms, times = problem.grid, problem._terms, result.variables["t"].values
    is_kept = all(each in result for each in density_names(problem.model))
    output = -1 if is_kept else 0
    values = {
        **problem.model.parameters,
        **centers(grid),
        **{str(each): result.variables[each].values[output] for each in ("t", *result)},
    }
    if name in terms.odes:
        shifted = {each: values[each] + size for each, size in cancelled.items()}
        rate = terms.odes[name].at(values | shifted) - terms.odes[name].at(values)
        return float(np.nan_to_num(abs(rate) * (times[-1] - times[0]), posinf=0))
    for each in () if is_kept else density_names(problem.model):
        values[each] = initial_density(problem, each, grid, moving_axes(problem.model))
    integrand = values[density]
    if function := terms.integrals.get(name):
        if not terms.windows.keys().isdisjoint(function.names):
            return 0.0  # the window is not at hand, so the curve is held to its own size
        integrand = function.over(values | {"u": values[function.density]})
    return float(np.nan_to_num(np.sum(np.abs(integrand) * volumes(grid)), posinf=0))
