"""The points at which a user's function is tried before a run, at the problem's own scales.

A point is a dict of arguments. Most fractions are not round numbers, since users put thresholds
and zeros at those.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from fvphase.analysis.samples.scales import Scales
from fvphase.analysis.symbolic.trace import parameters_taken
from fvphase.errors import ModelError
from fvphase.problem.functions import UserFunction

TYPICAL_FRACTIONS = (0.13, 0.5, 0.87)  # of each axis, and of the run
FRACTIONS = np.array([0.03, 0.27, 0.53, 0.71, 0.97])  # of the range of one axis
MULTIPLES = np.array([0.37, 1.9])  # of a state variable's size: one below it and one above
OFF_CENTER = 0.47  # of an interval: near its middle, where a symmetric function may be 0


class ProbePoints:
    def __init__(self, function: UserFunction, scales: Scales) -> None:
        self.function, self.scales = function, scales
        self.parameters = parameters_taken(function, scales.parameters)
        self.variables = [name for name in function.names if name not in self.parameters]
        self.sizes_used: dict[str, float] = {}  # by which to tell when an answer is out of date

    @cached_property
    def isolated(self) -> UserFunction:
        """Call this and never `function`, since the run may not reach a sample point."""
        return self.scales.isolated(self.function)

    def is_density(self, name: str) -> bool:
        return name == "u" or name in self.scales.densities

    def size(self, name: str) -> float:
        """The size of a state variable, as a power of ten."""
        self.sizes_used[name] = self.scales.size(self._name_in_problem(name))
        return self.sizes_used[name]

    def typical(self, fraction: float = 0.5, level: float = 1.0) -> dict[str, float]:
        """A point at this fraction of each axis and of the run, with typical state variables.

        The densities are multiplied by `level`.
        """
        scales, point = self.scales, dict(self.parameters)
        for name in self.variables:
            if name == "t":
                point[name] = (1 - fraction) * scales.times.item(0)
                point[name] += fraction * scales.times.item(-1)
            elif axis := scales.axis_of(name):
                point[name] = axis.centers.item(int(fraction * axis.cells))
            elif self.is_density(name):
                point[name] = level * scales.typical(self._name_in_problem(name)) if level else 0.0
            else:
                point[name] = scales.typical(name)
        return point

    def at_start(self) -> Iterator[dict[str, float]]:
        """A few points like those of the first step, at which the function returns a number."""
        scales = self.scales
        for fraction in TYPICAL_FRACTIONS:
            point = self.typical(fraction, level=0.0)
            is_estimate = False
            for name in self.variables:
                if name == "t":
                    point[name] = scales.times.item(0)
                elif self.is_density(name) or name in scales.odes:
                    point[name] = scales.at_start(self._name_in_problem(name))
                elif name not in scales.grid and (axis := scales.axis_of(name)):
                    point[name] = axis.centers.item(-1)  # a parent is larger than its fragments
                elif name not in scales.grid:
                    is_estimate = True
            try:
                self.isolated.at(point)
            except ModelError:
                # It returned something else, which numba may take for a number. That is the user's
                # mistake, unless the run never meets this point.
                if not is_estimate:
                    raise
            except Exception:
                continue
            else:
                yield point

    def ordinary(self, name: str) -> np.ndarray:
        """A few values of one variable. Those of t lie before the first output."""
        if name == "t":
            lower, upper = self.scales.times[:2]
        elif name in self.scales.grid:
            lower, upper = self.scales.grid[name].edges[[0, -1]]
        else:
            return MULTIPLES * self.size(name)
        return lower + FRACTIONS * (upper - lower)

    def scattered(
        self, names: Sequence[str], count: int, decades: Any = 1.0, until: int = -1
    ) -> dict[str, np.ndarray]:
        """A Latin hypercube sample of these variables.

        Each state variable spans so many `decades` around its size, and t spans the run up to the
        output whose index is `until`.
        """
        scales, values = self.scales, {}
        for name, fractions in zip(names, latin_hypercube(count, len(names)), strict=True):
            if name == "t":
                values[name] = scales.times[0] + fractions * (scales.times[until] - scales.times[0])
            elif name in scales.grid:
                values[name] = self.allowed(name, self.along_cells(name, fractions))
            else:
                values[name] = self.size(name) * 10 ** (decades * (fractions - 0.5))
        return values

    def along_cells(self, name: str, fractions: Any) -> np.ndarray:
        """The places on an axis below which lie these fractions of its cells."""
        edges = self.scales.grid[name].edges
        return np.interp(np.multiply(fractions, edges.size - 1), np.arange(edges.size), edges)

    def allowed(self, name: str, values: np.ndarray) -> np.ndarray:
        """The values, moved to their cells' centres on an axis along which nothing moves."""
        if name not in self.scales.grid or name in self.scales.moving:
            return values
        axis = self.scales.grid[name]
        return axis.centers[np.searchsorted(axis.edges[1:-1], values)]

    def with_density(self, point: Mapping[str, Any], name: str, value: Any) -> dict[str, Any]:
        """A copy of the point, with another value for one density under each of its names."""
        is_own = name == self.function.density
        return {**point, **(self.function.own(value) if is_own else {name: value})}

    def values_or_nan(self, point: Mapping[str, Any]) -> np.ndarray:
        """The function over arrays that broadcast. It is NaN where it fails, as a sample may."""
        point = {**self.parameters, **point}
        shape = np.broadcast_shapes(*map(np.shape, point.values()))
        try:
            return np.broadcast_to(self.isolated.over(point), shape)
        except Exception:
            columns = {name: np.broadcast_to(value, shape) for name, value in point.items()}
            each = ({name: c[index] for name, c in columns.items()} for index in np.ndindex(shape))
            return np.reshape([self._value_or_nan(one) for one in each], shape)

    def _value_or_nan(self, point: Mapping[str, Any]) -> float:
        try:
            return self.isolated.at(point)
        except Exception:
            return np.nan

    def _name_in_problem(self, name: str) -> str:
        return self.function.density if name == "u" else name


@cache
def latin_hypercube(count: int, dimensions: int) -> np.ndarray:
    """Points in the unit cube, with a row for each dimension. Each row is evenly spaced."""
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1)
    points = (orders + OFF_CENTER) / count
    points.flags.writeable = False
    return points
