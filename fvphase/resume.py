"""Carries a run on from its last saved output."""

import os
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import DataError, ModelError
from fvphase.problem import checks
from fvphase.problem.averaging import boxes
from fvphase.problem.densities import density_names
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import DENSITY_DIMENSION, LEDGER
from fvphase.problem.problem import Problem
from fvphase.results.dataset import ESTIMATED_ERROR, check_format, output_sizes, storable_names
from fvphase.results.differences import ROUNDING, differences
from fvphase.results.disk import as_path
from fvphase.results.fingerprint import FINGERPRINT
from fvphase.results.growing_file import VALUES_AT_ONCE
from fvphase.results.netcdf import open_result
from fvphase.run.options import Options, checked_options
from fvphase.runner import carry_out

# `until` is at its root if it has fallen to this fraction of its value at the output before.
NEARLY_ZERO = 1e-6


def resume(
    problem: Problem, saved: xr.Dataset | str | os.PathLike[str], **solve_options: Any
) -> xr.Dataset:
    """Carry a run on. The answer holds the saved outputs and the new ones.

    Args:
        problem: The saved run's problem, whose `times` may go further.
        saved: A result, or the path of one. The run starts from its last output.
        **solve_options: Those of `solve`. They default to the saved run's. A file is only changed
            if it is given as `out`: `resume(problem, path, out=path)` appends to it.

    Examples:
        >>> model = fv.Model({"x": 1}, boundary={"x": "periodic"})
        >>> problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 20)), initial=1, times=[0, 1])
        >>> fv.resume(problem.replace(times=[0, 1, 2]), fv.solve(problem)).t.values
        array([0., 1., 2.])
    """
    checks.instance(problem, Problem, "The problem")
    if isinstance(saved, xr.Dataset):
        check_format(saved, "The saved Dataset")
        return _resume(problem, saved, "The saved Dataset", solve_options)
    with open_result(saved) as result:
        return _resume(problem, result, os.fspath(saved), solve_options)


def _resume(problem: Problem, saved: xr.Dataset, label: str, given: dict[str, Any]) -> xr.Dataset:
    if "t" in saved.coords and "t" not in saved.dims:
        saved = saved.expand_dims("t")
    _check_run(saved, label)
    _refuse_accuracy(saved, label, given)
    if changes := list(differences(problem, saved)):
        raise DataError(
            f"{label} is from another problem: {'; '.join(changes)}. Resume with the problem "
            "that made it, or start anew from its last state with problem.replace(initial=...)."
        )
    _check_state(problem, saved, label)
    options = checked_options(problem, **_with_saved_options(problem, saved, given))
    _check_kept(saved, label, options)
    times = saved["t"].values
    if not _was_ended(problem, saved, options.until):
        times = _joined_times(problem, times)
    if not np.array_equal(times, problem.times):
        problem = problem.replace(times=times)
    # Ledger entries that were not saved start from 0. No other variable depends on them.
    sizes = {"t": saved.sizes["t"], **output_sizes(problem, "total")}
    zeros = tuple(sizes), np.zeros(tuple(sizes.values()))
    unkept = {name: zeros for name in LEDGER if name not in saved}
    return carry_out(problem, options, saved=saved.assign(unkept))


def _check_run(saved: xr.Dataset, label: str) -> None:
    if not {FINGERPRINT, "steps"} <= set(saved.attrs) or "t" not in saved.coords:
        raise DataError(f"{label} is not one run of solve. Give what solve returned or wrote.")
    times = saved["t"].values
    if not times.size:
        raise DataError(f"{label} holds no outputs. Start the run with solve.")
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise DataError(
            f"The times in {label}, {checks.brief(times.tolist())}, do not increase. "
            "Give the result as it was saved."
        )


def _refuse_accuracy(saved: xr.Dataset, label: str, given: dict[str, Any]) -> None:
    """accuracy= applies to a whole run, and needs finer grids than the saved one."""
    remedy = "Call solve with accuracy= and all the times that you want."
    if ESTIMATED_ERROR in saved.attrs:
        raise DataError(
            f"{label} was solved with accuracy=, which a resumed run would not keep. {remedy}"
        )
    if given.get("accuracy") is not None:
        raise ModelError(
            f"resume takes no accuracy={checks.brief(given['accuracy'])}, since it cannot remove "
            f"the error of the saved outputs. {remedy}"
        )


