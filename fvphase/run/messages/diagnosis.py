"""Says, in the user's terms, why a run failed or is slow."""

import math
from typing import NoReturn

from fvphase.engine.native.functions import (
    BLOWN_UP,
    INTERRUPTED,
    INVALID_VALUE,
    NO_FUNCTION,
    NOT_FINITE,
    NOT_LINEAR,
    TIME_SLOT,
    Scope,
)
from fvphase.engine.stepping.control import Control
from fvphase.engine.stepping.state import MAX_STEP
from fvphase.errors import ModelError, SolverError
from fvphase.planning.term import describe_point
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.terms import whose
from fvphase.run.plan import Plan

_REMEDY = "It must be finite wherever the run goes, so guard it or end the run sooner."


def raise_fault(plan: Plan, scopes: list[Scope], is_start: bool) -> NoReturn:
    """Raise the error for a step that could not be taken at any length."""
    error = ModelError if is_start else SolverError
    scope = max(scopes, key=_informativeness)
    if scope.fault == INTERRUPTED:
        raise KeyboardInterrupt
    if scope.failed == NO_FUNCTION:
        raise error(
            f"The solution blows up near t={scope.values[TIME_SLOT]:.6g}"
            f"{_ode_values(plan, scope)}: it is too large for floating point. Check the signs "
            "in the model, or end the run sooner."
        )
    function = plan.program.functions[scope.failed]
    values = plan.program.values_by_name(scope.failed, scope.failed_at)
    where = describe_point(function, values)
    label = sentence(function.label)
    if scope.fault == NOT_LINEAR:
        raise error(
            f"The scheme 'remap' cannot solve this model: at {where}, its source"
            f"{whose(function.density)} is not proportional to {function.density}, as deaths are. "
            "Use scheme='muscl' or scheme='weno5'."
        )
    if scope.fault == INVALID_VALUE and (why := _explanation(plan, scope.fault, function, values)):
        raise error(why)
    try:
        value = function.at(values)
    except ModelError as wrong_kind:
        raise error(f"At {where}: {wrong_kind}") from None
    except (ValueError, ArithmeticError) as raised:
        if scope.fault != NOT_FINITE:
            raise _with_note(raised, function, where) from None
        # Compiled code gives NaN or infinity where Python's math module raises.
        raise error(f"{label} is not finite at {where} ({raised}). {_REMEDY}") from raised
    except Exception as raised:
        raise _with_note(raised, function, where) from None
    if math.isfinite(value) and (why := _explanation(plan, scope.fault, function, values)):
        raise error(why)
    if math.isfinite(value) and value < 0 and scope.fault == NOT_FINITE:
        raise error(f"{label} is {value:g} at {where}. It must be 0 or more.")
    if math.isfinite(value):
        raise error(
            f"{label} failed at {where}, but gives {value:g} when called there again. "
            "Make it depend on its arguments alone."
        )
    raise error(f"{label} is {value} at {where}. {_remedy(plan, function, values)}")


def _informativeness(scope: Scope) -> tuple[bool, bool, int]:
    """Ranks the threads' reports: a fault beats an interrupt, and best of all names a function."""
    return scope.fault != INTERRUPTED, scope.failed != NO_FUNCTION, scope.fault


def _explanation(
    plan: Plan, fault: int, function: UserFunction, values: dict[str, float]
) -> str | None:
    """The message of the term that rejected this value, if one did."""
    explanations = (term.explain_fault(fault, function, values) for term in plan.terms)
    return next(filter(None, explanations), None)


def _with_note(error: Exception, function: UserFunction, where: str) -> Exception:
    error.add_note(f"Raised by {function.label} at {where}.")
    return error


def _remedy(plan: Plan, function: UserFunction, values: dict[str, float]) -> str:
    for name, axis in plan.layout.grid.items():
        for end, inward, verb, way in ((0, 1, "Start", "above"), (-1, -1, "End", "below")):
            if name in function.names and values[name] == axis.edges[end]:
                inside = axis.edges[end] + inward * axis.widths[end]
                if _is_finite(function, values | {name: inside}):
                    return (
                        f"That is an end of the axis. {verb} {name!r} a little {way} "
                        f"{axis.edges[end]:g}, such as at {inside:.3g}, or cap the function."
                    )
    if any(abs(values[name]) > BLOWN_UP for name in function.names):
        return "The solution blows up. Check the signs in the model, or end the run sooner."
    return _REMEDY


def _is_finite(function: UserFunction, values: dict[str, float]) -> bool:
    try:
        return math.isfinite(function.isolated().at(values))
    except Exception:
        return False


def _ode_values(plan: Plan, scope: Scope) -> str:
    odes, slots = plan.planner.equations.odes, plan.program.slots
    return "".join(f", with {name}={scope.values[slots[name]]:.3g}" for name in odes)


def stalled(plan: Plan, control: Control) -> SolverError:
    clock = control.step.clock
    odes = _ode_values(plan, control.curves.scope)
    return SolverError(
        f"The steps have shrunk to {clock.dt:.3g} at t={clock.time:.9g}{odes}, so "
        f"the run would never reach t={clock.final:g}. "
        f"{what_limits(plan, control)}"
    )


def what_limits(plan: Plan, control: Control) -> str:
    """What sets the length of the steps, and the remedy."""
    number = control.limiting_function
    blows_up = "If the solution blows up or dies out there, end the run sooner."
    if number == MAX_STEP:
        return f"They are limited by max_step={control.max_step:g}. Raise it."
    if number == NO_FUNCTION:
        return (
            f"They are limited by the accuracy of u in time. {blows_up} If a term switches back "
            "and forth, smooth the switch. If not, raise rtol."
        )
    function, equations = plan.program.functions[number], plan.planner.equations
    limit = f"They are limited by {function.label}"
    if any(function in (traits.velocity, traits.flux) for traits in equations.traits):
        remap = "" if equations.may_form_shocks() else " Or try scheme='remap'."
        return (
            f"{limit}, through the CFL condition. {blows_up} If not, use wider cells where it "
            f"is fast, or cut that part from the grid.{remap}"
        )
    return (
        f"{limit}, which changes too fast. {blows_up} If it switches back and forth, smooth "
        "the switch. If it oscillates, slow it down or replace it by its average."
    )
