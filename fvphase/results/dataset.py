"""The layout of a result."""

import numbers
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import DataError
from fvphase.problem.boundaries import is_periodic
from fvphase.problem.densities import density_names
from fvphase.problem.grid import Axis
from fvphase.problem.names import BOUNDS_DIMENSION, DENSITY_DIMENSION, LEDGER
from fvphase.problem.problem import Problem
from fvphase.results.assembly import assemble
from fvphase.version import __version__

FORMAT_VERSION = 2  # a model without `densities` needs nothing that format 1 lacks, and keeps to it
PARAMETER_PREFIX = "parameter_"
# An attribute of the axis, and not of the Dataset, so that selections and sweeps keep it.
PERIODIC_ENDS = "periodic_ends"
ESTIMATED_ERROR, REFINEMENT = "estimated_error", "refinement"  # the attributes that accuracy= adds
AT_END = "_at_end"  # a sweep with `until` holds each member's last state under names that end so
LONG_NAMES = {
    "u": "density",
    "total": "count",
    "inflow": "count that has entered",
    "outflow": "count that has left",
    "produced": "count that the source has added",
}
# Coordinates have no missing values, so CF gives them no fill value.
NO_FILL = {"_FillValue": None}


def storable_names(problem: Problem) -> tuple[str, ...]:
    """Every data variable that `keep` can name."""
    return (*variable_names(problem), *problem.model.windows)


def variable_names(problem: Problem) -> tuple[str, ...]:
    """The data variables that a result of this problem holds by default."""
    model = problem.model
    return (*density_names(model), *model.integrals, *problem._terms.outflows, *model.odes, *LEDGER)


def is_on_grid(problem: Problem, name: str) -> bool:
    """Whether a variable has a value in each cell."""
    return name in density_names(problem.model) or name in problem.model.windows


def output_sizes(problem: Problem, name: str) -> dict[str, int]:
    """The dimensions of a variable at one time."""
    if is_on_grid(problem, name):
        return dict(zip(problem.grid, problem.grid.shape, strict=True))
    densities = problem.model.densities
    return {DENSITY_DIMENSION: len(densities)} if densities and name in LEDGER else {}


def has_cells(name: Any, dimensions: Iterable[Any], variables: Container[Any]) -> bool:
    """The same, of a variable in a Dataset or a file that has these `variables`."""
    axes = [axis for axis in dimensions if f"{axis}_width" in variables]
    return bool(axes) and name not in (axes[0], f"{axes[0]}_width", f"{axes[0]}_bounds")


def variables_on_grid(result: xr.Dataset) -> list[str]:
    variables = result.variables
    return [str(n) for n in result.data_vars if has_cells(n, variables[n].dims, variables)]


def build_dataset(
    problem: Problem,
    times: ArrayLike,
    variables: Mapping[str, np.ndarray],
    attributes: Mapping[str, Any],
) -> xr.Dataset:
    """A result from arrays shaped (t, *output_sizes). Nothing is copied."""
    data = {
        name: _variable(
            ("t", *output_sizes(problem, name)),
            values,
            {"long_name": LONG_NAMES.get(name, name)},
        )
        for name, values in variables.items()
    }
    time = _variable(("t",), np.array(times, dtype=float), {"long_name": "time"}, NO_FILL)
    parameters = problem.model.parameters
    return assemble(
        data,
        {"t": time, **_coordinates(problem)},
        {
            "Conventions": "CF-1.11",
            "source": f"fvphase {__version__}",
            "fvphase_version": __version__,
            "format_version": FORMAT_VERSION if problem.model.densities else 1,
            **{PARAMETER_PREFIX + name: value for name, value in parameters.items()},
            **attributes,
        },
    )


def check_format(result: xr.Dataset, label: str) -> None:
    """Refuse what is not a result, or is one that only a later release understands."""
    version = result.attrs.get("format_version")
    if not isinstance(version, numbers.Real) or "fvphase_version" not in result.attrs:
        raise DataError(
            f"{label} is not a result of fvphase: it lacks the attributes format_version and "
            "fvphase_version. Give what solve returned or wrote, with its attributes."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"{label} has format_version {version}, but fvphase {__version__} only reads "
            f"format_version 1 to {FORMAT_VERSION}. Upgrade fvphase."
        )


def stored_units(axis: Axis) -> str | None:
    """xarray takes "days since infection" for a date, and fails to open the file."""
    return axis.units and axis.units.replace("since", "after")


def _variable(dims: Any, values: np.ndarray, attributes: Any, encoding: Any = None) -> xr.Variable:
    # Without fastpath, xarray imports Dask to see what kind of array this is.
    return xr.Variable(dims, np.asarray(values), attributes, encoding, fastpath=True)


def _coordinates(problem: Problem) -> dict[str, xr.Variable]:
    coordinates = {}
    if densities := problem.model.densities:
        labels = np.array(densities, object)
        coordinates[DENSITY_DIMENSION] = _variable((DENSITY_DIMENSION,), labels, {})
    for name, axis in problem.grid.items():
        units = {"units": stored_units(axis)} if axis.units else {}
        long_name = axis.long_name or name
        centers: dict[str, Any] = {"long_name": long_name, **units, "bounds": f"{name}_bounds"}
        if is_periodic(problem.model, name):
            centers[PERIODIC_ENDS] = axis.edges[[0, -1]]
        widths = {"long_name": f"cell width in {long_name}", **units}
        bounds = np.empty((axis.cells, 2))
        bounds[:, 0], bounds[:, 1] = axis.edges[:-1], axis.edges[1:]
        coordinates[name] = _variable((name,), axis.centers, centers, NO_FILL)
        coordinates[f"{name}_width"] = _variable((name,), axis.widths.copy(), widths, NO_FILL)
        coordinates[f"{name}_bounds"] = _variable((name, BOUNDS_DIMENSION), bounds, {}, NO_FILL)
    return coordinates
