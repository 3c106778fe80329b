"""The large ODE system that a problem stands for."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fvphase.errors import ModelError, SolverError
from fvphase.problem.averaging import cell_averages
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.model import sides
from fvphase.problem.problem import Problem, initial_ode_values
from fvphase.problem.regridding import centers, volumes
from fvphase.problem.terms import ENDS
from fvphase.studies.ensembles import binning, quadrature
from fvphase.studies.ensembles.cohorts import Cohorts
from fvphase.studies.ensembles.zones import fixed_cuts, moving_zones, zones_of

# Multiples of the typical density at which a term must be proportional to u.
PROBES = (0.0, 1.3e-6, 0.37, 1.7e6)


class State(NamedTuple):
    """Views of the vector of unknowns."""

    positions: dict[str, np.ndarray]
    log_growth: np.ndarray | None  # of each individual's weight, where there is a source
    odes: np.ndarray


class Individuals:
    """The unknowns are positions, the logarithms of weights, and the ODE variables.

    Individuals move on beyond an open end, where they count for nothing: `kept` is the share of
    each cohort that has never been outside.
    """

    def __init__(self, problem: Problem, size: int | None) -> None:
        _require_ode_form(problem)
        self.problem, self.terms, self.grid = problem, problem._terms, problem.grid
        [self.own] = self.terms.densities
        self.cohorts = Cohorts(problem, size)
        self.kept = np.ones(self.cohorts.counts.shape)
        self._sides = {name: sides(problem.model, name, "u") for name in self.cohorts.dimensions}
        self._ends = {name: self.grid[name].edges[[0, -1]] for name in self._sides}
        self._reach = {name: ends.copy() for name, ends in self._ends.items()}
        self._resting: dict[tuple[str, int], np.ndarray] = {}
        self._driving = integrals_behind(
            problem, [*self.terms.acting_on_density(), *self.terms.odes.values()]
        )
        followed = [*self.own.velocity.values(), *filter(None, [self.own.source])]
        driving = [self.terms.integrals[name] for name in self._driving]
        self.drivers = [*driving, *followed, *self.terms.odes.values()]
        self._cuts = {
            f: fixed_cuts(problem, f) for f in (*followed, *self.terms.integrals.values())
        }
        self._moving_zones = moving_zones(problem, self._cuts)
        self.zones = zones_of(problem, followed)
        self._constants = {**problem.model.parameters, **centers(self.grid)}
        growth = [] if self.own.source is None else [np.zeros(self.cohorts.size)]
        odes = list(initial_ode_values(problem).values())
        self.start = np.concatenate([*map(np.ravel, self.cohorts.start.values()), *growth, odes])
        self._avoid_singular_ends()

    def split(self, y: np.ndarray) -> State:
        each = y.size - len(self.terms.odes)
        rows = y[:each].reshape(-1, *self.cohorts.shape)
        positions = dict(zip(self._sides, rows, strict=False))
        return State(positions, None if self.own.source is None else rows[-1], y[each:])

    def counts(self, state: State) -> np.ndarray:
        """The count of each cohort, as if none of it had left."""
        if state.log_growth is None:
            return self.cohorts.counts
        # The growth of what has left means nothing, and must not overflow.
        return np.where(self.kept > 0, self.cohorts.grown(state.log_growth), 0)

    def inside(self, state: State) -> np.ndarray:
        """`kept`, less what is outside now."""
        share = np.ones(())
        for name, position in state.positions.items():
            is_open = [side == "open" for side in self._sides[name]]
            lower, upper = np.where(is_open, self._ends[name], [-np.inf, np.inf])
            if position.min() < lower or position.max() > upper:
                start, stop = self.cohorts.extent(position)
                within = np.minimum(stop, upper) - np.maximum(start, lower)
                part = np.divide(within, stop - start, out=1.0 * (within >= 0), where=stop > start)
                share = share * part.clip(0, 1)
        return np.minimum(self.kept, share)

    def stop_at_walls(self, y: np.ndarray) -> None:
        """Put back on a closed end those that passed it. They rest there until the flow turns."""
        for name, position in self.split(y).positions.items():
            for end, limit in enumerate((np.maximum, np.minimum)):
                if self._sides[name][end] == "closed":
                    limit(position, self._ends[name][end], out=position)
                    self._resting[name, end] = position == self._ends[name][end]

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        state = self.split(y)
        values = self._coupled(t, state)
        result = np.zeros(y.size)
        rates = self.split(result)
        for name, velocity in self.own.velocity.items():
            rates.positions[name][...] = velocity.over(values)
        for (name, end), resting in self._resting.items():
            rate = rates.positions[name]
            (np.maximum, np.minimum)[end](rate, 0, out=rate, where=resting)
        if self.own.source is not None and rates.log_growth is not None:
            rates.log_growth[...] = self._growth(self.own.source, values, state)
        rates.odes[...] = [ode.at(values) for ode in self.terms.odes.values()]
        return result

    def check(self, t: float, y: np.ndarray) -> None:
        """Raise unless the terms that drive the system are finite, and act on each individual."""
        values = self._coupled(t, self.split(y))
        source = [self.own.source] if self.own.source else []
        driving = [self.terms.integrals[name] for name in self._driving]
        for term in self.drivers:
            _require_finite(term, values | {"u": self.cohorts.typical_density})
        self._watch_moving_zones(values)
        for term in source + [integrand for integrand in driving if "u" in integrand.names]:
            if not self._proportional(term, values):
                raise _no_ode_form(f"{term.label} is not proportional to u (at t = {t:g})")

    def outputs(self, t: float, y: np.ndarray) -> dict[str, Any]:
        """`u`, the count, each integral and each ODE variable."""
        state = self.split(y)
        counts = self.counts(state) * self.kept
        u = binning.density(self.problem, self.cohorts, state.positions, counts)
        values = self._values(t, state)
        for name, integrand in self.terms.integrals.items():
            if "u" not in integrand.names or self._proportional(integrand, values):
                values[name] = self._integral(integrand, values, state, counts)
            else:
                on_grid = integrand.over(values | centers(self.grid) | {"u": u})
                values[name] = np.sum(on_grid * volumes(self.grid))
        self._watch_moving_zones(values)
        curves = {name: values[name] for name in (*self.terms.integrals, *self.terms.odes)}
        return {"u": u, **curves, "total": counts.sum()}

    def _watch_moving_zones(self, values: dict[str, Any]) -> None:
        for zone in list(self._moving_zones):
            # Between outputs, only the integrals that drive the system are known.
            if set(zone.term.names) <= {"u", *values} and zone.warn_if_narrow(self.grid, values):
                self._moving_zones.remove(zone)

    def _values(self, t: float, state: State) -> dict[str, Any]:
        """The arguments of user functions, which are only ever called inside the grid."""
        values = self._constants | dict(zip(self.terms.odes, state.odes, strict=True)) | {"t": t}
        return values | {name: self._on_grid(name, each) for name, each in state.positions.items()}

    def _on_grid(self, name: str, position: np.ndarray) -> np.ndarray:
        if "periodic" in self._sides[name]:
            lower, upper = self._ends[name]
            position = lower + (position - lower) % (upper - lower)
        return position.clip(*self._reach[name])

    def _coupled(self, t: float, state: State) -> dict[str, Any]:
        values = self._values(t, state)
        if self._driving:
            counts = self.counts(state) * self.inside(state)
            for name in self._driving:
                values[name] = self._integral(self.terms.integrals[name], values, state, counts)
        return values

    def _integral(
        self, integrand: UserFunction, values: Any, state: State, counts: np.ndarray
    ) -> float:
        cuts = self._cuts[integrand]
        if "u" in integrand.names and cuts:
            rule = quadrature.over_cohorts(
                self.problem, self.cohorts, state.positions, counts, cuts
            )
            return np.sum(rule.weights * self._per_head(integrand, values | self._points(rule)))
        if "u" in integrand.names:
            return np.sum(self.cohorts.weights(counts) * self._per_head(integrand, values))
        if cuts:
            rule = quadrature.over_cells(self.problem, cuts)
            return np.sum(rule.weights * integrand.over(values | self._points(rule)))
        return np.sum(cell_averages(integrand, self.grid, self._sides, values) * volumes(self.grid))

    def _growth(self, source: UserFunction, values: Any, state: State) -> np.ndarray:
        rates = self._per_head(source, values)
        if cuts := self._cuts[source]:
            rule = quadrature.around_individuals(self.problem, self.cohorts, state.positions, cuts)
            if rule.boxes.size:
                parts = rule.weights * self._per_head(source, values | self._points(rule))
                rates = np.broadcast_to(rates, self.cohorts.shape).copy()
                rates.flat[rule.boxes] = np.bincount(rule.boxes, parts)[rule.boxes]
        return rates

    def _points(self, rule: quadrature.Rule) -> dict[str, np.ndarray]:
        return rule.points | {name: self._on_grid(name, rule.points[name]) for name in self._sides}

    def _per_head(self, term: UserFunction, values: dict[str, Any]) -> np.ndarray:
        typical = self.cohorts.typical_density
        return term.over(values | {"u": typical}) / typical

    def _proportional(self, term: UserFunction, values: dict[str, Any]) -> bool:
        values = values | self._sample(values)
        per_head = self._per_head(term, values)
        for u in self.cohorts.typical_density * np.array(PROBES):
            slack = 1e-9 * u * np.abs(per_head).max()
            try:
                if not np.all(np.abs(term.over(values | {"u": u}) - u * per_head) <= slack):
                    return False
            except (ArithmeticError, ValueError):  # as from math.log(0)
                return False
        return True

    def _sample(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The coordinates of a thousand or so individuals from all over the lattice."""
        some = slice(None, None, self.cohorts.size // 1000 | 1)
        shape = self.cohorts.shape
        return {name: np.broadcast_to(values[name], shape).flat[some] for name in self.grid}

    def _avoid_singular_ends(self) -> None:
        """Where a term is infinite on an end, as 1/r is at 0, stay half a cell away from it."""
        terms = [*self.terms.acting_on_density(), *self.terms.integrals.values()]
        values: dict[str, Any] = dict.fromkeys(self.terms.integrals, 1.0)
        values |= self._values(self.problem.times[0], self.split(self.start)) | centers(self.grid)
        values["u"] = self.cohorts.typical_density
        for name, reach in self._reach.items():
            for end in (0, -1):
                on_end = values | {name: reach[end]}
                if not all(np.isfinite(f.over(on_end)).all() for f in terms if name in f.names):
                    reach[end] = self.grid[name].centers[end]


def integrals_behind(problem: Problem, functions: Iterable[UserFunction]) -> list[str]:
    """The integrals that the functions use, directly or through others, in the model's order."""
    used = {name for function in functions for name in function.names}
    for name, integrand in reversed(problem._terms.integrals.items()):
        if name in used:
            used.update(integrand.names)
    return [name for name in problem._terms.integrals if name in used]


def _require_finite(term: UserFunction, values: Mapping[str, Any]) -> None:
    result = term.over(values)
    if not np.isfinite(result).all():
        index = np.argmin(np.isfinite(result))
        point = {"t": values["t"]} | {
            name: np.broadcast_to(values[name], result.shape).flat[index] for name in term.names
        }
        where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
        raise SolverError(
            f"{sentence(term.label)} is {result.flat[index]} at {where}. "
            "Make it finite on the whole grid, or end the run earlier."
        )


def _require_ode_form(problem: Problem) -> None:
    terms = problem._terms
    if problem.model.densities or problem.model.flux:
        raise _no_ode_form("it has `densities` or a `flux`")
    for diffusion in terms.of_kind("diffusion"):
        if diffusion.function != 0:
            raise _no_ode_form(f"{diffusion.label} makes their paths random")
    for velocity in terms.of_kind("velocity"):
        if "u" in velocity.names:
            raise _no_ode_form(f"{velocity.label} depends on the density u")
    for term in terms.acting_on_density():
        for name in terms.windows:
            if name in term.names:
                raise _no_ode_form(f"{term.label} depends on u through the window {name!r}")
    for name in problem.model.velocity:
        for end, side in zip(ENDS, sides(problem.model, name, "u"), strict=True):
            if side not in ("open", "closed", "periodic"):
                raise _no_ode_form(f"{side!r} at the {end} end of {name!r} can bring in new ones")


def _no_ode_form(reason: str) -> ModelError:
    return ModelError(
        f"This model is not an ODE system for a fixed ensemble of individuals: {reason}. "
        "Use solve, and check it with verify, which compares such a model with finer grids."
    )
