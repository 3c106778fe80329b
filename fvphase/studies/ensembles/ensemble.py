"""A problem solved as the large ODE system that it stands for, with no part of the engine."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from fvphase.errors import SolverError
from fvphase.problem import checks
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.results.dataset import build_dataset, output_sizes, variable_names
from fvphase.studies.ensembles.integrator import Integrator
from fvphase.studies.ensembles.system import EnsembleSystem


def ensemble(problem: Problem, *, size: int | None = None) -> xr.Dataset:
    """Follow weighted individuals with SciPy, and lay them out like a result.

    It uses no part of the engine. Individuals start on a lattice over the occupied part of the
    grid, with a line of them at each centre of the parameter axes.

    A model that is no ODE system of a fixed set of individuals is a `ModelError`: one with a flux,
    diffusion, a window, an event, a velocity that depends on a density, a source that is not
    proportional to `u`, or an end that is not open, closed or periodic. Several densities may act
    on each other only through integrals and ODE variables. An integrand such as u² is taken from
    the cell averages, at second order, and no term may use it. Stiff ODEs are a `SolverError`.

    Pulses in time and thresholds along an axis are followed. A velocity or source that jumps along
    an axis leaves about 1% of noise, and a zone that is too narrow to follow gets a warning.

    Args:
        problem: What to solve.
        size: About how many individuals to follow, over all densities. By default 32,768, but at
            most 4,096 on a line where one axis moves (16,384 if the source takes `t` and jumps
            along it), and at least one for each occupied cell.

    Examples:
        >>> grid = fv.Grid(x=fv.Axis(0, 12, 120))
        >>> start = lambda x: np.exp(-((x - 4) ** 2))
        >>> problem = fv.Problem(fv.Model({"x": 1}), grid, initial=start, times=[0, 2])
        >>> fv.ensemble(problem).fv.mean("x").values.round(3)
        array([4., 6.])
    """
    checks.instance(problem, Problem, "The problem")
    if size is not None:
        size = checks.positive_integer(size, "size")
    return watched_ensemble(problem, size, lambda unknowns: None)


def watched_ensemble(
    problem: Problem, size: int | None, watch: Callable[[int], None]
) -> xr.Dataset:
    """`ensemble`, which calls `watch` with the number of unknowns before each trial step.

    `watch` may raise an exception to stop the run.
    """
    times = problem.times
    shape = problem.grid.shape
    require_memory(
        8 * times.size * math.prod(shape) * len(problem._terms.densities),
        f"u at {times.size:,} times on {math.prod(shape):,} cells",
        "Use fewer times or fewer cells.",
    )
    integrator = Integrator(EnsembleSystem(problem, size), watch)
    variables = {
        name: np.zeros((times.size, *output_sizes(problem, name).values()))
        for name in variable_names(problem)
    }

    def result(count: int) -> xr.Dataset:
        stored = {name: values[:count] for name, values in variables.items()}
        has_source = [own.source is not None for own in problem._terms.densities]
        gained = stored["total"] - variables["total"][0] + stored["outflow"]
        stored["produced"] = np.where(has_source, gained, 0.0)
        attributes = {
            "size": integrator.system.size,
            "steps": integrator.steps,
            "rtol": integrator.tolerance,
        }
        return build_dataset(problem, times[:count], stored, {"scheme": "ensemble", **attributes})

    for index, time in enumerate(times):
        try:
            with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
                integrator.advance_to(time)
                outputs = integrator.system.outputs(time, integrator.y)
        except SolverError as error:
            raise SolverError(str(error), result(index)) from None
        outputs["outflow"] = [each.outflow for each in integrator.system.populations]
        for name, value in outputs.items():
            variables[name][index : index + 1] = value
    return result(times.size)
