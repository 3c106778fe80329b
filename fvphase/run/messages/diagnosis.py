"""Says, in the user's terms, why a run failed or is slow."""

import math
from typing import NoReturn

from fvphase.engine.native.functions import (
    INTERRUPTED,
    NO_FUNCTION,
    NOT_FINITE,
    NOT_LINEAR,
    TIME_SLOT,
    UNSOUND,
    Scope,
)
from fvphase.engine.stepping.control import Control
from fvphase.engine.stepping.state import MAX_STEP
from fvphase.errors import ModelError, SolverError
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.terms import whose
from fvphase.run.planning.particles import why_unsound
from fvphase.run.planning.program import Program
from fvphase.run.planning.systems import why_not_hyperbolic
from fvphase.run.scheme_choice import may_form_shocks


def raise_fault(program: Program, scopes: list[Scope], is_start: bool) -> NoReturn:
    """Raise the error for a step that could not be taken at any length."""
    error = ModelError if is_start else SolverError
    scope = max(scopes, key=lambda s: (s.fault != INTERRUPTED, s.failed != NO_FUNCTION, s.fault))
    if scope.fault == INTERRUPTED:
        raise KeyboardInterrupt
    if scope.failed == NO_FUNCTION:
        raise error(
            f"The solution blows up near t={scope.values[TIME_SLOT]:.6g}"
            f"{_ode_values(program, scope)}: it is too large for floating point. Check the signs "
            "in the model, or end the run sooner."
        )
    function = program.functions[scope.failed]
    values = program.values_by_name(scope.failed, scope.failed_at)
    where = ", ".join(
        f"{name}={values[name]:.6g}" for name in dict.fromkeys(["t", *function.names])
    )
    label = sentence(function.label)
    if scope.fault == NOT_LINEAR:
        raise error(
            f"The scheme 'remap' cannot solve this model: at {where}, its source"
            f"{whose(function.density)} is not proportional to {function.density}, as deaths are. "
            "Use scheme='muscl' or scheme='weno5'."
        )
    if scope.fault == UNSOUND:
        raise error(why_unsound(program, scope.failed, values))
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
    if math.isfinite(value) and (why := why_not_hyperbolic(program.statements, function, values)):
        raise error(why)
    if math.isfinite(value) and value < 0 and scope.fault == NOT_FINITE:
        what = "Diffusion" if program.role_of(scope.failed) == "diffusion" else "It"
        raise error(f"{label} is {value:g} at {where}. {what} must be 0 or more.")
    if math.isfinite(value):
        raise error(
            f"{label} failed at {where}, but gives {value:g} when called there again. "
            "Make it depend on its arguments alone."
        )
    raise error(f"{label} is {value} at {where}. {_remedy(program, function, values)}")


_REMEDY = "It must be finite wherever the run goes, so guard it or end the run sooner."


def _with_note(error: Exception, function: UserFunction, where: str) -> Exception:
    error.add_note(f"Raised by {function.label} at {where}.")
    return error


def _remedy(program: Program, function: UserFunction, values: dict[str, float]) -> str:
    for name, axis in program.problem.grid.items():
        for end, verb, way in ((0, "Start", "above"), (-1, "End", "below")):
            if name in function.names and values[name] == axis.edges[end]:
                inside = axis.edges[end] + (1 + 2 * end) * axis.widths[end]
                if _is_finite(function, values | {name: inside}):
                    return (
                        f"That is an end of the axis. {verb} {name!r} a little {way} "
                        f"{axis.edges[end]:g}, such as at {inside:.3g}, or cap the function."
                    )
    if any(abs(values[name]) > 1e100 for name in function.names):
        return "The solution blows up. Check the signs in the model, or end the run sooner."
    return _REMEDY


def _is_finite(function: UserFunction, values: dict[str, float]) -> bool:
    try:
        return math.isfinite(function.at(values))
    except Exception:
        return False


def _ode_values(program: Program, scope: Scope) -> str:
    odes = program.problem.model.odes
    return "".join(f", with {name}={scope.values[program.slots[name]]:.3g}" for name in odes)


def stalled(program: Program, control: Control) -> SolverError:
    clock, odes = control.curves.clock, _ode_values(program, control.curves.scope)
    return SolverError(
        f"The steps have shrunk to {clock.dt:.3g} at t={clock.time:.9g}{odes}, so "
        f"the run would never reach t={clock.final:g}. "
        f"{what_limits(program, control, control.limiting_term)}"
    )


def what_limits(program: Program, control: Control, number: int) -> str:
    """That the term of this number sets the step's length, and the remedy."""
    blows_up = "If the solution blows up or dies out there, end the run sooner."
    if number == MAX_STEP:
        return f"They are limited by max_step={control.max_step:g}. Raise it."
    if number == NO_FUNCTION:
        return (
            f"They are limited by the accuracy of u in time. {blows_up} If a term switches back "
            "and forth, smooth the switch. If not, raise rtol."
        )
    limit = f"They are limited by {program.functions[number].label}"
    if program.role_of(number) in ("velocity", "flux"):
        remap = "" if may_form_shocks(program.problem) else " Or try scheme='remap'."
        return (
            f"{limit}, through the CFL condition. {blows_up} If not, use wider cells where it "
            f"is fast, or cut that part from the grid.{remap}"
        )
    return (
        f"{limit}, which changes too fast. {blows_up} If it switches back and forth, smooth "
        "the switch. If it oscillates, slow it down or replace it by its average."
    )
