"""What the names in observations stand for, where a model has `densities`."""

import xarray as xr

from fvphase.errors import DataError, suggest
from fvphase.problem.names import DENSITY_DIMENSION, LEDGER
from fvphase.problem.problem import Problem
from fvphase.results.dataset import is_on_grid, variable_names
from fvphase.studies.fitting.observed import Observed


def observable_curves(problem: Problem) -> list[str]:
    """The names that a table's columns may have.

    A density's name means its count. With several densities, `total` would be ambiguous.
    """
    densities = problem.model.densities
    curves = [name for name in variable_names(problem) if not is_on_grid(problem, name)]
    return [*densities, *(name for name in curves if name not in LEDGER or len(densities) < 2)]


def observed_curve(problem: Problem, name: str, data: xr.DataArray) -> Observed:
    densities = problem.model.densities
    if name in densities:
        return Observed("total", data, ledger_of=name)
    if densities and name in LEDGER:  # without the coordinate, there is only one density
        density = data.coords.get(DENSITY_DIMENSION, xr.DataArray(densities[0])).item()
        return Observed(name, data, ledger_of=density)
    return Observed(name, data)


def measured_in(
    dataset: xr.Dataset, problem: Problem, source: str
) -> list[tuple[str, xr.DataArray]]:
    """The problem's variables in a Dataset, by name, and for one density at a time."""
    densities = problem.model.densities
    found = []
    for name in dict.fromkeys(("u", *variable_names(problem))):
        if name not in dataset.data_vars:
            continue
        data = dataset[name]
        if not densities or name not in ("u", *LEDGER):
            found.append((name, data))
            continue
        for density, part in _by_density(data, densities, source):
            own = density if name == "u" else name
            found.append((own, part.rename(own)))
    return found


def _by_density(
    data: xr.DataArray, densities: tuple[str, ...], source: str
) -> list[tuple[str, xr.DataArray]]:
    if DENSITY_DIMENSION not in data.coords:
        if len(densities) > 1:
            raise DataError(
                f"{source} has {data.name!r}, but the model has several densities. Say which it "
                f"is, as in columns={{{densities[0]!r}: {data.name!r}}} (--density), or give it "
                "the coordinate 'density'."
            )
        return [(densities[0], data)]
    data = data if DENSITY_DIMENSION in data.dims else data.expand_dims(DENSITY_DIMENSION)
    labels = list(map(str, data[DENSITY_DIMENSION].values))
    if unknown := set(labels) - set(densities):
        label = unknown.pop()
        raise DataError(f"{source} has the unknown density {label!r}. {suggest(label, densities)}")
    return [(label, data.isel({DENSITY_DIMENSION: k})) for k, label in enumerate(labels)]
