"""Sudden changes of the densities and ODE variables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem import names as roles
from fvphase.problem.deposit import Point
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number
from fvphase.problem.names import Names
from fvphase.problem.statements import Statement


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


@dataclass(frozen=True)
class BoundEvent:
    label: str
    times: np.ndarray  # none, if it has a trigger
    trigger: UserFunction | None
    densities: list[Statement]  # a "point" adds, and a "source" gives the new value
    odes: dict[str, UserFunction]

    def changes(self) -> list[UserFunction]:
        return [*(f for s in self.densities for f in s.functions.values()), *self.odes.values()]


def checked_events(stated: Any) -> tuple[Event, ...]:
    events = [stated] if isinstance(stated, Event) else [] if stated is None else stated
    if not isinstance(events, list | tuple):
        raise ModelError(f"events is {checks.brief(stated)}. Give a list of Events.")
    for k, event in enumerate(events):
        checks.instance(event, Event, f"events[{k}]")
    return tuple(events)


def bind_event(event: Event, label: str, names: Names) -> BoundEvent:
    densities, odes = [], {}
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
        if isinstance(change, Point):
            term = change.bind(names.acting_on(name), f"the Point for {name} in {label}")
        elif name in variables:
            odes[name] = names.bind(change, what, roles.CURVE)
            continue
        else:
            function = names.acting_on(name).bind(change, what, roles.ANYTHING)
            term = Statement("source", 0, None, {"source": function}, {"feeds_empty_cells": False})
        densities.append(replace(term, density=names.densities.index(name)))
    if isinstance(event.when, np.ndarray):
        return BoundEvent(label, event.when, None, densities, odes)
    trigger = names.bind(event.when, f"the trigger of {label}", roles.CURVE)
    return BoundEvent(label, np.empty(0), trigger, densities, odes)


def _times(when: Any) -> np.ndarray:
    times = np.atleast_1d(checks.real_array(when, "The Event's list of times"))
    if times.ndim > 1:
        raise ModelError(f"The Event's times are {checks.brief(when)}. Give a flat list.")
    times = np.sort(times)
    for time in times[1:][times[1:] == times[:-1]]:
        raise ModelError(f"The Event's times have {time:g} twice. Remove the repeat.")
    return times
