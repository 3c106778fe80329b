"""Calls user functions, and notes the point at which one fails."""

from fvphase.engine.compiling import kernel
from fvphase.engine.intrinsics import call_line_function
from fvphase.engine.records import BUFFER, DENSITY_SLOT, NO_TERM, OK, Term, Worker
from fvphase.engine.structs import Floats


@kernel
def attempt(w: Worker, term: Term, n: int, out: Floats, x: Floats, u: Floats, column: int) -> int:
    """The term at n points of the current line, whose windows start at `column`. Gives a status."""
    if term.function == 0:
        constant = term.constant
        for i in range(n):
            out[i] = constant
        return OK
    arrays = (out, x, u, w.window_rows[column:], w.values, term.slots)
    return call_line_function(term.function, n, arrays)


@kernel
def evaluate(w: Worker, term: Term, n: int, out: Floats, x: Floats, u: Floats, column: int) -> None:
    """As `attempt`, but a failure spoils the step."""
    status = attempt(w, term, n, out, x, u, column) if n > 0 else OK
    if status != OK and w.fault == OK:
        i = 0
        while i < n - 1 and attempt(w, term, 1, out[i:], x[i:], u[i:], column + i) != status:
            i += 1
        note_fault(w, term, status, x[i], u[i], column + i)


@kernel
def evaluate_once(w: Worker, term: Term) -> float:
    """A term all of whose arguments are in `w.values`."""
    out = w.end_values[2:]
    evaluate(w, term, 1, out, w.values[w.axis.slot :], w.values[DENSITY_SLOT:], 0)
    return out[0]


@kernel
def note_fault(w: Worker, term: Term, status: int, x: float, u: float, column: int) -> None:
    w.fault, w.fault_term = status, term.number
    for slot in range(len(w.values)):
        w.fault_values[slot] = w.values[slot]
    w.fault_values[w.axis.slot], w.fault_values[DENSITY_SLOT] = x, u
    for k in range(len(w.windows)):
        w.fault_values[w.first_window_slot + k] = w.window_rows[k * BUFFER + column]


@kernel
def exists(term: Term) -> bool:
    return term.number != NO_TERM
