"""Solves on ever finer cells, until the estimated error is under the request.

The first runs have a quarter, a half and all of the problem's cells. From then on, Richardson
extrapolation of the last three gives the error and its order, and those give the next grid.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from fvphase.engine.schemes.table import SCHEMES
from fvphase.errors import ModelError, SlowFunctionWarning, SolverError, warn
from fvphase.planning.ranks import Ranks
from fvphase.problem.memory import require_memory
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.refinement.changes import END_TIME, changes_between
from fvphase.refinement.estimates import LEAST_ERROR, ErrorHistory
from fvphase.refinement.grids import moving_dimensions, parameter_axes, scaled
from fvphase.refinement.model_queries import curve_names
from fvphase.refinement.parameter_axis_error import ParameterAxisError
from fvphase.refinement.scales import FLOWS
from fvphase.refinement.smoothness import KINK_LIMIT, smoothness
from fvphase.refinement.study import ConvergenceStudy, GridRun
from fvphase.results.dataset import ESTIMATED_ERROR, REFINEMENT
from fvphase.results.densities import stored_densities
from fvphase.run.options import LEAST_RTOL, Options

# Choosing the next grid.
FEWEST_CELLS = 10  # along a moving axis of a coarser run; with fewer, the ends dominate its error
AIM = 0.8  # of the request, so that one more run is seldom needed
# The order often rises on finer grids, and a run that is too fine costs more than an extra one.
# So the next grid is planned with at least this order. If the observed order is above KINK_LIMIT,
# it is planned with the scheme's highest.
LEAST_PLANNING_ORDER = 1.6
# The ratio of a run's cells to the last one's. On grids that are too alike, noise swamps the
# change between them. On grids far apart, the order of the one says little of the other's.
LEAST_RATIO = 1.3
LARGEST_RATIO = 3
LARGEST_RATIO_AT_JUMPS = 2  # whose observed order is erratic
# Finer moving axes make up for the error of the parameter axes, up to this much of the request.
LARGEST_PARAMETER_FRACTION = 0.7

# Giving up. Work is counted in MUSCL steps of one cell.
MOST_WORK = 1e10  # of one run: about a minute
MOST_TIMES_OWN_WORK = 100  # more is allowed if the run on the problem's own grid is that large
CHEAP_FRACTION = 1e-2  # of the allowed work: such a run is made even if the request looks hopeless
UNRESOLVED_ERROR = 0.1  # a run with a larger error has yet to show its order
MOST_RUNS = 16  # ends a search whose runs never grow costly, as when nothing moves
PYTHON_COST = 50  # roughly, of a step with a function that is not compiled

# Solves a problem with so many times its cells, and gives the result on its own grid.
CarryOut = Callable[[Problem, Options, int], xr.Dataset]


def solve_to_accuracy(problem: Problem, options: Options, carry_out: CarryOut) -> xr.Dataset:
    """The result, in memory. Failing that, a SolverError with the best one as `partial`."""
    if set(options.keep) - {*curve_names(problem), *FLOWS}:
        outputs = problem.times.size
        cells = math.prod(problem.grid.shape)
        with Ranks(options.comm).together():
            require_memory(
                2 * 8 * outputs * cells,
                f"accuracy= compares two results of {outputs:,} outputs and {cells:,} cells, which",
                "It does so with out= too. Keep only curves with keep=, or ask for fewer times.",
            )
    search = _Search(problem, options, carry_out)
    try:
        search.refine()
    except _OutOfReach as reason:
        raise SolverError(f"{search.reached()} {reason}", search.result()) from reason.__cause__
    except SolverError as error:
        if error.partial is not None:
            error.partial = _only_kept(error.partial, options)
        raise
    return search.result()


class _OutOfReach(Exception):
    """Says why no finer run is made."""


class _Search:
    def __init__(self, problem: Problem, options: Options, carry_out: CarryOut) -> None:
        assert options.accuracy is not None
        self._problem = problem
        self._options = options
        self._accuracy = options.accuracy
        self._ranks = Ranks(options.comm)
        self._moving = moving_axes(problem.model)
        self._highest_order = SCHEMES[options.scheme].highest_order

        # The scales of the errors need every curve, whether the user keeps it or not.
        curves = (*curve_names(problem), *FLOWS)
        keep = (*(name for name in options.keep if name not in curves), *curves)

        def solver(problem: Problem, refinement: int, **changes: Any) -> xr.Dataset:
            return carry_out(problem, replace(options, keep=keep, out=None, **changes), refinement)

        self._study = ConvergenceStudy(problem, solver, regrid=scaled)
        compared = (*options.keep, END_TIME)
        self._history = ErrorHistory(compared, self._highest_order)
        self._axis_errors = [
            ParameterAxisError(axis, compared, self._accuracy) for axis in parameter_axes(problem)
        ]
        self._work: dict[float, float] = {}  # of each run, by its factor
        self._latest: GridRun

    def refine(self) -> None:
        # If the problem's own grid is fine enough, coarser ones show that at little cost.
        cells = min((self._problem.grid[name].cells for name in self._moving), default=0)
        for factor in (1 / 4, 1 / 2):
            if factor * cells >= FEWEST_CELLS:
                try:
                    self._add_run(factor)
                except (SolverError, ModelError):
                    continue  # the problem's own grid may do better, or else raises it again
        self._add_run(1)
        while self._history.worst.error > self._target():
            factor = self._next_factor()
            try:
                self._add_run(factor)
            except (SolverError, ModelError, MemoryError) as error:
                raise _OutOfReach(f"With {factor} times the cells: {error}") from error

    def result(self) -> xr.Dataset:
        for warning in self._latest.warnings:
            warn(str(warning), type(warning))
        error = self._history.worst.error + self._parameter_error()
        if error > self._accuracy and not self._can_make_up_for_parameters():
            warn(max(self._axis_errors, key=lambda each: each.error).warning())
        result = _only_kept(self._latest.result, self._options)
        factor = int(self._history.factors[-1]) if self._moving else 1
        return result.assign_attrs({ESTIMATED_ERROR: error, REFINEMENT: factor})

    def reached(self) -> str:
        worst = self._history.worst
        opening = f"accuracy={self._accuracy:g} cannot be met."
        if math.isinf(worst.error):
            return f"{opening} .partial holds a run whose error is not known."
        what = "the time at which `until` ends the run" if worst.name == END_TIME else worst.name
        return (
            f"{opening} The run in .partial has an estimated error of {worst.error:.2g}, in "
            f"{what}, with {self._history.factors[-1]:g} times the cells on each moving axis."
        )

    def _add_run(self, factor: float) -> None:
        run = self._study.run(factor, rtol=self._rtol(factor))
        with self._ranks.together():
            changes = changes_between(self._latest, run) if self._history.factors else {}
            is_rough = factor >= 1 and _is_rough(run)
        # Only rank 0 holds the densities, and all ranks must decide alike.
        work = _work_of(run, factor)
        changes, is_rough, work = self._ranks.each((changes, is_rough, work))[0]
        self._history.add(factor, changes, is_rough=is_rough)
        self._work[factor] = work
        self._latest = run
        self._study.forget_all_but(run)
        for axis_error in self._axis_errors:
            if not axis_error.is_known:
                self._measure(axis_error, factor)

    def _measure(self, axis_error: ParameterAxisError, factor: float) -> None:
        try:
            finer = self._study.run(factor, subdivide=axis_error.axis, rtol=self._rtol(factor))
        except Exception:  # an axis may list kinds, and the functions take no values in between
            return
        with self._ranks.together():
            changes = changes_between(finer, self._latest)
        axis_error.add(self._ranks.each(changes)[0])
        self._study.forget_all_but(self._latest)

    def _rtol(self, factor: float) -> float:
        """It falls with the square of the cell width, so the changes hold the error in time too."""
        first = self._history.factors[0] if self._history.factors else factor
        return max(self._options.rtol * (first / factor) ** 2, LEAST_RTOL)

    def _parameter_error(self) -> float:
        return sum(each.error for each in self._axis_errors)

    def _can_make_up_for_parameters(self) -> bool:
        return self._parameter_error() < LARGEST_PARAMETER_FRACTION * self._accuracy

    def _target(self) -> float:
        """The error that the moving axes and the time steps may have."""
        if self._can_make_up_for_parameters():
            return self._accuracy - self._parameter_error()
        return self._accuracy

    def _next_factor(self) -> int:
        worst = self._history.worst
        factor = self._history.factors[-1]
        if math.isinf(worst.error):
            return int(2 * factor)
        if len(self._history.factors) >= MOST_RUNS or worst.error <= LEAST_ERROR:
            raise _OutOfReach("Finer cells and shorter steps do not lower it. Ask for less.")

        reduction = worst.likely_error / (AIM * self._target())
        is_low_order = worst.order <= KINK_LIMIT
        order = max(worst.order, LEAST_PLANNING_ORDER) if is_low_order else self._highest_order
        ratio = reduction ** (1 / order)
        has_jumps = self._history.is_rough and is_low_order
        largest_ratio = LARGEST_RATIO_AT_JUMPS if has_jumps else LARGEST_RATIO
        next_factor = math.ceil(factor * min(max(ratio, LEAST_RATIO), largest_ratio))

        self._check_affordable(next_factor / factor, reduction ** (1 / self._best_order()))
        return next_factor

    def _best_order(self) -> float:
        """The highest at which the error may still fall, for deciding whether to give up."""
        worst = self._history.worst
        if worst.error >= UNRESOLVED_ERROR:
            # A feature that looks rough is either a spike, or smooth and not yet resolved.
            return KINK_LIMIT if self._history.is_rough else self._highest_order
        return max(worst.order, 1) if worst.order <= KINK_LIMIT else self._highest_order

    def _check_affordable(self, next_ratio: float, least_needed_ratio: float) -> None:
        """Give up if the next run is too costly, or if the one that meets the request would be."""
        allowed = max(MOST_WORK, MOST_TIMES_OWN_WORK * self._work[1])
        next_work = self._predicted_work(next_ratio)
        is_hopeless = self._predicted_work(least_needed_ratio) > allowed
        if next_work > allowed or (is_hopeless and next_work > CHEAP_FRACTION * allowed):
            needed = self._history.factors[-1] * max(least_needed_ratio, LEAST_RATIO)
            raise _OutOfReach(
                f"It would take over {needed:,.0f} times the cells. "
                "Ask for less, keep= only what you need, or start from a finer grid, which allows "
                "more work. At a jump or a spike, scheme='muscl' gets furthest."
            )

    def _predicted_work(self, ratio: float) -> float:
        """Of a run with `ratio` times the cells of the latest, from the trend of the last two."""
        previous, latest = self._history.factors[-2:]
        power = math.log(self._work[latest] / self._work[previous], latest / previous)
        # Each moving axis adds one power. The steps add from none up to two, with diffusion.
        axes = len(self._moving)
        return self._work[latest] * ratio ** min(max(power, axes), axes + 2)


def _work_of(run: GridRun, factor: float) -> float:
    problem = run.problem
    # A finer run has been merged into the problem's own cells.
    cells = math.prod(problem.grid.shape) * max(factor, 1) ** len(moving_axes(problem.model))
    work = cells * max(run.steps, 1) * SCHEMES[run.result.attrs["scheme"]].cost
    if any(isinstance(warning, SlowFunctionWarning) for warning in run.warnings):
        return work * PYTHON_COST
    return work


def _is_rough(run: GridRun) -> bool:
    """Whether a density has a kink, a jump or a spike, at the first output or the last."""
    return any(
        smoothness(counts, dimension) <= KINK_LIMIT
        for name in stored_densities(run.result)
        for counts in run.counts(name, [0, -1])
        for dimension in moving_dimensions(run.problem)
    )


def _only_kept(result: xr.Dataset, options: Options) -> xr.Dataset:
    return result.drop_vars([name for name in result.data_vars if name not in options.keep])