def _check_state(problem: Problem, saved: xr.Dataset, label: str) -> None:
    needed = (*density_names(problem.model), *problem.model.odes)
    if missing := [name for name in needed if name not in saved]:
        raise DataError(
            f"{label} lacks {', '.join(map(repr, missing))}, so the run cannot go on from it. "
            f"Solve again with keep= left out, or naming at least {', '.join(needed)}."
        )
    for name in storable_names(problem):
        dimensions = ("t", *output_sizes(problem, name))
        if name in saved and saved[name].dims != dimensions:
            raise DataError(
                f"{name!r} in {label} has the dimensions {saved[name].dims}, not {dimensions}. "
                "Give one run, as it was saved."
            )
    densities = problem.model.densities
    found = tuple(saved.indexes.get(DENSITY_DIMENSION, densities))
    if densities and found != densities:
        raise DataError(
            f"The ledger in {label} is for ({', '.join(map(str, found))}), not "
            f"({', '.join(densities)}). Give one run, as it was saved."
        )
    for name in needed:
        last = saved.variables[name][-1]
        parts = boxes(last.shape, VALUES_AT_ONCE) if last.shape else [()]
        if not all(np.isfinite(last[box].values).all() for box in parts):
            raise DataError(
                f"The last {name!r} in {label}, at t={float(saved['t'][-1]):g}, is not finite. "
                "Resume from an earlier output, as in saved.isel(t=slice(0, -1))."
            )


def _with_saved_options(
    problem: Problem, saved: xr.Dataset, given: dict[str, Any]
) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if value is not None}
    inherited = ["scheme", "rtol", "max_step"]
    if given.get("scheme", saved.attrs.get("scheme")) == saved.attrs.get("scheme"):
        inherited += ["limiter", "cfl"]  # these mean something else to another scheme
    options = {name: saved.attrs[name] for name in inherited if name in saved.attrs}
    return {"keep": [name for name in storable_names(problem) if name in saved], **options, **given}


def _joined_times(problem: Problem, saved: np.ndarray) -> np.ndarray:
    """The times of the unbroken run, whose steps depend on where it began."""
    # A longer linspace may miss the last saved time by rounding. That is not a new output.
    end = saved[-1] + ROUNDING * max(abs(problem.times[0]), abs(saved[-1]))
    times = problem.times
    return np.concatenate([times[times < saved[0]], saved, times[times > end]])


def _was_ended(problem: Problem, saved: xr.Dataset, until: UserFunction | None) -> bool:
    """Whether `until` stopped the run at its last output, which may be either side of the root."""
    parameters = problem.model.parameters
    if until is None or saved.sizes["t"] < 2:
        return False
    names = [name for name in until.names if name not in parameters]
    if not all(name in saved.variables for name in names):
        return False
    before, last = (
        until.at({**parameters, **{name: saved[name].values[k] for name in names}})
        for k in (-2, -1)
    )
    has_crossed = before != 0 and np.sign(last) != np.sign(before)
    is_nearly_zero = abs(last) < NEARLY_ZERO * abs(before)
    if saved["t"].values[-1] in problem.times:  # likely an ordinary output, so require both
        return has_crossed and is_nearly_zero
    return has_crossed or is_nearly_zero


def _check_kept(saved: xr.Dataset, label: str, options: Options) -> None:
    kept, out = options.keep, options.out
    if missing := [name for name in kept if name not in saved]:
        raise DataError(
            f"keep names {missing[0]!r}, which {label} does not hold. "
            f"Choose from: {', '.join(map(str, saved.data_vars))}."
        )
    dropped = [name for name in saved.data_vars if name not in kept]
    source = saved.encoding.get("source")
    if dropped and source and out is not None and as_path(out) == as_path(source):
        raise DataError(
            f"Writing to {os.fspath(out)} would lose its {', '.join(map(repr, dropped))}, which "
            "the resumed run does not keep. Give another path as out."
        )
