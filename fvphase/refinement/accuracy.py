"""Solves on ever finer cells, until the estimated error is under the request."""

import math
from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from fvphase.engine.schemes.table import SCHEMES
from fvphase.errors import ModelError, SlowFunctionWarning, SolverError, holding_warnings, warn
from fvphase.problem.memory import require_memory
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.refinement.extrapolation import (
    MARGIN,
    ROUGH_ORDER,
    ROUND_OFF,
    Estimate,
    History,
)
from fvphase.refinement.grids import parameter_axes, scaled, subdivided
from fvphase.refinement.measures import FLOWS, curve_names
from fvphase.refinement.parameter_sums import ParameterSums
from fvphase.refinement.runs import END, Run, differences, has_jumps, work_of
from fvphase.results.dataset import ESTIMATED_ERROR, REFINEMENT
from fvphase.run.options import LEAST_RTOL, Options
from fvphase.run.ranks import Ranks

AIM = 0.8  # of the request, so that one more run is seldom needed
FEWEST_CELLS = 10  # along a moving axis, in a run that is coarser than the problem
LEAST_GROWTH, MOST_GROWTH = 1.3, 3  # of the factor, from one run to the next
# A low order is often a passing one, and a run that is too fine costs more than one too many.
HOPE = 1.6
ROUGH_HOPE = 2  # the best order to hope for at a spike or a jump
STEPS_SHARE = 10  # a run's error is to be at least so many times its rtol
# In steps of one cell. A run may take about a minute, or 100 times one on the problem's grid.
MOST_WORK, MOST_TIMES_OWN_WORK, MOST_RUNS = 1e10, 100, 16
TRIFLE = 1e-2  # of that: a run that is worth making, though the request seems out of reach
MOST_SHARED = 0.7  # of the request: what finer cells make up for, of the parameter axes' error
PYTHON_DEARNESS = 50  # of a function that is not compiled

# Solves a problem with so many times its cells, and gives the result on its own grid.
Solver = Callable[[Problem, Options, int], xr.Dataset]


