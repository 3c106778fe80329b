"""How a flux depends on the densities, judged at scattered states of all sizes."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis.survey import Survey
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem

STATES = 24
SHRINKING = 10.0 ** np.array([*range(0, -16, -1), -60, -100])
NUDGES = 10.0 ** np.arange(-45, 31)


class Traits(NamedTuple):
    """How a function depends on one density."""

    vanishes: bool = False  # as the density does
    is_unbounded: bool = False  # as the density vanishes
    guard: float = 0.0  # if above 0, it grows so until about this density, as 1 / (h + 1e-12) does
    least_nudge: float = 0.0


def traits_of(problem: Problem, function: UserFunction, moved: Sequence[str]) -> dict[str, Traits]:
    """By each of the `moved` densities that the function takes."""

    def judge() -> dict[str, Traits]:
        return {
            name: Traits(
                *_near_zero(problem, function, name), _least_nudge(problem, function, name, moved)
            )
            for name in problem._terms.densities_in(function).intersection(moved)
        }

    question = "traits", function.density, function.names, problem.model.densities, *moved
    with np.errstate(all="ignore"):
        return Survey(problem, function, "u").remembered(question, judge)


@cache
def _scattered(key: int) -> np.ndarray:
    return np.random.default_rng(key).random(STATES)


def scattered_states(densities: Sequence[str]) -> dict[str, np.ndarray]:
    """Half are of any size, and half near 1, where a model in plain units is sure to be defined."""
    decades = np.where(np.arange(STATES) % 2, 24, 1)
    return {name: 10 ** (decades * (_scattered(k) - 0.7)) for k, name in enumerate(densities)}


def probe(problem: Problem, function: UserFunction, given: Mapping[str, np.ndarray]) -> np.ndarray:
    """The function where its densities, and perhaps an axis, are as given. NaN where it fails."""
    shape = np.broadcast_shapes(*(value.shape for value in given.values()))
    points: dict[str, np.ndarray] = {}
    for k, name in enumerate(function.names):
        shares = _scattered(100 + k)[: shape[-1]]
        if name in given or name == "u":
            points[name] = given[function.density if name == "u" else name]
        elif name in problem.grid:
            axis = problem.grid[name]
            points[name] = axis.centers[(shares * axis.cells).astype(int)]
        elif name == "t":
            points[name] = problem.times[0] + shares
        else:
            points[name] = np.asarray(problem.model.parameters.get(name, 0.5 + shares))
    try:
        return np.broadcast_to(function.over(points), shape)
    except Exception:  # at a state that no run need reach
        columns = {name: np.broadcast_to(value, shape) for name, value in points.items()}
        each = ({name: c[index] for name, c in columns.items()} for index in np.ndindex(shape))
        return np.reshape([_or_nan(function, point) for point in each], shape)


def _or_nan(function: UserFunction, point: Mapping[str, Any]) -> float:
    try:
        return function.at(point)
    except Exception:
        return np.nan


def _near_zero(problem: Problem, function: UserFunction, name: str) -> tuple[bool, bool, float]:
    """The first three of its `Traits`."""
    states = scattered_states([own.name for own in problem._terms.densities])
    states[name] = SHRINKING[:, None]
    sizes = np.abs(probe(problem, function, states))
    small, smaller = sizes[-2:]
    grows = sizes[1:] > 5 * sizes[:-1]
    steep = SHRINKING[2:][(grows[1:] & grows[:-1]).any(axis=1)]
    known = np.isfinite(small)
    vanishes = known.any() and (smaller[known] <= 1e-30 * small[known]).all()
    is_unbounded = bool((smaller[known] > 1e10 * small[known]).any())
    return bool(vanishes), is_unbounded, 0.0 if is_unbounded or not steep.size else 2 * steep[-1]


def _least_nudge(
    problem: Problem, function: UserFunction, name: str, moved: Sequence[str]
) -> float:
    """A change in this density that rounding cannot hide, where the function adds a constant to it.

    Such a function rises from the empty state in stairs. The first stair gives the constant's size.
    """
    states = scattered_states([own.name for own in problem._terms.densities])
    states = {n: np.zeros(2) if n in moved else values[:4:2] for n, values in states.items()}
    states[name] = np.concatenate([[0], NUDGES, NUDGES * (1 + 1e-9)])[:, None]
    values, least = probe(problem, function, states), 0.0
    for rises, again in (values[1:] - values[0]).T.reshape(-1, 2, NUDGES.size):
        first = np.argmax(rises != 0)
        if 0 < first < NUDGES.size - 7 and rises[first] == again[first]:
            is_linear = 1e6 < abs(rises[first + 7] / rises[first]) < 1e8
            least = max(least, NUDGES[first + 7] * is_linear)
    return least
