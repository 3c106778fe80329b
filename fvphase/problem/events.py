"""Sudden changes of the densities and ODE variables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem import names as roles
from fvphase.problem.deposit import Point
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number
from fvphase.problem.grid import Grid
from fvphase.problem.names import Names
from fvphase.problem.statements import ANY_ORDER, Statement, Traits


class Event(checks.Immutable):
    """A sudden change of the state, such as a harvest. What it adds or takes is in `produced`.

    All its changes see the state before it. An output at that time shows the state after it, even
    at the first time. Events at one moment happen in the order of the model's list. A change that
    lifts another trigger to zero fires that at once, and one that takes `until` across zero ends
    the run. `resume` accepts further times, after an event's last and after the saved run's end.

    Args:
        when: A sequence of times, of which those outside the run are ignored. Or a trigger: a
            function of `t`, parameters and curves, which fires each time it rises from negative
            to zero. For a time that is a parameter, write `lambda t, T: t - T`.
        **changes: By density or ODE variable, its new value, as a function or a number. Or a
            `Point` to add to a density.

    Examples:
        >>> harvest = fv.Event([0.6, 1.6], u=lambda x, u: 0.6 * u if x > 0.3 else u)
        >>> dilution = fv.Event(lambda N: N - 10, u=lambda u: u / 2, sugar=1.0)
        >>> fv.Event([1, 2], u=fv.Point(100, x=0.0))
        Event([1.0, 2.0], u=Point(100.0, x=0.0))
    """

    when: Function | np.ndarray
    changes: Mapping[str, Function | Point]

    def __init__(self, when: Function | ArrayLike, /, **changes: Function | Point) -> None:
        if not changes:
            raise ModelError(
                "The Event changes nothing. Name a density or an ODE variable, as in "
                "Event([1.0], u=lambda u: u / 2)."
            )
        checked = {
            name: change
            if isinstance(change, Point)
            else function_or_number(change, f"The Event's new {name}")
            for name, change in changes.items()
        }
        self._set(when=when if callable(when) else _times(when), changes=MappingProxyType(checked))

    def __repr__(self) -> str:
        when = self.when
        shown = checks.brief(when.tolist()) if isinstance(when, np.ndarray) else describe(when)
        changes = (f"{name}={describe(change)}" for name, change in self.changes.items())
        return f"Event({shown}, {', '.join(changes)})"


@dataclass(frozen=True, eq=False, kw_only=True)
class NewDensityStatement(Statement):
    """An event replaces a density by the values of a function."""

    source: UserFunction  # so named in stored fingerprints


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundEvent(Statement):
    number: int  # in the model's list, from 1
    times: np.ndarray  # none, if it has a trigger
    trigger: UserFunction | None
    densities: list[Statement]  # one for each density that it changes
    odes: dict[str, UserFunction]  # their new values

    @property
    def label(self) -> str:
        return f"event {self.number}"

    @property
    def traits(self) -> Traits:
        return Traits(
            highest_order=ANY_ORDER,
            may_feed=False,
            only_transports=not self.densities,
            grid_copies=len(self.densities),
            against_remap=None,
            against_ensemble=f"{self.label} changes them at a stroke",
        )

    @cached_property
    def functions(self) -> dict[str, UserFunction]:
        """By their keys in the fingerprint."""
        functions = {f"{self.label}'s 'trigger'": self.trigger} if self.trigger else {}
        for name, function in self.odes.items():
            functions[f"{self.label}'s new '{name}'"] = function
        for change in self.densities:
            for role, function in change.functions.items():
                key = f"{self.label}'s change of {change.density_name}, its '{role}'"
                functions[key] = function
        return functions

    def stored_functions(self) -> dict[str, UserFunction]:
        return self.functions

    def check(self, model: Any, grid: Grid) -> None:
        for change in self.densities:
            change.check(model, grid)


def checked_events(stated: Any) -> tuple[Event, ...]:
    if stated is None:
        return ()
    events = [stated] if isinstance(stated, Event) else stated
    if not isinstance(events, list | tuple):
        raise ModelError(f"events is {checks.brief(stated)}. Give a list of Events.")
    for k, event in enumerate(events):
        checks.instance(event, Event, f"events[{k}]")
    return tuple(events)


def bind_event(event: Event, number: int, names: Names) -> BoundEvent:
    label = f"event {number}"
    densities: list[Statement] = []
    odes = {}
    variables = [name for name, kind in names.kinds.items() if kind == roles.ODE]
    for name, change in event.changes.items():
        if name in variables and isinstance(change, Point):
            raise ModelError(
                f"In {label}, the ODE variable {name!r} is given a Point, but has no place. Give "
                f"its new value, as in `lambda {name}: {name} + 1`."
            )
        if name not in (*variables, *names.densities):
            raise ModelError(
                f"{name!r}, which {label} changes, is neither a density nor an ODE variable. "
                f"{suggest(name, (*names.densities, *variables))}"
            )
        what = f"the new {name} in {label}"
        term: Statement
        if isinstance(change, Point):
            term = change.bind(names.acting_on(name), f"the Point for {name} in {label}")
        elif name in variables:
            odes[name] = names.bind(change, what, roles.CURVE)
            continue
        else:
            function = names.acting_on(name).bind(change, what, roles.ANYTHING)
            term = NewDensityStatement(source=function)
        densities.append(replace(term, density=names.densities.index(name), density_name=name))
    times = np.empty(0)
    trigger = None
    if isinstance(event.when, np.ndarray):
        times = event.when
    else:
        trigger = names.bind(event.when, f"the trigger of {label}", roles.CURVE)
    return BoundEvent(number=number, times=times, trigger=trigger, densities=densities, odes=odes)


def _times(when: Any) -> np.ndarray:
    times = np.atleast_1d(checks.real_array(when, "The Event's list of times"))
    if times.ndim > 1:
        raise ModelError(f"The Event's times are {checks.brief(when)}. Give a flat list.")
    times = np.sort(times)
    repeats = times[1:][times[1:] == times[:-1]]
    if repeats.size:
        raise ModelError(f"The Event's times have {repeats[0]:g} twice. Remove the repeat.")
    return times
