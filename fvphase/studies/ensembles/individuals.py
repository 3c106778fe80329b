"""The individuals of one density: their unknowns, their rates and their sums."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.errors import SolverError
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.model import sides
from fvphase.problem.problem import Problem
from fvphase.problem.terms import DensityTerms
from fvphase.studies.ensembles import quadrature
from fvphase.studies.ensembles.cohorts import Cohorts
from fvphase.studies.ensembles.zones import zones_of

# Multiples of the typical density at which a term must be proportional to u.
PROBES = (0.0, 1.3e-6, 0.37, 1.7e6)


class State(NamedTuple):
    """Views of the vector of unknowns."""

    positions: dict[str, np.ndarray]
    log_growth: np.ndarray | None  # of each individual's weight, where there is a source


class Individuals:
    """The unknowns are positions, and the logarithms of weights.

    Individuals move on beyond an open end, where they count for nothing: `kept` is the share of
    each cohort that has never been outside.
    """

    def __init__(
        self,
        problem: Problem,
        own: DensityTerms,
        size: int | None,
        cuts: Mapping[UserFunction, quadrature.Cuts],
        at_start: dict[str, Any],
    ) -> None:
        """`at_start` has a value for every name but the densities."""
        self.problem, self.own, self.grid, self._cuts = problem, own, problem.grid, cuts
        self.cohorts = Cohorts(problem, own, size)
        self.kept, self.outflow, self.is_leaving = np.ones(self.cohorts.counts.shape), 0.0, False
        self.zones = zones_of(problem, [f for f in (*own.velocity.values(), own.source) if f])
        self._sides = {a: sides(problem.model, a, own.name) for a in self.cohorts.dimensions}
        self._ends = {name: self.grid[name].edges[[0, -1]] for name in self._sides}
        self._reach = {name: ends.copy() for name, ends in self._ends.items()}
        self._resting: dict[tuple[str, int], np.ndarray] = {}
        growth = np.zeros(0 if own.source is None else self.cohorts.size)
        self.start = np.concatenate([*map(np.ravel, self.cohorts.start.values()), growth])
        self._avoid_singular_ends(at_start)

    def split(self, y: np.ndarray) -> State:
        rows = y.reshape(-1, *self.cohorts.shape)
        positions = dict(zip(self._sides, rows, strict=False))
        return State(positions, None if self.own.source is None else rows[-1])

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

    def stop_at_walls(self, state: State) -> None:
        """Put back on a closed end those that passed it. They rest there until the flow turns."""
        for name, position in state.positions.items():
            for end, limit in enumerate((np.maximum, np.minimum)):
                if self._sides[name][end] == "closed":
                    limit(position, self._ends[name][end], out=position)
                    self._resting[name, end] = position == self._ends[name][end]

    def fill_rates(self, rates: State, values: dict[str, Any], state: State) -> None:
        values = values | self.places(state)
        for name, velocity in self.own.velocity.items():
            rates.positions[name][...] = velocity.over(values)
        for (name, end), resting in self._resting.items():
            rate = rates.positions[name]
            (np.maximum, np.minimum)[end](rate, 0, out=rate, where=resting)
        if self.own.source is not None and rates.log_growth is not None:
            rates.log_growth[...] = self._growth(self.own.source, values, state)

    def places(self, state: State) -> dict[str, np.ndarray]:
        """For user functions, which are only ever called inside the grid."""
        return {name: self._on_grid(name, each) for name, each in state.positions.items()}

    def _on_grid(self, name: str, position: np.ndarray) -> np.ndarray:
        if "periodic" in self._sides[name]:
            lower, upper = self._ends[name]
            position = lower + (position - lower) % (upper - lower)
        return position.clip(*self._reach[name])

    def integral(
        self, integrand: UserFunction, values: Any, state: State, counts: np.ndarray
    ) -> float:
        """This density's part of a linear integral."""
        if cuts := self._cuts[integrand]:
            rule = quadrature.over_cohorts(
                self.problem, self.cohorts, state.positions, counts, cuts
            )
            return np.sum(rule.weights * self._per_head(integrand, values | self.points(rule)))
        per_head = self._per_head(integrand, values | self.places(state))
        return np.sum(self.cohorts.weights(counts) * per_head)

    def _growth(self, source: UserFunction, values: Any, state: State) -> np.ndarray:
        rates = self._per_head(source, values)
        if cuts := self._cuts[source]:
            rule = quadrature.around_individuals(self.problem, self.cohorts, state.positions, cuts)
            if rule.boxes.size:
                parts = rule.weights * self._per_head(source, values | self.points(rule))
                rates = np.broadcast_to(rates, self.cohorts.shape).copy()
                rates.flat[rule.boxes] = np.bincount(rule.boxes, parts)[rule.boxes]
        return rates

    def points(self, rule: quadrature.Rule) -> dict[str, np.ndarray]:
        return rule.points | {name: self._on_grid(name, rule.points[name]) for name in self._sides}

    def _per_head(self, term: UserFunction, values: dict[str, Any]) -> np.ndarray:
        typical = self.cohorts.typical_density
        return self._given(term, values, {self.own.name: typical}) / typical

    def _given(self, term: UserFunction, values: Any, densities: Mapping[str, float]) -> np.ndarray:
        """The term where only these densities are present."""
        present = {**dict.fromkeys(self.problem.model.densities, 0.0), **densities}
        return term.over(values | present | {"u": present[term.density]})

    def is_linear(
        self, term: UserFunction, values: Any, state: State, typical: Mapping[str, float]
    ) -> bool:
        """Whether each of these individuals adds the same to it, whatever else is there."""
        values = values | self._sample(values | self.places(state))
        per_head, name = self._per_head(term, values), self.own.name
        try:
            others = {**typical, name: 0.0}
            rest = self._given(term, values, others) if len(typical) > 1 else 0.0
            for u in typical[name] * np.array(PROBES):
                slack = 1e-9 * (u * np.abs(per_head).max() + np.abs(rest).max())
                added = self._given(term, values, others | {name: u}) - rest
                if not np.all(np.abs(added - u * per_head) <= slack):
                    return False
        except (ArithmeticError, ValueError):  # as from math.log(0)
            return False
        return True

    def _sample(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The coordinates of a thousand or so individuals from all over the lattice."""
        some = slice(None, None, self.cohorts.size // 1000 | 1)
        shape = self.cohorts.shape
        return {name: np.broadcast_to(values[name], shape).flat[some] for name in self.grid}

    def _avoid_singular_ends(self, values: dict[str, Any]) -> None:
        """Where a term is infinite on an end, as 1/r is at 0, stay half a cell away from it."""
        terms = [*self.own, *self.problem._terms.integrals.values()]
        densities = ("u", *self.problem.model.densities)
        values = values | dict.fromkeys(densities, self.cohorts.typical_density)
        for name, reach in self._reach.items():
            for end in (0, -1):
                on_end = values | {name: reach[end]}
                if not all(np.isfinite(f.over(on_end)).all() for f in terms if name in f.names):
                    reach[end] = self.grid[name].centers[end]
            # Where a velocity falls to 0 like a root, those who reach the end must move on.
            axis, velocity = self.grid[name], self.own.velocity.get(name)
            for end in analysis_of(self.problem, velocity).root_ends(name) if velocity else ():
                reach[end] += (1 - 2 * end) * 1e-9 * axis.widths[-end]


def require_finite(term: UserFunction, values: Mapping[str, Any]) -> None:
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
