"""Parameters from observations, by bounded least squares."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from fvphase.data.times import TimeConversion
from fvphase.errors import DataError, ModelError, SolverError, holding_warnings, suggest, warn
from fvphase.problem import checks
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.results.dataset import REFINEMENT, is_on_grid
from fvphase.run.options import Options, checked_options
from fvphase.run.watching import BAR_DELAY, shows_progress
from fvphase.solve import solve
from fvphase.studies.fitting.observations import read_observations
from fvphase.studies.fitting.observed import Observed, run_times
from fvphase.studies.fitting.result import Fit
from fvphase.studies.fitting.sampling import dispersion
from fvphase.studies.fitting.search import Best, search
from fvphase.studies.fitting.trials import Trials

UNSUITED_OPTIONS = {
    "until": "every trial must reach the last observation. Leave it out.",
    "out": "it makes many runs. Save the best with .result.to_netcdf(path).",
    "comm": "its runs are on one process. Leave it out.",
}


def fit(
    problem: Problem,
    observed: Any,
    parameters: Mapping[str, tuple[float, float]],
    *,
    columns: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    origin: Any = None,
    shape_only: bool = False,
    **solve_options: Any,
) -> Fit:
    """The values of some parameters that best explain what was observed.

    The answer has:

    - `parameters` and `stderr`: dicts of the estimates and their standard errors.
    - `success`: false if the search ran out of steps, found no slope, or met failing runs.
    - `message`: the runs, the residuals, unused columns, parameters on a bound, and any doubts.
    - `result`: the fitted run, at the problem's times and the observed ones.
    - `plot()`: a Figure of the data against the model.

    Args:
        problem: Its own values of the parameters are the start.
        observed: A table, or the path of one, with `t` and columns named as the result's curves.
            Or a Dataset, or the path of one, which may also hold densities. A table's column that
            is named after one of several densities is its count.
        parameters: By name, the (lower, upper) bounds, which may be infinite. A parameter may act
            on the model or on the initial state.
        columns: The table's names for `t` and the curves, where they differ.
        time_unit: "s", "min", "h", "d" or "y" (365.25 days), for dates and clock times. A column
            of numbers with a unit in its name is converted to it.
        origin: The date, time or number at which t = 0. For dates, by default the earliest.
        shape_only: Whether distributions are samples, whose totals say nothing. They are then
            weighed as counts.
        **solve_options: Those of `solve`, except `until`, `out` and `comm`.

    Examples:
        >>> model = fv.Model(source=lambda u, death: -death * u, parameters={"death": 0.1})
        >>> problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 5)), initial=100, times=[0, 3])
        >>> counted = {"t": [1, 2, 3], "total": [61, 36, 23]}
        >>> round(fv.fit(problem, counted, {"death": (0, 2)}).parameters["death"], 2)
        0.5
    """
    checks.instance(problem, Problem, "The problem")
    bounds = _checked_bounds(parameters, problem)
    clock = TimeConversion(time_unit, origin, problem.times[-1])
    variables, unused = read_observations(observed, problem, columns, clock, bool(shape_only))
    times = run_times(problem, variables, problem.times)
    options = checked_options(problem, **solve_options)
    _check_options(options, problem, times)
    solve_options["scheme"] = options.scheme  # "auto" is decided once
    with _progress(options.progress) as report:
        trials, best = _search_on_settled_grid(problem, variables, bounds, solve_options, report)

    values = dict(zip(bounds, best.values.tolist(), strict=True))
    with holding_warnings() as held:
        result = _final_run(problem.replace(parameters=values, times=times), solve_options)
    for warning in held:
        if str(warning) not in trials.said:
            warn(str(warning), type(warning))
    doubts = [*filter(None, [best.failure]), *best.errors.doubts]
    if doubts:
        warn(" ".join(doubts))
    lines = [*_summary(trials, best, variables, unused), *doubts]
    return Fit(
        values,
        dict(zip(bounds, best.errors.stderr.tolist(), strict=True)),
        best.failure is None,
        "\n".join(lines),
        result,
        [
            (each, each.laid_out(scale * best.predicted[trials.variable == k]))
            for k, (each, scale) in enumerate(zip(variables, trials.scales, strict=True))
        ],
    )


def _search_on_settled_grid(
    problem: Problem,
    variables: list[Observed],
    bounds: dict[str, tuple[float, float]],
    solve_options: Mapping[str, Any],
    report: Callable[[float], None],
) -> tuple[Trials, Best]:
    """All trials share a grid, so that their differences are smooth in the parameters."""
    times = run_times(problem, variables)
    # Data from the start alone can still tell about the initial state, but a run needs an end.
    problem = problem.replace(times=times if times.size > 1 else problem.times[:2])
    given = {**solve_options, "keep": [each.name for each in variables], "progress": False}

    def search_from(start: Problem, options: Options, refinement: int) -> tuple[Trials, Best]:
        trials = Trials(start, variables, bounds, options, refinement, report)
        if trials.measured.size < len(bounds):
            raise DataError(
                f"There are {len(bounds)} free parameters, but only {trials.measured.size} "
                "observed values. Observe more, or free fewer."
            )
        return trials, search(trials)

    options, refinement = _settled(problem, given)
    trials, best = search_from(problem, options, refinement)
    # The fitted values may need finer cells than the start did.
    fitted = problem.replace(parameters=dict(zip(bounds, best.values, strict=True)))
    options, needed = _settled(fitted, given)
    if needed > refinement:
        earlier = trials.runs
        trials, best = search_from(fitted, options, needed)
        trials.earlier_runs = earlier
    return trials, best


def _settled(problem: Problem, given: Mapping[str, Any]) -> tuple[Options, int]:
    """The options and the refinement of a single run that has the accuracy, if one is asked."""
    options = checked_options(problem, **given)
    if options.accuracy is None:
        return options, 1
    try:
        with holding_warnings():  # the final run gives those that matter, and any error
            reached = solve(problem, **given).attrs
    except Exception as error:  # a user's function may raise anything at a bad start
        reached = getattr(getattr(error, "partial", None), "attrs", {})
    options = replace(options, accuracy=None, rtol=reached.get("rtol", options.rtol))
    return options, reached.get(REFINEMENT, 1)


def _checked_bounds(parameters: Any, problem: Problem) -> dict[str, tuple[float, float]]:
    starts = problem.model.parameters
    if not isinstance(parameters, Mapping) or not parameters:
        raise ModelError(
            f"parameters is {checks.brief(parameters)}. Give the bounds of each parameter to fit, "
            f"such as {{{next(iter(starts), 'rate')!r}: (0, 10)}}."
        )
    bounds = {}
    for name, pair in parameters.items():
        if name not in starts:
            raise ModelError(f"The model has no parameter {name!r}. {suggest(name, starts)}")
        ends = list(pair) if isinstance(pair, tuple | list) or np.ndim(pair) == 1 else []
        if len(ends) != 2 or not all(map(checks.is_number, ends)) or not ends[0] < ends[1]:
            raise ModelError(
                f"The bounds of {name!r} are {checks.brief(pair)}. Give (lower, upper) with "
                "lower < upper; either may be infinite."
            )
        lower, upper = bounds[name] = float(ends[0]), float(ends[1])
        if not lower <= starts[name] <= upper:
            raise ModelError(
                f"The fit starts from the model's {name!r}, {starts[name]:g}, which lies outside "
                f"the bounds {lower:g} to {upper:g}. Widen them, or set another start with "
                f"problem.replace(parameters={{{name!r}: ...}})."
            )
    return bounds


def _check_options(options: Options, problem: Problem, times: np.ndarray) -> None:
    """Find now what would otherwise stop the final run, when the fit is already paid for."""
    for name, reason in UNSUITED_OPTIONS.items():
        if getattr(options, name) is not None:
            raise ModelError(f"A fit cannot take the option {name!r}: {reason}")
    if kept := [name for name in options.keep if is_on_grid(problem, name)]:
        require_memory(
            8 * times.size * math.prod(problem.grid.shape) * len(kept),
            f"The fitted {', '.join(kept)} at {times.size:,} times",
            f"Give keep= without {' or '.join(map(repr, kept))}.",
        )


@contextmanager
def _progress(wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """A function to call with each run's relative misfit."""
    from tqdm import tqdm

    delay = 0 if wanted else BAR_DELAY
    bar = tqdm(desc="fit", unit=" runs", disable=not shows_progress(wanted), delay=delay)
    least = math.inf

    def report(misfit: float) -> None:
        nonlocal least
        least = min(least, misfit)
        bar.set_postfix_str(f"least misfit {least:.3g}", refresh=False)
        bar.update()

    with bar:
        yield report


