"""A model on a grid, with its start and its output times."""

import textwrap
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem import names as roles
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number
from fvphase.problem.grid import Grid
from fvphase.problem.initial_arrays import density_array
from fvphase.problem.model import Model, moving_axes, with_parameters
from fvphase.problem.names import Names
from fvphase.problem.terms import Terms, bind_terms

UNCHANGED: Any = ...


class Problem(checks.Immutable):
    """Everything that a run needs.

    `initial` is a function, an array or a DataArray for `u`, or a dict of "u" and each ODE
    variable. It holds at `times[0]`. `exact` is a known solution, which `verify` compares with.
    """

    model: Model
    grid: Grid
    initial: Mapping[str, Any]
    times: np.ndarray
    exact: Function | None

    # The same functions, bound to this problem's names, for the rest of the package.
    _names: Names
    _terms: Terms
    _density: UserFunction | np.ndarray
    _ode_starts: dict[str, UserFunction]
    _exact: UserFunction | None

    @checks.suggests_keywords
    def __init__(
        self,
        model: Model,
        grid: Grid,
        *,
        initial: Any,
        times: ArrayLike,
        exact: Function | None = None,
    ) -> None:
        checks.instance(model, Model, "The problem's model")
        checks.instance(grid, Grid, "The problem's grid")
        _check_axes(model, grid)
        names = Names.of(model, grid)
        start = _checked_start(initial, model, grid)
        exact = None if exact is None else function_or_number(exact, "exact")
        density = start["u"]
        if not isinstance(density, np.ndarray):
            density = names.bind(density, "the initial u", roles.INITIAL_DENSITY)
        self._set(
            model=model,
            grid=grid,
            initial=MappingProxyType(start),
            times=checks.increasing(times, "times"),
            exact=exact,
            _names=names,
            _terms=bind_terms(model, names),
            _density=density,
            _ode_starts={
                name: names.bind(start[name], f"the initial value of {name!r}", roles.INITIAL_VALUE)
                for name in model.odes
            },
            _exact=None if exact is None else names.bind(exact, "the exact solution", roles.EXACT),
        )

    @checks.suggests_keywords
    def replace(
        self,
        *,
        model: Model | None = None,
        grid: Grid | None = None,
        initial: Any = None,
        times: ArrayLike | None = None,
        exact: Function | None = UNCHANGED,
        parameters: Mapping[str, float] | None = None,
    ) -> "Problem":
        """A new problem. `parameters` are merged; a new `model` or `initial` drops `exact`.

        So does a new first time, since `initial` then holds at another moment. ODE variables
        that a new `initial` leaves out keep their initial values.
        """
        times = self.times if times is None else checks.increasing(times, "times")
        if exact is UNCHANGED:
            is_same = model is None and initial is None and times[0] == self.times[0]
            exact = self.exact if is_same else None
        model = self.model if model is None else model
        checks.instance(model, Model, "The problem's model")
        start = {name: self.initial[name] for name in ("u", *model.odes) if name in self.initial}
        if initial is not None:
            start.update(initial if isinstance(initial, Mapping) else {"u": initial})
        return Problem(
            model if parameters is None else with_parameters(model, parameters),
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


def _check_axes(model: Model, grid: Grid) -> None:
    users = {"velocity": model.velocity, "diffusion": model.diffusion, "boundary": model.boundary}
    reaches = {f"window {name!r}": window.reach for name, window in model.windows.items()}
    for what, axes in {**users, **reaches}.items():
        for axis in axes:
            if axis not in grid:
                raise ModelError(
                    f"The {what} names the axis {axis!r}, which the grid lacks. "
                    f"{suggest(axis, grid)}"
                )
    for axis, pair in model.boundary.items():
        if axis not in moving_axes(model) and any(isinstance(side, Prescribed) for side in pair):
            raise ModelError(
                f"The boundary of {axis!r} is {pair}, but nothing moves along that axis. "
                "Give it a velocity, which may be 0, or remove the boundary."
            )


def _checked_start(initial: Any, model: Model, grid: Grid) -> dict[str, Any]:
    given = dict(initial) if isinstance(initial, Mapping) else {"u": initial}
    needed = ("u", *model.odes)
    for name in given:
        if name not in needed:
            raise ModelError(
                f"initial has {name!r}, which is neither u nor an ODE variable. "
                f"{suggest(name, needed)}"
            )
    for name in needed:
        if name not in given:
            example = ", ".join(f"{each!r}: ..." for each in needed)
            raise ModelError(f"{name!r} has no initial value. Give initial={{{example}}}.")
    return {
        name: density_array(given[name], grid, f"The initial {name}")
        if name == "u" and not (callable(given[name]) or checks.is_number(given[name]))
        else function_or_number(given[name], f"initial[{name!r}]")
        for name in needed
    }
