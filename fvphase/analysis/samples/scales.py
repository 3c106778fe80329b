"""A problem's own scales: the range of each axis, and the typical size of each state variable.

A state variable is anything that the run computes: a density, an ODE variable, an integral, a
window or an outflow. Sizes are estimated when they are first asked for, from the problem alone.
Of the output times only the first two count, so a resumed or extended run has the same sizes.
"""

import copy
import math
import threading
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fvphase.analysis.memo import Memo
from fvphase.analysis.symbolic.intervals import Interval, enclose
from fvphase.analysis.symbolic.trace import parameters_taken, trace_once
from fvphase.problem.averaging import along
from fvphase.problem.boundaries import Inflow
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import DensityTerms

MOST_SAMPLES = 2**16  # bounds the cost of an estimate; a larger grid is sampled evenly
SAMPLES_IN_A_CELL = 128  # of an untraced function, in which a narrower feature may be missed
HALVINGS = 2.0 ** np.arange(-80, 1)  # 24 decades, over which a balance of gain and loss is sought


class Scales:
    def __init__(self, problem: Problem, memo: Memo) -> None:
        self._problem, self._memo = problem, memo
        self.grid: Grid = problem.grid
        self.times: np.ndarray = problem.times
        self.parameters: Mapping[str, float] = problem.model.parameters
        self.densities = tuple(own.name for own in problem._terms.densities)
        self.windows = tuple(problem.model.windows)
        self.odes = tuple(problem.model.odes)

    @cached_property
    def moving(self) -> tuple[str, ...]:
        """The axes along which anything moves. On the others, only the cells' centres count."""
        return moving_axes(self._problem.model)

    @cached_property
    def ranges(self) -> dict[str, Interval]:
        """The range of t and of each axis. A state variable can have any value."""
        found = {"t": (self.times[0], np.float64(np.inf))}
        for name, axis in self.grid.items():
            points = axis.edges if name in self.moving else axis.centers
            found[name] = points[0], points[-1]
        return found

    def axis_of(self, name: str) -> Axis | None:
        """The axis of a coordinate, which may be the other point's, as `x_` is."""
        if name in self.grid:
            return self.grid[name]
        is_declared = name in self._problem._names.kinds
        return None if is_declared else self.grid.get(name.removesuffix("_"))

    def with_axes(self, axes: Mapping[str, Axis]) -> "Scales":
        """A copy with more moving axes, such as the coordinates of a kernel's other point."""
        wider = copy.copy(self)
        wider.grid = Grid(**self.grid, **axes)
        wider.moving = (*self.moving, *axes)
        vars(wider).pop("ranges", None)
        return wider

    def isolated(self, function: UserFunction) -> UserFunction:
        """The copy that is called at sample points. It has state, so each thread gets its own."""
        return self._memo.get((function, "copy", threading.get_ident()), None, function.isolated)

    def at_start(self, name: str) -> float:
        """A state variable's value at the start, where it is largest. 0 if that is not known."""
        if name in self.densities:
            return _extreme(self._initial_density(name))
        if name in self.odes:
            return _extreme(_values(self._problem._ode_starts[name], self.parameters))
        return self._kept("start", name, lambda: self._sum(name, self._initial_density))

    def typical(self, name: str) -> float:
        """A value that the run is likely to meet. It is never 0, which could hide a term."""
        if name in self.odes:
            return self.at_start(name) or 1.0
        if name in self.densities:
            return self._own_size(name) or max(map(self._own_size, self.densities)) or 1.0
        return self.at_start(name) or self._kept("filled", name, lambda: self._filled(name)) or 1.0

    def size(self, name: str) -> float:
        """The typical magnitude, rounded to a power of ten so that similar problems share it."""
        return 10.0 ** min(round(math.log10(abs(self.typical(name)))), 300)

    def _kept(self, question: str, name: str, compute: Callable[[], float]) -> float:
        inputs = dict(self.parameters), self._problem.grid, self.times.item(0), self.times.item(1)
        with np.errstate(all="ignore"):
            return self._memo.get((question, name), inputs, compute)

    @cached_property
    def _cells(self) -> dict[str, np.ndarray]:
        """The indices of the sampled cells along each axis, shaped to broadcast."""
        grid = self._problem.grid
        cells = {}
        for dimension, (name, axis) in enumerate(grid.items()):
            stride = math.ceil(axis.cells / _most_samples(grid))
            cells[name] = along(np.arange(stride // 2, axis.cells, stride), dimension, len(grid))
        return cells

    @cached_property
    def _start_point(self) -> dict[str, Any]:
        centers = {name: self.grid[name].centers[cells] for name, cells in self._cells.items()}
        return {**self.parameters, **centers, "t": self.times[0]}

    def _length(self, name: str) -> float:
        return self.grid[name].edges.item(-1) - self.grid[name].edges.item(0)

    def _initial_density(self, name: str) -> np.ndarray:
        """The start at the centres of the sampled cells."""
        problem = self._problem
        start = problem._density_starts[name]
        if isinstance(start, np.ndarray):
            return np.broadcast_to(start, problem.grid.shape)[tuple(self._cells.values())]
        if isinstance(start, UserFunction):
            inputs = parameters_taken(start, self.parameters), problem.grid
            return self._memo.get(
                ("initial", name), inputs, lambda: _values(start, self._start_point)
            )
        amount, shapes = start.spread(problem.model, problem.grid)
        density = _values(amount, self._start_point)
        for axis, shape in shapes.items():
            density = density * shape[self._cells[axis]]
        return density

    def _filled(self, name: str) -> float:
        """What an integral or a window would be with each density typical throughout."""
        return self._sum(name, self.typical)

    def _sum(self, name: str, density: Callable[[str], Any]) -> float:
        """An integral by the midpoint rule, or a window as its largest integrand times its box."""
        terms = self._problem._terms
        field = terms.fields.get(name)
        integrand = field.integrand if field else terms.integrals.get(name)
        if integrand is None:  # an outflow
            return 0.0
        point = self._point(integrand, density, self._start_point)
        values = _values(self.isolated(integrand), point)
        if field is None:
            for axis, cells in self._cells.items():
                widths = self.grid[axis].widths[cells]
                values = values * widths * (self._length(axis) / widths.sum())
            return _extreme(values.sum())
        return _extreme(values * field.volume(self.grid, self.parameters))

    def _point(
        self, function: UserFunction, density: Callable[[str], Any], known: Mapping[str, Any]
    ) -> dict[str, Any]:
        """A function's arguments: those that are `known`, these densities, and the start."""
        point = {}
        for name in function.names:
            if name in known:
                point[name] = known[name]
            elif name == "u" or name in self.densities:
                point[name] = density(function.density if name == "u" else name)
            elif name in self.odes:
                point[name] = self.typical(name)
            else:
                point[name] = self.at_start(name)
        return point

    def _own_size(self, name: str) -> float:
        """The start's largest value, or what sources and boundaries bring if that is more."""
        own = self._problem._terms.densities[self.densities.index(name)]
        return self._kept("size", name, lambda: max(abs(self.at_start(name)), self._supplied(own)))

    def _supplied(self, own: DensityTerms) -> float:
        """The density that sources and boundaries would build up on an empty grid."""
        sources = own.sources
        gain = sum(map(self._peak_when_empty, sources))
        prescribed = 0.0
        for axis, side, function in own.prescribed_ends():
            if isinstance(side, Inflow):
                gain += self._peak_when_empty(function) / self._length(axis)
            else:
                prescribed = max(prescribed, self._peak_when_empty(function))
        return max(prescribed, self._balance(own, sources, gain) if gain else 0.0)

    def _balance(self, own: DensityTerms, sources: list[UserFunction], gain: float) -> float:
        """The least density at which losses match a rate of gain, or else are greatest.

        It is at most what the gain adds by the first output.
        """
        u = np.append(0, HALVINGS * gain * (self.times[1] - self.times[0]))
        middle = {name: axis.centers[axis.cells // 2] for name, axis in self.grid.items()}

        def over_u(function: UserFunction) -> np.ndarray:
            known = self._start_point | middle | function.own(u)
            values = _values(self.isolated(function), self._point(function, self.at_start, known))
            return np.broadcast_to(values, u.shape)

        rates = [over_u(source) for source in sources]
        rates += [over_u(flux) / self._length(axis) for axis, flux in own.flux.items()]
        rates += [u * over_u(v) / self._length(axis) for axis, v in own.velocity.items()]
        loss = sum((np.abs(rate - rate[0]) for rate in rates), np.zeros(u.size))
        if not loss.any():
            return _extreme(u[-1])
        return _extreme(u[np.argmax(loss >= min(gain, loss.max()))])

    def _peak_when_empty(self, function: UserFunction) -> float:
        """The largest magnitude that a function can have while every density is 0.

        Interval arithmetic bounds it over whole cells, so a narrow peak is not missed. The bound is
        over all time, or up to the first output if that is infinite. Failing both, it is sampled.
        """
        point = self._point(function, lambda _: 0.0, self._start_point)
        trace = trace_once(function, self.parameters, self._memo)
        if trace.graph.root is not None and trace.is_complete:
            ranges = {name: (np.float64(value),) * 2 for name, value in point.items()}
            for name in self._cells.keys() & function.names:
                edges, cells = self.grid[name].edges, self._cells[name]
                ends = np.append(cells.ravel()[1:], edges.size - 1).reshape(cells.shape)
                ranges[name] = edges[cells], edges[ends]
            order = trace.graph.below([trace.graph.root])
            for end in (np.float64(np.inf), self.times[1]):
                ranges["t"] = self.times[0], end
                bounds = enclose(trace.graph, order, ranges)
                peak = float(np.max(np.maximum(-bounds[0], bounds[1])))
                if math.isfinite(peak):
                    return peak
        return abs(_extreme(_values(self.isolated(function), point | self._fine_samples(function))))

    def _fine_samples(self, function: UserFunction) -> dict[str, np.ndarray]:
        """Many points in each cell of the moving axes that a function takes."""
        grid = self._problem.grid
        samples = {}
        for dimension, name in enumerate(grid):
            if name in function.names and name in self.moving:
                axis = grid[name]
                count = min(SAMPLES_IN_A_CELL * axis.cells, _most_samples(grid))
                cells = (np.arange(count) + 0.5) * axis.cells / count
                places = np.interp(cells, np.arange(axis.cells + 1), axis.edges)
                samples[name] = along(places, dimension, len(grid))
        return samples


def _most_samples(grid: Grid) -> int:
    """Along each axis."""
    return round(MOST_SAMPLES ** (1 / len(grid)))


def _values(function: UserFunction, point: Mapping[str, Any]) -> np.ndarray:
    """The function's values, with 0 where it fails. The run reports any failure that it meets."""
    try:
        values = function.over(point)
    except Exception:
        return np.zeros(())
    return np.where(np.isfinite(values), values, 0.0)


def _extreme(values: Any) -> float:
    """The value of greatest magnitude, or 0 if that is not finite."""
    extreme = np.ravel(values).item(np.argmax(np.abs(values)))
    return float(extreme) if math.isfinite(extreme) else 0.0
