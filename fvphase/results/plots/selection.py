"""What a picture shows of a result: which axes, which outputs, and what on a logarithmic scale."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.names import BOUNDS_DIMENSION, DENSITY_DIMENSION
from fvphase.results.dataset import AT_END
from fvphase.results.densities import named_densities, stored_densities
from fvphase.results.statistics.marginals import check_axes, grid_axes

TIME_TOLERANCE = 1e-3  # of the run's length, for a time that was copied with few digits

Log: TypeAlias = str | Iterable[str] | bool | None
# The names that the user wants on a logarithmic scale. With None, the values decide.
LogNames: TypeAlias = frozenset[str] | None


def drawable(result: xr.Dataset) -> xr.Dataset:
    """The result, without the swept parameters that have just one value."""
    if "t" not in result.variables or not result["t"].size:
        raise ModelError("The Dataset has no times t. Plot a result with at least one output.")
    return result.squeeze([name for name in swept_names(result) if result.sizes[name] == 1])


def swept_names(result: xr.Dataset) -> list[str]:
    """The dimensions along which the Dataset holds several runs."""
    found = (str(name) for variable in result.data_vars.values() for name in variable.dims)
    others = ["t", BOUNDS_DIMENSION, *grid_axes(result)]
    if named_densities(result):
        others.append(DENSITY_DIMENSION)
    return [name for name in dict.fromkeys(found) if name not in others]


def shown_axes(result: xr.Dataset, axes: Sequence[str]) -> Sequence[str]:
    if len(axes) > 2:
        raise ModelError(f"A plot cannot show the {len(axes)} axes {axes}. Name one or two.")
    if axes:
        check_axes(result, axes)
        return axes
    known = grid_axes(result) if stored_densities(result) else []
    return [name for name in known if result.sizes[name] > 1][:2] or known[:1]


def log_names(result: xr.Dataset, log: Log) -> LogNames:
    if log is None:
        return None
    if isinstance(log, bool | np.bool_):
        return frozenset(stored_densities(result) if log else ())
    names = list(log) if isinstance(log, Iterable) and not isinstance(log, str) else [log]
    numeric = [str(name) for name, values in result.items() if values.dtype.kind == "f"]
    known = [*grid_axes(result), *swept_names(result), "t", *numeric]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise ModelError(
                f"log names {checks.brief(name)}, which is no axis, density or curve of the "
                f"result. {suggest(name, known)}"
            )
        if name in result.variables and not _has_positive(result[name]):
            raise ModelError(f"log names {name!r}, which is nowhere positive. Leave it out.")
    return frozenset(names)


def _has_positive(values: xr.DataArray) -> bool:
    # One output at a time, since a density may be larger than memory.
    parts = (values.isel(t=k) for k in range(values.sizes["t"])) if "t" in values.dims else [values]
    return any((part.values > 0).any() for part in parts)


def snapshots_of(result: xr.Dataset, times: ArrayLike | None, count: int) -> list[xr.Dataset]:
    """The result at the outputs nearest to `times`, or else at `count` evenly spaced ones.

    Each is read only when it is drawn.
    """
    if times is not None:
        picks = _nearest(np.atleast_1d(result["t"]), times)
        return [result.isel(t=pick) for pick in picks] if "t" in result.dims else [result]
    end = last_snapshot(result)
    if "t" not in result.dims or count == 1:
        return [end]
    earlier = int((result["t"].values < float(end["t"])).sum())
    return [*(result.isel(t=pick) for pick in evenly_spaced(earlier + 1, count)[:-1]), end]


def _nearest(outputs: np.ndarray, times: ArrayLike) -> np.ndarray:
    try:
        wanted = np.asarray(times, dtype=float).ravel()
    except (TypeError, ValueError):
        wanted = np.empty(0)
    if not wanted.size:
        raise ModelError(f"times is {checks.brief(times)}. Give a time, or a list of times.")
    first, last = outputs.min(), outputs.max()
    tolerance = TIME_TOLERANCE * (last - first or abs(last))
    for time in wanted:
        if not first - tolerance <= time <= last + tolerance:
            raise ModelError(
                f"times has {time:g}, but the outputs run from {first:g} to {last:g}. "
                "Give times in that range."
            )
    return np.unique([abs(outputs - time).argmin() for time in wanted])


def last_snapshot(result: xr.Dataset) -> xr.Dataset:
    """The last output, or where `until` ended the members of a sweep, the end of each."""
    if "t" not in result.dims:
        return result
    last = result.isel(t=-1)
    ends = {name: result[f"{name}{AT_END}"] for name in result if f"{name}{AT_END}" in result}
    return last.assign(ends).assign_coords(t=result[f"t{AT_END}"].variable) if ends else last


def evenly_spaced(size: int, count: int) -> np.ndarray:
    """At most `count` indices, from the first to the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


def time_label(snapshot: xr.Dataset | xr.DataArray) -> str:
    return "the end" if snapshot["t"].ndim else f"t = {float(snapshot['t']):.6g}"
