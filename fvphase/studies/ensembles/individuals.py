"""The individuals of one density: their unknowns, their rates and their sums."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.errors import SolverError
from fvphase.problem.boundaries import sides
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.problem import Problem
from fvphase.problem.terms import DensityTerms
from fvphase.studies.ensembles import quadrature
from fvphase.studies.ensembles.cohorts import Cohorts
from fvphase.studies.ensembles.zones import narrow_zones

# A term is tested for proportionality to u at these multiples of the typical density. They span
# twelve decades, and avoid round numbers, at which a nonlinear term could agree by chance.
PROBES = (0.0, 1.3e-6, 0.37, 1.7e6)
ROUND_OFF = 1e-9  # the relative departure from proportionality that is accepted
INDIVIDUALS_TESTED = 1000
ROOT_END_OFFSET = 1e-9  # of a cell: enough to make a velocity such as √x nonzero


class Unknowns(NamedTuple):
    """Views of the vector of unknowns."""

    positions: dict[str, np.ndarray]
    log_growth: np.ndarray | None  # of each individual's weight, where there is a source


class Individuals:
    """The individuals of one density. The unknowns are positions, and logarithms of growth.

    Individuals keep moving beyond an open end, but no longer count there. `kept` is the share of
    each cohort that has never been outside.
    """

    def __init__(
        self,
        problem: Problem,
        own: DensityTerms,
        size: int | None,
        breakpoints: Mapping[UserFunction, quadrature.BreakpointsByAxis],
        at_start: dict[str, Any],
    ) -> None:
        """`at_start` has a value for every name but the densities."""
        self.problem = problem
        self.own = own
        self.grid = problem.grid
        self._breakpoints = breakpoints
        self.cohorts = Cohorts(problem, own, size)
        self.kept = np.ones(self.cohorts.counts.shape)
        self.outflow = 0.0
        self.is_leaving = False  # whether the last step had an outflow
        self.zones = narrow_zones(problem, [f for f in (*own.velocity.values(), own.source) if f])
        self._sides = {a: sides(problem.model, a, own.name) for a in self.cohorts.dimensions}
        self._ends = {name: self.grid[name].edges[[0, -1]] for name in self._sides}
        self._evaluation_range = {name: ends.copy() for name, ends in self._ends.items()}
        self._at_wall: dict[tuple[str, int], np.ndarray] = {}
        growth = np.zeros(0 if own.source is None else self.cohorts.size)
        self.start = np.concatenate([*map(np.ravel, self.cohorts.start.values()), growth])
        self._avoid_singular_ends(at_start)

    def split(self, y: np.ndarray) -> Unknowns:
        rows = y.reshape(-1, *self.cohorts.shape)
        positions = dict(zip(self._sides, rows, strict=False))
        return Unknowns(positions, None if self.own.source is None else rows[-1])

    def counts(self, state: Unknowns) -> np.ndarray:
        """The count of each cohort, as if none of it had left."""
        if state.log_growth is None:
            return self.cohorts.counts
        # The growth of a cohort that has left may overflow, so it is masked.
        return np.where(self.kept > 0, self.cohorts.grown(state.log_growth), 0)

    def inside(self, state: Unknowns) -> np.ndarray:
        """`kept`, less what is outside now."""
        share = np.ones(())
        for name, position in state.positions.items():
            is_open = [side == "open" for side in self._sides[name]]
            lower, upper = np.where(is_open, self._ends[name], [-np.inf, np.inf])
            if position.min() < lower or position.max() > upper:
                start, stop = self.cohorts.extent(position)
                within = np.minimum(stop, upper) - np.maximum(start, lower)
                part = np.where(within >= 0, 1.0, 0.0)  # for a cohort of no width
                np.divide(within, stop - start, out=part, where=stop > start)
                share = share * part.clip(0, 1)
        return np.minimum(self.kept, share)

    def stop_at_walls(self, state: Unknowns) -> None:
        """Move individuals that passed a closed end back onto it, until their velocity reverses."""
        for name, position in state.positions.items():
            for end, limit in enumerate((np.maximum, np.minimum)):
                if self._sides[name][end] == "closed":
                    limit(position, self._ends[name][end], out=position)
                    self._at_wall[name, end] = position == self._ends[name][end]

    def fill_rates(self, rates: Unknowns, values: dict[str, Any], state: Unknowns) -> None:
        values = values | self.coordinates(state)
        for name, velocity in self.own.velocity.items():
            rates.positions[name][...] = velocity.over(values)
        for (name, end), at_wall in self._at_wall.items():
            rate = rates.positions[name]
            inward_only = np.maximum if end == 0 else np.minimum
            inward_only(rate, 0, out=rate, where=at_wall)
        if self.own.source is not None and rates.log_growth is not None:
            rates.log_growth[...] = self._growth(self.own.source, values, state)

    def coordinates(self, state: Unknowns) -> dict[str, np.ndarray]:
        """The positions at which to call user functions, which always lie inside the grid."""
        return {name: self._on_grid(name, each) for name, each in state.positions.items()}

    def _on_grid(self, name: str, position: np.ndarray) -> np.ndarray:
        if "periodic" in self._sides[name]:
            lower, upper = self._ends[name]
            position = lower + (position - lower) % (upper - lower)
        return position.clip(*self._evaluation_range[name])

    def integral(
        self, integrand: UserFunction, values: Any, state: Unknowns, counts: np.ndarray
    ) -> float:
        """This density's part of a linear integral."""
        if breakpoints := self._breakpoints[integrand]:
            rule = quadrature.over_cohorts(
                self.problem, self.cohorts, state.positions, counts, breakpoints
            )
            return np.sum(rule.weights * self._per_capita(integrand, values | self.points(rule)))
        per_capita = self._per_capita(integrand, values | self.coordinates(state))
        return np.sum(self.cohorts.weights(counts) * per_capita)

    def _growth(self, source: UserFunction, values: Any, state: Unknowns) -> np.ndarray:
        """Each individual's growth rate. Near a breakpoint it is a local average."""
        rates = self._per_capita(source, values)
        if breakpoints := self._breakpoints[source]:
            rule = quadrature.around_individuals(
                self.problem, self.cohorts, state.positions, breakpoints
            )
            if rule.boxes.size:
                parts = rule.weights * self._per_capita(source, values | self.points(rule))
                rates = np.broadcast_to(rates, self.cohorts.shape).copy()
                rates.flat[rule.boxes] = np.bincount(rule.boxes, parts)[rule.boxes]
        return rates

    def points(self, rule: quadrature.QuadratureRule) -> dict[str, np.ndarray]:
        return rule.points | {name: self._on_grid(name, rule.points[name]) for name in self._sides}

    def _per_capita(self, term: UserFunction, values: dict[str, Any]) -> np.ndarray:
        typical = self.cohorts.typical_density
        return self._with_densities(term, values, {self.own.name: typical}) / typical

    def _with_densities(
        self, term: UserFunction, values: Any, densities: Mapping[str, float]
    ) -> np.ndarray:
        """The term where only these densities are present."""
        present = {**dict.fromkeys(self.problem.model.densities, 0.0), **densities}
        return term.over(values | present | {"u": present[term.density]})

    def is_linear(
        self, term: UserFunction, values: Any, state: Unknowns, typical: Mapping[str, float]
    ) -> bool:
        """Whether the term is proportional to this density, plus a part from the others."""
        values = values | self._sample(values | self.coordinates(state))
        per_capita = self._per_capita(term, values)
        name = self.own.name
        try:
            others = {**typical, name: 0.0}
            rest = self._with_densities(term, values, others) if len(typical) > 1 else 0.0
            for u in typical[name] * np.array(PROBES):
                tolerance = ROUND_OFF * (u * np.abs(per_capita).max() + np.abs(rest).max())
                added = self._with_densities(term, values, others | {name: u}) - rest
                if not np.all(np.abs(added - u * per_capita) <= tolerance):
                    return False
        except (ArithmeticError, ValueError):  # as from math.log(0)
            return False
        return True

    def _sample(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The coordinates of about INDIVIDUALS_TESTED individuals from all over the lattice."""
        stride = (self.cohorts.size // INDIVIDUALS_TESTED) | 1  # odd
        some = slice(None, None, stride)
        shape = self.cohorts.shape
        return {name: np.broadcast_to(values[name], shape).flat[some] for name in self.grid}

    def _avoid_singular_ends(self, values: dict[str, Any]) -> None:
        """Where a term is infinite on an end, as 1/r is at 0, stay half a cell away from it."""
        own = [f for statement in self.own.statements for f in statement.functions.values()]
        terms = [*own, *self.problem._terms.integrals.values()]
        densities = ("u", *self.problem.model.densities)
        values = values | dict.fromkeys(densities, self.cohorts.typical_density)
        for name, evaluation_range in self._evaluation_range.items():
            for end in (0, -1):
                on_end = values | {name: evaluation_range[end]}
                if not all(np.isfinite(f.over(on_end)).all() for f in terms if name in f.names):
                    evaluation_range[end] = self.grid[name].centers[end]
            # A velocity such as √x is 0 on the end, yet paths reach or leave it in finite time.
            # Evaluating it slightly inside keeps individuals from sticking there.
            axis = self.grid[name]
            velocity = self.own.velocity.get(name)
            singular = analysis_of(self.problem, velocity).root_ends(name) if velocity else []
            if 0 in singular:
                evaluation_range[0] += ROOT_END_OFFSET * axis.widths[0]
            if 1 in singular:
                evaluation_range[1] -= ROOT_END_OFFSET * axis.widths[-1]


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
