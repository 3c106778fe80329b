"""A problem solved as the large ODE system that it stands for, with no part of the engine."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from fvphase.analysis import Timeline
from fvphase.errors import SolverError, warn
from fvphase.problem import checks
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.results.dataset import build_dataset, output_sizes, variable_names
from fvphase.studies.ensembles.individuals import Individuals, State
from fvphase.studies.ensembles.system import System

TOLERANCE = 1e-8
# A jump in a term is an event for each individual that meets it, and resolving them all would take
# hours. So once a run has proved slow, each short step loosens the tolerance a little.
PATIENCE, SHORT_STEP, LOOSENING, NOTICEABLE, LOOSEST = 300, 1e-3, 1.03, 3e-8, 1e-5
FIRST_STEP, LONGEST_STEP = 1e-4, 1 / 24  # like SHORT_STEP, as shares of the whole run
MOST_STEPS, STEPS_BETWEEN_FORECASTS = 50_000, 1000
STEPS_PER_LANDMARK = 40  # that a pulse may take before its short steps count as slow
MOST_RETRIES = 1000  # of steps in which an individual cleared a narrow zone
MARKS_FORESEEN = 100
LOOKS_PER_STEP = 8  # at what is outside, since it may turn back within a step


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
    """Each step that is tried first tells `watch` its number of unknowns. That may raise."""
    times, shape = problem.times, problem.grid.shape
    require_memory(
        8 * times.size * math.prod(shape) * len(problem._terms.densities),
        f"u at {times.size:,} times on {math.prod(shape):,} cells",
        "Use fewer times or fewer cells.",
    )
    run = _Run(System(problem, size), watch)
    variables = {
        name: np.zeros((times.size, *output_sizes(problem, name).values()))
        for name in variable_names(problem)
    }

    def result(count: int) -> xr.Dataset:
        stored = {name: values[:count] for name, values in variables.items()}
        has_source = [own.source is not None for own in problem._terms.densities]
        gained = stored["total"] - variables["total"][0] + stored["outflow"]
        stored["produced"] = np.where(has_source, gained, 0.0)
        attributes = {"size": run.system.size, "steps": run.steps, "rtol": run.tolerance}
        return build_dataset(problem, times[:count], stored, {"scheme": "ensemble", **attributes})

    for index, time in enumerate(times):
        try:
            with np.errstate(all="ignore"):  # a trial step may overflow, and is then rejected
                run.advance_to(time)
                outputs = run.system.outputs(time, run.y)
        except SolverError as error:
            raise SolverError(str(error), result(index)) from None
        outputs["outflow"] = [each.outflow for each in run.system.populations]
        for name, value in outputs.items():
            variables[name][index : index + 1] = value
    return result(times.size)


class _Run:
    """Takes one step at a time, because the boundaries act between steps."""

    def __init__(self, system: System, watch: Callable[[int], None]) -> None:
        self.system, self._watch = system, watch
        times = system.problem.times
        self.t, self.y, self.span = times[0], system.start.copy(), times[-1] - times[0]
        self.steps, self.tolerance = 0, TOLERANCE
        self._next_step = FIRST_STEP * self.span
        self._forecast_from, self._own_steps = self.t, 0
        self._largest_odes = np.abs(system.odes(self.y))
        self._timeline = Timeline(system.problem, system.drivers)
        self._free_steps, self._retries = 0, 0
        self._follows_zones = any(each.zones for each in system.populations)

    def advance_to(self, time: float) -> None:
        if not self.steps:
            self._settle()
            self._foresee_scales()
        while self.t < time:
            stop, first_mark, second_mark = self._landmarks_ahead()
            limit = min(time, stop, second_mark)
            stepper = self._step(limit, stop)
            while self._clears_a_zone(stepper):
                self._next_step = stepper.step_size / 2
                stepper = self._step(limit, stop)
            for k in range(len(self.system.populations)):
                self._count_leavers(stepper, k)
            self.t, self.y = stepper.t, stepper.y
            self.steps += 1
            if self.t >= min(stop, first_mark):
                self._free_steps = STEPS_PER_LANDMARK
            if self.t < limit:  # a step that was cut short says nothing about the pace
                self._next_step = stepper.h_abs
                self._watch_pace(stepper.step_size)
            else:
                self._next_step = max(self._next_step, stepper.h_abs)
            self._settle()

    def _settle(self) -> None:
        for each, state in self.system.split(self.y):
            each.stop_at_walls(state)
        self.system.check(self.t, self.y)

    def _foresee_scales(self) -> None:
        """A variable that a bump lifts from 0 must not be measured against the bump's far tail."""
        is_zero = self._largest_odes == 0
        marks = self._timeline.segment(self.t).step_limits[: MARKS_FORESEEN if is_zero.any() else 0]
        for mark, following in itertools.pairwise(marks):
            rates = self.system.odes(self.system.rates(mark, self.y))
            gain = np.nan_to_num(np.abs(rates), posinf=0) * (following - mark)
            self._largest_odes = np.maximum(self._largest_odes, gain * is_zero)

    def _landmarks_ahead(self) -> tuple[float, float, float]:
        """The next stop, and the next two marks."""
        stops, marks, until = self._timeline.segment(self.t)
        stop = np.append(stops[np.searchsorted(stops, self.t, side="right") :][:1], until)[0]
        ahead = np.append(marks[np.searchsorted(marks, self.t, side="right") :][:2], [until] * 2)
        return stop, ahead[0], ahead[1]

    def _clears_a_zone(self, stepper: Any) -> bool:
        """Whether to take the step again. Where that never ends, warn and let the zones go."""
        if not self._follows_zones:
            return False
        moves = zip(self.system.split(self.y), self.system.split(stepper.y), strict=True)
        for (each, before), (_, after) in moves:
            weights = _weights(each, before)
            matter = weights > NOTICEABLE * weights.max()
            for zones in each.zones:
                place = zones.cleared(*(s.positions[zones.axis][matter] for s in (before, after)))
                if place is not None:
                    self._retries += 1
                    if self._retries > MOST_RETRIES or self.tolerance > NOTICEABLE:
                        zones.warn_of(place)
                        self._follows_zones = False
                    return True
        return False

    def _step(self, limit: float, stop: float) -> Any:
        from scipy.integrate import RK45

        self._watch(self.y.size)
        last = math.nextafter(stop, -math.inf)  # the stop itself belongs to the next branch
        rtol, atol = self._tolerances()
        stepper = RK45(
            lambda t, y: self.system.rates(min(t, last), y),
            self.t,
            self.y,
            limit,
            first_step=min(self._next_step, limit - self.t),
            max_step=LONGEST_STEP * self.span,
            rtol=rtol,
            atol=atol,
        )
        stepper.step()
        if stepper.status == "failed":
            self.system.check(self.t + FIRST_STEP * self.span, self.y)
            raise SolverError(
                f"The ensemble cannot step past t = {self.t:g}: something blows up or is not "
                "a number there. Check the model, or end the run earlier."
            )
        before = self._largest_odes
        self._largest_odes = np.maximum(before, np.abs(self.system.odes(stepper.y)))
        # A variable that leaves 0 has only now shown the scale that its error is measured by.
        return self._step(limit, stop) if np.any(self._largest_odes[before == 0]) else stepper

    def _tolerances(self) -> tuple[np.ndarray, np.ndarray]:
        system = self.system
        rtol, atol = np.full(self.y.size, 1e-13), np.empty(self.y.size)
        for (each, state), (_, allowed) in zip(
            system.split(self.y), system.split(atol), strict=True
        ):
            # An individual that stands for next to nothing need not hold up the rest.
            weights = _weights(each, state)
            slack = self.tolerance * np.fmin(np.sqrt(weights.max() / weights), 1e4)
            for name, position in state.positions.items():
                axis = each.grid[name]
                length = axis.cells * np.interp(position, axis.centers, axis.widths)
                allowed.positions[name][...] = slack * length
            if allowed.log_growth is not None:
                allowed.log_growth[...] = slack
        # SciPy takes the root mean square of all errors, in which a single one would drown.
        strict = max(self.tolerance / math.sqrt(self.y.size or 1), 1e-13)
        system.odes(rtol)[...] = strict
        largest = self._largest_odes
        system.odes(atol)[...] = np.where(largest > 0, 1e-2 * strict * largest, np.inf)
        return rtol, atol

    def _count_leavers(self, stepper: Any, k: int) -> None:
        def state_in(y: np.ndarray) -> State:
            return list(self.system.split(y))[k][1]

        each = self.system.populations[k]
        counts, was_leaving = each.counts(state_in(self.y)), each.is_leaving
        leaving = np.abs(counts * (each.kept - each.inside(state_in(stepper.y)))).sum()
        each.is_leaving = bool(leaving > self.tolerance * np.abs(counts * each.kept).sum())
        looks = _looks(stepper) if was_leaving or each.is_leaving else iter([stepper.y])
        for state in map(state_in, looks):
            kept, later = each.inside(state), each.counts(state)
            each.outflow += np.sum((each.kept - kept) * (counts + later) / 2)
            each.kept, counts = kept, later

    def _watch_pace(self, step: float) -> None:
        if self._free_steps:
            self._free_steps -= 1
            return
        self._own_steps += 1
        if self._own_steps > PATIENCE and step < SHORT_STEP * self.span:
            if self.tolerance < NOTICEABLE <= LOOSENING * self.tolerance:
                warn(
                    f"Near t = {self.t:g} the ensemble's steps are only {step:.2g} long, as where "
                    "a term jumps or is very steep. It goes on with a looser tolerance, so expect "
                    "noise of about 1% in u. Smooth that term, or use solve."
                )
            self.tolerance = min(LOOSENING * self.tolerance, LOOSEST)
        if self._own_steps % STEPS_BETWEEN_FORECASTS == 0:
            pace = (self.t - self._forecast_from) / STEPS_BETWEEN_FORECASTS
            self._forecast_from = self.t
            if self.system.problem.times[-1] - self.t > MOST_STEPS * pace:
                raise SolverError(
                    f"At t = {self.t:g} the ensemble's steps are only {pace:.2g} long, so it would "
                    f"need over {MOST_STEPS:,} more. The system is stiff or blows up: slow its "
                    "fastest rate, or end the run earlier."
                )


def _weights(individuals: Individuals, state: State) -> np.ndarray:
    return np.abs(individuals.cohorts.weights(individuals.counts(state) * individuals.kept))


def _looks(stepper: Any) -> Iterator[np.ndarray]:
    """The unknowns at even moments of a step. Any that turns near one is shown at its extreme."""
    moments = stepper.t_old + stepper.step_size * np.arange(LOOKS_PER_STEP + 2) / LOOKS_PER_STEP
    path = map(stepper.dense_output(), moments)
    before, now = next(path), next(path)
    for after in path:
        peak = now - (after - before) ** 2 / (8 * (before - 2 * now + after))
        yield np.where((now - before) * (after - now) < 0, peak, now)
        before, now = now, after
