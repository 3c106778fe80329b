"""A model on a grid, with its start and its output times."""

import textwrap
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem import names as roles
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.densities import ByDensity, density_names
from fvphase.problem.deposit import Point, PointStatement
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number
from fvphase.problem.grid import Grid
from fvphase.problem.initial_arrays import density_array
from fvphase.problem.model import Model, changed_parameters, moving_axes
from fvphase.problem.names import Names
from fvphase.problem.statements import Statement
from fvphase.problem.terms import Terms, bind_terms, whose

UNCHANGED: Any = ...


class Problem(checks.Immutable):
    """Everything that a run needs.

    Args:
        model: The terms.
        grid: The cells.
        initial: The density at `times[0]`: a number, a function of axes and parameters, an array,
            a DataArray or a `Point`. With ODE variables or several densities, a dict of them all,
            in which a single density is "u". A DataArray on other bins keeps its count; uneven
            bins need their widths as a coordinate such as `x_width`.
        times: The increasing times of the outputs.
        exact: A known solution for `verify`, as a function of axes, `t` and parameters. With
            several densities, a dict of some or all of them.

    Examples:
        >>> model = fv.Model({"x": lambda food: food}, odes={"food": lambda food: -food})
        >>> problem = fv.Problem(
        ...     model,
        ...     fv.Grid(x=fv.Axis(0, 10, 100)),
        ...     initial={"u": lambda x: np.exp(-((x - 3) ** 2)), "food": 1.0},
        ...     times=[0, 1, 2],
        ... )
    """

    model: Model
    grid: Grid
    initial: Mapping[str, Any]
    times: np.ndarray
    exact: ByDensity[Function] | None

    # The same functions, bound to this problem's names, for the rest of the package.
    _names: Names
    _terms: Terms
    _density_starts: dict[str, UserFunction | np.ndarray | PointStatement]
    _ode_starts: dict[str, UserFunction]
    _exact: dict[str, UserFunction]  # by density

    @checks.suggests_keywords
    def __init__(
        self,
        model: Model,
        grid: Grid,
        *,
        initial: Any,
        times: ArrayLike,
        exact: ByDensity[Function] | None = None,
    ) -> None:
        checks.instance(model, Model, "The problem's model")
        checks.instance(grid, Grid, "The problem's grid")
        names = Names.of(model, grid)
        _check_axes(model, grid)
        terms = bind_terms(model, names, moving_axes(model))
        _check_ends(model, terms)
        start = _checked_start(initial, model, grid)
        starts = {name: _bind_start(start[name], name, names) for name in names.densities}
        _check_statements(terms, starts, model, grid)
        known = _checked_exact(exact, model)
        if isinstance(exact, Mapping):
            exact = MappingProxyType(known)
        else:
            exact = next(iter(known.values()), None)
        self._set(
            model=model,
            grid=grid,
            initial=MappingProxyType(start),
            times=checks.increasing(times, "times"),
            exact=exact,
            _names=names,
            _terms=terms,
            _density_starts=starts,
            _ode_starts={
                name: names.bind(start[name], f"the initial value of {name!r}", roles.INITIAL_VALUE)
                for name in model.odes
            },
            _exact={
                name: names.bind(function, f"the exact solution{whose(name)}", roles.EXACT)
                for name, function in known.items()
            },
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases bound the terms in another form, without `fields`, so bind them again.
        if "fields" not in getattr(state.get("_terms"), "__dict__", ()):
            stated = ("model", "grid", "initial", "times", "exact")
            state = vars(Problem(**{name: state[name] for name in stated}))
        super().__setstate__(state)

    @checks.suggests_keywords
    def replace(
        self,
        *,
        model: Model | None = None,
        grid: Grid | None = None,
        initial: Any = None,
        times: ArrayLike | None = None,
        exact: ByDensity[Function] | None = UNCHANGED,
        parameters: Mapping[str, float] | None = None,
    ) -> "Problem":
        """A new problem with some parts changed.

        Args:
            model: Another model. It drops `exact`.
            grid: Other cells.
            initial: Another start. It drops `exact`. Densities and ODE variables that it leaves
                out keep their initial values.
            times: Other outputs. A new first time drops `exact`, since `initial` then holds at
                another moment.
            exact: Another known solution, or None.
            parameters: New values, which are merged with the model's.

        Examples:
            >>> from fvphase_models.competition import problem
            >>> problem.replace(parameters={"gamma": 0.01}).model.parameters["gamma"]
            0.01
        """
        times = self.times if times is None else checks.increasing(times, "times")
        if exact is UNCHANGED:
            is_same = model is None and initial is None and times[0] == self.times[0]
            exact = self.exact if is_same else None
        model = self.model if model is None else model
        checks.instance(model, Model, "The problem's model")
        needed = (*density_names(model), *model.odes)
        start = {name: self.initial[name] for name in needed if name in self.initial}
        if initial is not None:
            start.update(_by_name(initial, model, "initial"))
        if parameters is not None:
            model = model.replace(parameters=changed_parameters(model, parameters))
        return Problem(
            model,
            self.grid if grid is None else grid,
            initial=start,
            times=times,
            exact=exact,
        )

    def __repr__(self) -> str:
        start = ", ".join(
            f"{name!r}: <array {value.shape}>"
            if isinstance(value, np.ndarray)
            else f"{name!r}: {describe(value)}"
            for name, value in self.initial.items()
        )
        parts = [
            repr(self.model),
            repr(self.grid),
            f"initial={{{start}}}",
            f"times=<{self.times.size} from {self.times[0]:g} to {self.times[-1]:g}>",
            f"exact={describe(self.exact)}",
        ]
        return "Problem(\n" + textwrap.indent(",\n".join(parts), "    ") + ",\n)"


def initial_ode_values(problem: Problem) -> dict[str, float]:
    return {
        name: checks.finite_number(start.at(problem.model.parameters), f"initial[{name!r}]")
        for name, start in problem._ode_starts.items()
    }


def with_parameter_values(problem: Problem, changes: Mapping[str, float]) -> Problem:
    """As `problem.replace(parameters=changes)`, but cheaper, since it shares the bound terms."""
    parameters = MappingProxyType(changed_parameters(problem.model, changes))
    model = problem.model._copy_with(parameters=parameters)
    _check_statements(problem._terms, problem._density_starts, model, problem.grid)
    return problem._copy_with(model=model)


def with_functions_replaced(problem: Problem, replacement: Callable[[Any], Any]) -> Problem:
    """The same problem, with replacement(f) in the place of each of the user's functions."""

    def rebuilt(part: Any) -> Any:
        if callable(part):
            return replacement(part)
        if isinstance(part, checks.Immutable):
            return part._copy_with(**rebuilt(vars(part)))
        if isinstance(part, dict | MappingProxyType):
            return type(part)({key: rebuilt(value) for key, value in part.items()})
        if isinstance(part, tuple | list):
            return type(part)(map(rebuilt, part))
        return part

    return Problem(
        rebuilt(problem.model),
        problem.grid,
        initial=rebuilt(problem.initial),
        times=problem.times,
        exact=rebuilt(problem.exact),
    )


def _check_statements(terms: Terms, starts: Mapping[str, Any], model: Model, grid: Grid) -> None:
    for statement in (*starts.values(), *terms.statements):
        if isinstance(statement, Statement):
            statement.check(model, grid)


def _bind_start(
    start: Any, density: str, names: Names
) -> UserFunction | np.ndarray | PointStatement:
    if isinstance(start, np.ndarray):
        return start
    if isinstance(start, Point):
        return start.bind(names, f"the Point in the initial {density}", roles.INITIAL_DENSITY)
    return names.bind(start, f"the initial {density}", roles.INITIAL_DENSITY)


def _check_axes(model: Model, grid: Grid) -> None:
    users = {what: getattr(model, what) for what in ("velocity", "flux", "diffusion", "boundary")}
    reaches = {f"window {name!r}": window.reach for name, window in model.windows.items()}
    for what, axes in {**users, **reaches}.items():
        for axis in axes:
            if axis not in grid:
                raise ModelError(
                    f"The {what} names the axis {axis!r}, which the grid lacks. "
                    f"{suggest(axis, grid)}"
                )


def _check_ends(model: Model, terms: Terms) -> None:
    for own in terms.densities:
        for axis, pair in own.sides.items():
            if axis not in moving_axes(model) and any(isinstance(s, Prescribed) for s in pair):
                raise ModelError(
                    f"The boundary of {axis!r} is {pair}, but nothing moves along that axis. "
                    "Give it a velocity, which may be 0, or remove the boundary."
                )


def _by_name(stated: Any, model: Model, what: str) -> dict[str, Any]:
    """Where there is one density, what is given for it need not be in a dict."""
    first, *others = densities = density_names(model)
    if isinstance(stated, Mapping):
        return dict(stated)
    if others:
        example = ", ".join(f"{name!r}: ..." for name in densities)
        raise ModelError(
            f"{what} is {checks.brief(stated)}, but the model has several densities. "
            f"Give {what}={{{example}}}."
        )
    return {first: stated}


def _checked_exact(exact: Any, model: Model) -> dict[str, Function]:
    given = {} if exact is None else _by_name(exact, model, "exact")
    densities = density_names(model)
    for name in given:
        if name not in densities:
            raise ModelError(
                f"exact has {name!r}, which is not a density. {suggest(name, densities)}"
            )
    return {
        name: function_or_number(given[name], f"exact{whose(name)}")
        for name in densities
        if name in given
    }


def _checked_start(initial: Any, model: Model, grid: Grid) -> dict[str, Any]:
    given = _by_name(initial, model, "initial")
    densities = density_names(model)
    needed = (*densities, *model.odes)
    for name in given:
        if name not in needed:
            raise ModelError(
                f"initial has {name!r}, which is neither {'a density' if model.densities else 'u'} "
                f"nor an ODE variable. {suggest(name, needed)}"
            )
    for name in needed:
        if name not in given:
            example = ", ".join(f"{each!r}: ..." for each in needed)
            raise ModelError(f"{name!r} has no initial value. Give initial={{{example}}}.")
    return {
        name: _checked_density(given[name], name, grid)
        if name in densities
        else function_or_number(given[name], f"initial[{name!r}]")
        for name in needed
    }


def _checked_density(start: Any, name: str, grid: Grid) -> Any:
    if isinstance(start, Point):
        return start
    if callable(start) or checks.is_number(start):
        return function_or_number(start, f"initial[{name!r}]")
    return density_array(start, grid, f"The initial {name}")
