"""Calls user functions, and notes the point at which one fails.

`compiler/` turns each into a *line function*: a C function that evaluates it at n points, where x,
u and the fields vary from point to point and all other arguments are read from the scope.
"""

from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import call_c
from fvphase.engine.native.structs import BUFFER, Floats, Ints, Out, Struct

# The faults, which say why a step could not be taken. A line function returns one of the first
# three. NOT_LINEAR is a source that the remap cannot take. INVALID_VALUE is a finite value that a
# term refuses, and that term explains it.
OK, NOT_FINITE, RAISED, NOT_LINEAR, INVALID_VALUE, INTERRUPTED = range(6)
NO_FUNCTION = -1
BLOWN_UP = 1e100  # a value beyond this is blamed on the solution, and not on the function
DENSITY_SLOT, TIME_SLOT = 0, 1  # the curves follow t: first the integrals, then the ODE variables


class Function(Struct):
    """A user function. One that the model lacks has the number NO_FUNCTION."""

    number: int  # its place among the model's functions
    code: int  # the address of its line function, or 0 if it is `constant`
    constant: float
    slots: Ints  # where each argument is, in Scope.values or among the rows of fields
    fields: Ints  # the windows and other densities that it takes, by row
    density: int  # the one that it takes as u
    takes_u: int
    is_autonomous: int  # it takes only axes, parameters and u
    line_slot: int  # of the axis whose coordinate is x
    result_slot: int  # of an integral or an ODE variable


class Scope(Struct):
    """What the names stand for where one thread is working, and its first failure."""

    values: Floats  # u, t, the curves, parameters, axes and fields, by slot
    first_field_slot: int
    result: Floats  # room for the result of a call at one point
    fault: int
    failed: int  # the number of the function that failed
    failed_at: Floats  # a copy of `values` at the point where it did


@kernel
def try_evaluate(
    function: Function, scope: Scope, n: int, out: Out[Floats], x: Floats, u: Floats, rows: Floats
) -> int:
    """The function at n points of a line, with its fields in `rows`. Returns a fault, or OK."""
    if function.code == 0:
        fill(out, function.constant, n)
        return OK
    points = out.ctypes.data, x.ctypes.data, u.ctypes.data, rows.ctypes.data
    return call_c(function.code, n, *points, scope.values.ctypes.data, function.slots.ctypes.data)


@kernel
def evaluate(
    function: Function,
    scope: Out[Scope],
    n: int,
    out: Out[Floats],
    x: Floats,
    u: Floats,
    rows: Floats,
) -> None:
    """As `try_evaluate`, but a fault is noted in the scope, and so rejects the step.

    `x` and `u` are the coordinate and the density at each point. `rows` has the other densities and
    the windows, as `load_fields` fills them. An array that the function does not take is not read.
    """
    status = try_evaluate(function, scope, n, out, x, u, rows) if n > 0 else OK
    if status != OK and scope.fault == OK:
        i = 0  # find the first point at which it fails
        while (
            i < n - 1
            and try_evaluate(function, scope, 1, out[i:], x[i:], u[i:], rows[i:]) != status
        ):
            i += 1
        note_fault(function, scope, status, x[i], u[i], rows[i:])


@kernel
def evaluate_once(function: Function, scope: Out[Scope]) -> float:
    """A function all of whose arguments are in `scope.values`."""
    values = scope.values
    evaluate(function, scope, 1, scope.result, values[function.line_slot :], values, values)
    return scope.result[0]


@kernel
def note_fault(
    function: Function, scope: Out[Scope], status: int, x: float, u: float, rows: Floats
) -> None:
    """Keep the fault and the function's arguments, for the error message."""
    scope.fault = status
    scope.failed = function.number
    copy(scope.failed_at, scope.values, len(scope.values))
    scope.failed_at[function.line_slot] = x
    scope.failed_at[DENSITY_SLOT] = u
    for k in range(len(function.fields)):
        row = function.fields[k]
        scope.failed_at[scope.first_field_slot + row] = rows[row * BUFFER]