def _final_run(problem: Problem, options: Mapping[str, Any]) -> xr.Dataset:
    try:
        return solve(problem, **options)
    except SolverError as error:
        is_whole = REFINEMENT in error.partial.attrs
        flaw = "is less accurate than was asked" if is_whole else "ends early"
        warn(f"The fit stands, but its result {flaw}. {error}")
        return error.partial


def _summary(
    trials: Trials, best: Best, variables: list[Observed], unused: list[str]
) -> Iterator[str]:
    failed = f", of which {len(trials.failed_runs)} failed" if trials.failed_runs else ""
    runs = trials.earlier_runs + trials.runs
    yield f"{'Stopped' if best.failure else 'Converged'} after {runs} runs{failed}."
    for k, each in enumerate(variables):
        part = trials.variable == k
        misfit = each.laid_out((best.predicted - trials.measured)[part])
        rms = trials.scales[k] * math.sqrt(np.nanmean(misfit**2))
        yield f"{each.label}: {part.sum():,} observations, root mean square residual {rms:.3g}."
        if each.is_sample and (spread := dispersion(trials, best.predicted, k)) != 1:
            yield f"{each.name} has {spread:.3g} times the variance of counts, as the errors allow."
    if unused:
        yield f"Not used, being empty or no variable of the result: {', '.join(unused)}."
    for side, ends in (("lower", trials.lower), ("upper", trials.upper)):
        for name in compress(trials.names, np.abs(best.values - ends) < trials.steps / 100):
            yield f"{name} is on its {side} bound, where its error is only a guide."
