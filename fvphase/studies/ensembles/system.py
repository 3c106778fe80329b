"""The right-hand side and the outputs of the ensemble's ODE system."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fvphase.problem.averaging import cell_averages
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem, initial_ode_values
from fvphase.problem.regridding import centers, volumes
from fvphase.studies.ensembles import binning, quadrature
from fvphase.studies.ensembles.individuals import Individuals, Unknowns, require_finite
from fvphase.studies.ensembles.ode_form import no_ode_form, require_ode_form
from fvphase.studies.ensembles.zones import fixed_breakpoints, moving_zones

Populations = list[
    tuple[Individuals, Unknowns, np.ndarray]
]  # of each density, with its cohorts' counts


class EnsembleSystem:
    """The unknowns are those of each density's individuals, and then the ODE variables."""

    def __init__(self, problem: Problem, size: int | None) -> None:
        require_ode_form(problem)
        self.problem = problem
        self._grid = problem.grid
        self._terms = terms = problem._terms
        share = None if size is None else max(size // len(terms.densities), 1)
        rate_terms = [
            f for own in terms.densities for f in (*own.velocity.values(), own.source) if f
        ]
        self._breakpoints = {
            f: fixed_breakpoints(problem, f) for f in (*rate_terms, *terms.integrals.values())
        }
        self._moving_zones = moving_zones(problem, self._breakpoints)
        self._driving = _integrals_used_by(problem, [*rate_terms, *terms.odes.values()])
        driving = [terms.integrals[name] for name in self._driving]
        # Every function that the right-hand side evaluates.
        self.drivers = [*driving, *rate_terms, *terms.odes.values()]
        odes = initial_ode_values(problem)
        self._constants = {**problem.model.parameters, **centers(self._grid)}
        guesses = {"t": problem.times[0], **dict.fromkeys(terms.integrals, 1.0), **odes}
        self.populations = [
            Individuals(problem, own, share, self._breakpoints, self._constants | guesses)
            for own in terms.densities
        ]
        self.size = sum(each.cohorts.size for each in self.populations)
        self._ends = np.cumsum([0, *(each.start.size for each in self.populations)])
        self.start = np.concatenate([*(e.start for e in self.populations), list(odes.values())])

    def split(self, y: np.ndarray) -> Iterator[tuple[Individuals, Unknowns]]:
        for each, (start, stop) in zip(self.populations, pairwise(self._ends), strict=True):
            yield each, each.split(y[start:stop])

    def odes(self, y: np.ndarray) -> np.ndarray:
        return y[self._ends[-1] :]

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        values = self._values_with_integrals(t, y)
        result = np.zeros(y.size)
        for (each, state), (_, rates) in zip(self.split(y), self.split(result), strict=True):
            each.fill_rates(rates, values, state)
        self.odes(result)[...] = [ode.at(values) for ode in self._terms.odes.values()]
        return result

    def check(self, t: float, y: np.ndarray) -> None:
        """Raise unless the terms are finite, and the sources and integrals are linear."""
        values = self._values_with_integrals(t, y)
        states = list(self.split(y))
        typical = {each.own.name: each.cohorts.typical_density for each in self.populations}
        for each, state in states:
            here = values | each.coordinates(state) | typical | {"u": typical[each.own.name]}
            for term in self.drivers:
                if term.density == each.own.name:
                    require_finite(term, here)
        self._watch_moving_zones(values)
        sources = [each.own.source for each in self.populations if each.own.source]
        for term in sources + [self._terms.integrals[name] for name in self._driving]:
            is_constant = term not in sources and not self._terms.densities_in(term)
            if not is_constant and not self._is_linear(term, values, states):
                raise no_ode_form(
                    f"{term.label} is not proportional to {term.density} (at t = {t:g})"
                )

    def outputs(self, t: float, y: np.ndarray) -> dict[str, Any]:
        """Each density, their counts, each integral and each ODE variable."""
        states = list(self.split(y))
        values = self._values(t, y)
        parts = [(each, state, each.counts(state) * each.kept) for each, state in states]
        densities = {
            each.own.name: binning.density(self.problem, each.cohorts, state.positions, counts)
            for each, state, counts in parts
        }
        for name, integrand in self._terms.integrals.items():
            if not integrand.takes_u or self._is_linear(integrand, values, states):
                values[name] = self._integral(integrand, values, parts)
            else:
                on_grid = integrand.over(values | densities | {"u": densities[integrand.density]})
                values[name] = np.sum(on_grid * volumes(self._grid))
        self._watch_moving_zones(values)
        curves = {name: values[name] for name in (*self._terms.integrals, *self._terms.odes)}
        return {**densities, **curves, "total": [counts.sum() for _, _, counts in parts]}

    def _watch_moving_zones(self, values: dict[str, Any]) -> None:
        for zone in list(self._moving_zones):
            # Between outputs, only the integrals in the right-hand side have been computed.
            is_known = set(zone.term.names) <= {"u", *self.problem.model.densities, *values}
            if is_known and zone.warn_if_narrow(self._grid, values):
                self._moving_zones.remove(zone)

    def _values(self, t: float, y: np.ndarray) -> dict[str, Any]:
        return self._constants | dict(zip(self._terms.odes, self.odes(y), strict=True)) | {"t": t}

    def _values_with_integrals(self, t: float, y: np.ndarray) -> dict[str, Any]:
        values = self._values(t, y)
        if self._driving:
            parts = [(each, s, each.counts(s) * each.inside(s)) for each, s in self.split(y)]
            for name in self._driving:
                values[name] = self._integral(self._terms.integrals[name], values, parts)
        return values

    def _integral(
        self, integrand: UserFunction, values: dict[str, Any], parts: Populations
    ) -> float:
        if taken := self._terms.densities_in(integrand):
            own = [part for part in parts if part[0].own.name in taken]
            return sum(each.integral(integrand, values, s, counts) for each, s, counts in own)
        if breakpoints := self._breakpoints[integrand]:
            rule = quadrature.over_cells(self.problem, breakpoints)
            return np.sum(rule.weights * integrand.over(values | self.populations[0].points(rule)))
        averages = cell_averages(integrand, self._grid, moving_axes(self.problem.model), values)
        return np.sum(averages * volumes(self._grid))

    def _is_linear(
        self, term: UserFunction, values: dict[str, Any], states: list[tuple[Individuals, Unknowns]]
    ) -> bool:
        """Whether it is a sum over individuals, of whichever densities it takes."""
        taken = self._terms.densities_in(term) | {term.density}
        own = [(each, state) for each, state in states if each.own.name in taken]
        typical = {each.own.name: each.cohorts.typical_density for each, _ in own}
        return all(each.is_linear(term, values, state, typical) for each, state in own)


def _integrals_used_by(problem: Problem, functions: Iterable[UserFunction]) -> list[str]:
    """The integrals that the functions use, directly or through others, in the model's order."""
    used = {name for function in functions for name in function.names}
    for name, integrand in reversed(problem._terms.integrals.items()):
        if name in used:
            used.update(integrand.names)
    return [name for name in problem._terms.integrals if name in used]