def solve_to_accuracy(problem: Problem, options: Options, solver: Solver) -> xr.Dataset:
    """The result, in memory. Failing that, a SolverError with the best one as `partial`."""
    if set(options.keep) - {*curve_names(problem), *FLOWS}:
        outputs, cells = problem.times.size, math.prod(problem.grid.shape)
        with Ranks(options.comm).together():
            require_memory(
                2 * 8 * outputs * cells,
                f"accuracy= compares two results of {outputs:,} outputs and {cells:,} cells, which",
                "It does so with out= too. Keep only curves with keep=, or ask for fewer times.",
            )
    search = _Search(problem, options, solver)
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
    def __init__(self, problem: Problem, options: Options, solver: Solver) -> None:
        assert options.accuracy is not None
        self._problem, self._options, self._solver = problem, options, solver
        self._accuracy, self._ranks = options.accuracy, Ranks(options.comm)
        self._moving = moving_axes(problem.model)
        self._latest: Run
        self._history = History(options.scheme, (*options.keep, END))
        self._factors = self._history.factors
        self._works: list[float] = []
        self._rtol = options.rtol
        self._sums = [
            ParameterSums(axis, (*options.keep, END), self._accuracy)
            for axis in parameter_axes(problem)
        ]

    def refine(self) -> None:
        # Where the problem's own grid will do, coarser ones show it at next to no cost.
        cells = min((self._problem.grid[name].cells for name in self._moving), default=0)
        for factor in (f for f in (1 / 4, 1 / 2) if f * cells >= FEWEST_CELLS):
            try:
                self._add(factor)
            except (SolverError, ModelError):
                continue  # the problem's own grid may fare better, or else raises it again
        self._add(1)
        while (estimate := self._history.estimate).error > self._target():
            factor = self._next_factor(estimate)
            try:
                self._add(factor)
            except (SolverError, ModelError, MemoryError) as error:
                raise _OutOfReach(f"With {factor} times the cells: {error}") from error

    def result(self) -> xr.Dataset:
        for warning in self._latest.warnings:
            warn(str(warning), type(warning))
        own, shared = self._history.estimate.error, sum(sums.error for sums in self._sums)
        if shared >= MOST_SHARED * self._accuracy and own + shared > self._accuracy:
            warn(max(self._sums, key=lambda sums: sums.error).warning())
        result = _only_kept(self._latest.result, self._options)
        factor = int(self._factors[-1]) if self._moving else 1
        return result.assign_attrs({ESTIMATED_ERROR: own + shared, REFINEMENT: factor})

    def reached(self) -> str:
        name, estimate = self._history.worst, self._history.estimate
        opening = f"accuracy={self._accuracy:g} cannot be met."
        if math.isinf(estimate.error):
            return f"{opening} .partial holds a run whose error is not known."
        what = "the time at which `until` ends the run" if name == END else name
        return (
            f"{opening} The run in .partial has an estimated error of {estimate.error:.2g}, in "
            f"{what}, with {self._factors[-1]:g} times the cells on each moving axis."
        )

    def _add(self, factor: float) -> None:
        problem = scaled(self._problem, min(factor, 1))
        curves = (*curve_names(problem), *FLOWS)
        keep = (*(name for name in self._options.keep if name not in curves), *curves)
        options = replace(self._options, rtol=self._rtol_for(factor), keep=keep, out=None)
        with holding_warnings() as held:
            run = Run(problem, self._solver(problem, options, max(int(factor), 1)), held)
        work = work_of(run.result, problem.grid) * max(factor, 1) ** len(self._moving)
        if any(isinstance(warning, SlowFunctionWarning) for warning in held):
            work *= PYTHON_DEARNESS
        change = detailed = {}
        with self._ranks.together():
            if self._factors:
                change = detailed = differences(self._latest, run, self._latest.problem.grid)
            if self._factors and factor <= 1:
                detailed = differences(self._latest, run, problem.grid)
            is_rough = factor >= 1 and has_jumps(run)
        # Only rank 0 holds the densities, and all ranks must decide alike.
        work, change, detailed, is_rough = self._ranks.each((work, change, detailed, is_rough))[0]
        for sums in self._sums:
            if not sums.is_settled:
                self._measure(sums, run, options, max(int(factor), 1))
        self._history.add(factor, change, detailed, is_rough=is_rough)
        self._latest = run
        self._works.append(work)
        self._rtol = options.rtol

    def _measure(self, sums: ParameterSums, run: Run, options: Options, factor: int) -> None:
        try:
            with holding_warnings():
                finer = self._solver(subdivided(run.problem, sums.axis), options, factor)
        except Exception:  # the functions of a list of kinds need not take values in between
            return
        with self._ranks.together():
            changes = sums.changes(run, finer)
        sums.add(self._ranks.each(changes)[0])

    def _target(self) -> float:
        """What the parameter axes leave of the request, unless they take most of it."""
        shared = sum(sums.error for sums in self._sums)
        return self._accuracy - (shared if shared < MOST_SHARED * self._accuracy else 0)

    def _rtol_for(self, factor: float) -> float:
        """It falls with each run, so that the changes show the error in time as well."""
        if not self._factors:
            return self._rtol
        rtol = self._rtol * (self._factors[-1] / factor) ** 2
        if self._history.changes:
            expected = max(self._history.changes[-1].values()) * (self._factors[-2] / factor) ** 2
            rtol = min(rtol, max(expected, self._accuracy) / STEPS_SHARE)
        return max(rtol, LEAST_RTOL)

    def _next_factor(self, estimate: Estimate) -> int:
        factor = self._factors[-1]
        if math.isinf(estimate.error):
            return int(2 * factor)
        if len(self._factors) >= MOST_RUNS or estimate.error <= ROUND_OFF:
            raise _OutOfReach("Finer cells and shorter steps do not lower it. Ask for less.")
        # An error over a tenth has yet to show its order, but a spike or a jump keeps it low.
        order = estimate.hoped_order
        if estimate.error >= 0.1:
            order = (
                ROUGH_HOPE
                if self._history.is_rough
                else SCHEMES[self._options.scheme].highest_order
            )
        excess = MARGIN * estimate.hoped / (AIM * self._target())
        needed = excess ** (1 / order)
        following = math.ceil(factor * self._growth(excess ** (1 / max(order, HOPE))))
        most = max(MOST_WORK, MOST_TIMES_OWN_WORK * self._works[self._factors.index(1)])
        work = self._work_for(following / factor)
        if work > most or (work > TRIFLE * most and self._work_for(needed) > most):
            raise _OutOfReach(
                f"It would take over {factor * max(needed, LEAST_GROWTH):,.0f} times the cells. "
                "Ask for less, keep= only what you need, or start from a finer grid, which allows "
                "more work. At a jump or a spike, scheme='muscl' gets furthest."
            )
        return following

    def _growth(self, needed: float) -> float:
        """A long way is gone in stages, of which the last doubles the cells."""
        is_erratic = self._history.is_rough and self._history.estimate.order <= ROUGH_ORDER
        most = 2 if is_erratic else MOST_GROWTH
        return max(needed if needed < most else min(max(needed / 2, 2), most), LEAST_GROWTH)

    def _work_for(self, growth: float) -> float:
        """Of a run with so many times the cells of the latest."""
        axes = len(self._moving)
        power = math.log(self._works[-1] / self._works[-2], self._factors[-1] / self._factors[-2])
        return self._works[-1] * growth ** min(max(power, axes), axes + 2)


def _only_kept(result: xr.Dataset, options: Options) -> xr.Dataset:
    return result.drop_vars([name for name in result.data_vars if name not in options.keep])
