"""Time integration of the ensemble, by SciPy's Dormand–Prince 5(4) method."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fvphase.analysis import Timeline
from fvphase.errors import SolverError, warn
from fvphase.studies.ensembles.individuals import Individuals, Unknowns
from fvphase.studies.ensembles.system import EnsembleSystem

TOLERANCE = 1e-8
LEAST_RTOL = 1e-13  # SciPy accepts no less than 100 times the machine epsilon
# An individual of small weight gets a looser tolerance, by at most this factor.
MOST_TOLERANCE_FACTOR = 1e4
# An ODE variable's error is relative to its value, down to this share of its largest value so far.
ODE_FLOOR = 1e-2

# These three are shares of the whole run.
FIRST_STEP = 1e-4
LONGEST_STEP = 1 / 24
SHORT_STEP = 1e-3

# Each individual that meets a jump in a term forces short steps, and resolving them all would take
# hours. So after STEPS_BEFORE_LOOSENING steps, each short step multiplies the tolerance by
# LOOSENING, up to LOOSEST. The user is warned when it passes WARNING_TOLERANCE.
STEPS_BEFORE_LOOSENING = 300
LOOSENING = 1.03
WARNING_TOLERANCE = 3e-8
LOOSEST = 1e-5
STEPS_PER_PULSE = 40  # are not counted after a stop time or a step limit, as they must be short

# A run is refused as stiff if, at its recent mean step, it would need more than MOST_STEPS more.
MOST_STEPS = 50_000
STEPS_BETWEEN_FORECASTS = 1000

MOST_RETRIES = 1000  # of steps in which an individual stepped over a narrow zone
NEGLIGIBLE_WEIGHT = 3e-8  # of the largest. Such individuals may step over a zone.
MOST_SCALE_SAMPLES = 100  # times at which the size of an ODE variable is estimated in advance
SAMPLES_PER_STEP = 8  # of the positions near an open end, since a path may leave and turn back


class Integrator:
    """Takes one step at a time, because the boundary conditions are applied between steps."""

    def __init__(self, system: EnsembleSystem, watch: Callable[[int], None]) -> None:
        times = system.problem.times
        self.system = system
        self.t = times[0]
        self.y = system.start.copy()
        self.span = times[-1] - times[0]
        self.steps = 0
        self.tolerance = TOLERANCE
        self._watch = watch
        self._next_step = FIRST_STEP * self.span
        self._largest_odes = np.abs(system.odes(self.y))
        self._timeline = Timeline(system.problem, system.drivers)
        self._follows_zones = any(each.zones for each in system.populations)
        self._retries = 0
        self._counted_steps = 0
        self._exempt_steps = 0  # that are left of STEPS_PER_PULSE
        self._last_forecast_time = self.t

    def advance_to(self, time: float) -> None:
        if not self.steps:
            self._apply_walls_and_check()
            self._estimate_ode_scales()
        while self.t < time:
            stop, first_limit, second_limit = self._limits_ahead()
            end = min(time, stop, second_limit)  # a step may cross at most one step limit
            stepper = self._step(end, stop)
            while self._missed_a_zone(stepper):
                self._next_step = stepper.step_size / 2
                stepper = self._step(end, stop)
            for k in range(len(self.system.populations)):
                self._count_outflow(stepper, k)
            self.t, self.y = stepper.t, stepper.y
            self.steps += 1
            if self.t >= min(stop, first_limit):
                self._exempt_steps = STEPS_PER_PULSE
            if self.t < end:  # otherwise the step was cut short, and is not typical
                self._next_step = stepper.h_abs
                self._monitor_step_size(stepper.step_size)
            else:
                self._next_step = max(self._next_step, stepper.h_abs)
            self._apply_walls_and_check()

    def _apply_walls_and_check(self) -> None:
        for each, state in self.system.split(self.y):
            each.stop_at_walls(state)
        self.system.check(self.t, self.y)

    def _estimate_ode_scales(self) -> None:
        """Estimate how large a pulse will make each ODE variable that starts at 0.

        Otherwise its error would be measured against the tiny values in the pulse's leading tail.
        """
        is_zero = self._largest_odes == 0
        if not is_zero.any():
            return
        _, step_limits, _ = self._timeline.segment(self.t)
        for time, following in itertools.pairwise(step_limits[:MOST_SCALE_SAMPLES]):
            rates = self.system.odes(self.system.rates(time, self.y))
            gain = np.nan_to_num(np.abs(rates), posinf=0) * (following - time)
            self._largest_odes = np.maximum(self._largest_odes, np.where(is_zero, gain, 0))

    def _limits_ahead(self) -> tuple[float, float, float]:
        """The next stop time, and the next two step limits."""
        stop_times, step_limits, until = self._timeline.segment(self.t)

        def upcoming(times: np.ndarray, count: int) -> list[float]:
            first = np.searchsorted(times, self.t, side="right")
            return [*times[first : first + count], *[until] * count][:count]

        (stop,) = upcoming(stop_times, 1)
        first_limit, second_limit = upcoming(step_limits, 2)
        return stop, first_limit, second_limit

    def _missed_a_zone(self, stepper: Any) -> bool:
        """Whether an individual stepped over a narrow zone, so that the step must be repeated.

        If that keeps happening, it warns and stops following the zones.
        """
        if not self._follows_zones:
            return False
        moves = zip(self.system.split(self.y), self.system.split(stepper.y), strict=True)
        for (each, before), (_, after) in moves:
            weights = _weights(each, before)
            is_significant = weights > NEGLIGIBLE_WEIGHT * weights.max()
            for zones in each.zones:
                start = before.positions[zones.axis][is_significant]
                end = after.positions[zones.axis][is_significant]
                place = zones.stepped_over(start, end)
                if place is not None:
                    self._retries += 1
                    if self._retries > MOST_RETRIES or self.tolerance > WARNING_TOLERANCE:
                        zones.warn_near(place)
                        self._follows_zones = False
                    return True
        return False

    def _step(self, limit: float, stop: float) -> Any:
        """Try one step towards `limit`, and return SciPy's solver after it."""
        from scipy.integrate import RK45

        self._watch(self.y.size)
        # At a stop time a term already has its value from after the jump, so stay just before it.
        last = math.nextafter(stop, -math.inf)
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
        # A variable that has just left 0 had no scale for its error, so the step is repeated.
        if np.any(self._largest_odes[before == 0]):
            return self._step(limit, stop)
        return stepper

    def _tolerances(self) -> tuple[np.ndarray, np.ndarray]:
        """The relative and the absolute tolerance of each unknown."""
        system = self.system
        rtol = np.full(self.y.size, LEAST_RTOL)
        atol = np.empty(self.y.size)
        pairs = zip(system.split(self.y), system.split(atol), strict=True)
        for (each, state), (_, allowed) in pairs:
            # An individual of small weight matters less, and should not shorten the step.
            weights = _weights(each, state)
            factor = np.fmin(np.sqrt(weights.max() / weights), MOST_TOLERANCE_FACTOR)
            loosened = self.tolerance * factor
            for name, position in state.positions.items():
                axis = each.grid[name]
                length = axis.cells * np.interp(position, axis.centers, axis.widths)
                allowed.positions[name][...] = loosened * length
            if allowed.log_growth is not None:
                allowed.log_growth[...] = loosened
        # SciPy's norm is a root mean square, which divides the error of one unknown by √size.
        strict = max(self.tolerance / math.sqrt(self.y.size or 1), LEAST_RTOL)
        system.odes(rtol)[...] = strict
        largest = self._largest_odes
        system.odes(atol)[...] = np.where(largest > 0, ODE_FLOOR * strict * largest, np.inf)
        return rtol, atol

    def _count_outflow(self, stepper: Any, k: int) -> None:
        """Move what crossed an open end in this step from population `k` to its outflow."""

        def state_in(y: np.ndarray) -> Unknowns:
            return list(self.system.split(y))[k][1]

        each = self.system.populations[k]
        counts = each.counts(state_in(self.y))
        was_leaving = each.is_leaving
        leaving = np.abs(counts * (each.kept - each.inside(state_in(stepper.y)))).sum()
        each.is_leaving = bool(leaving > self.tolerance * np.abs(counts * each.kept).sum())
        samples = _samples_of_step(stepper) if was_leaving or each.is_leaving else iter([stepper.y])
        for state in map(state_in, samples):
            kept = each.inside(state)
            later = each.counts(state)
            each.outflow += np.sum((each.kept - kept) * (counts + later) / 2)
            each.kept = kept
            counts = later

    def _monitor_step_size(self, step: float) -> None:
        """Loosen the tolerance if the steps stay short, and refuse a run that needs too many."""
        if self._exempt_steps:
            self._exempt_steps -= 1
            return
        self._counted_steps += 1
        if self._counted_steps > STEPS_BEFORE_LOOSENING and step < SHORT_STEP * self.span:
            if self.tolerance < WARNING_TOLERANCE <= LOOSENING * self.tolerance:
                warn(
                    f"Near t = {self.t:g} the ensemble's steps are only {step:.2g} long, as where "
                    "a term jumps or is very steep. It goes on with a looser tolerance, so expect "
                    "noise of about 1% in u. Smooth that term, or use solve."
                )
            self.tolerance = min(LOOSENING * self.tolerance, LOOSEST)
        if self._counted_steps % STEPS_BETWEEN_FORECASTS == 0:
            mean_step = (self.t - self._last_forecast_time) / STEPS_BETWEEN_FORECASTS
            self._last_forecast_time = self.t
            if self.system.problem.times[-1] - self.t > MOST_STEPS * mean_step:
                raise SolverError(
                    f"At t = {self.t:g} the ensemble's steps are only {mean_step:.2g} long, so it "
                    f"would need over {MOST_STEPS:,} more. The system is stiff or blows up: slow "
                    "its fastest rate, or end the run earlier."
                )


def _weights(individuals: Individuals, state: Unknowns) -> np.ndarray:
    return np.abs(individuals.cohorts.weights(individuals.counts(state) * individuals.kept))


def _samples_of_step(stepper: Any) -> Iterator[np.ndarray]:
    """The unknowns at evenly spaced times of a step, from its dense output.

    Where an unknown has a local extremum, the vertex of the parabola through three samples is used.
    """
    times = stepper.t_old + stepper.step_size * np.arange(SAMPLES_PER_STEP + 2) / SAMPLES_PER_STEP
    path = map(stepper.dense_output(), times)
    before, now = next(path), next(path)
    for after in path:
        peak = now - (after - before) ** 2 / (8 * (before - 2 * now + after))
        yield np.where((now - before) * (after - now) < 0, peak, now)
        before, now = now, after
