"""The flux through each face of a tile, where the velocity does not depend on u."""

from fvphase.engine.boundaries import open_faces
from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.intrinsics import larger, smaller
from fvphase.engine.records import DIFFUSION_RATE, NOT_FINITE, OK, TRANSPORT_RATE, Term, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.team import raise_peak
from fvphase.engine.terms import evaluate, note_fault
from fvphase.engine.tiles import gauss_lines, table_start, touches


@kernel
def at_faces(w: Worker, term: Term, u: Floats, out: Floats) -> None:
    """The term at each face, or zero where the flux is prescribed."""
    start, stop = open_faces(w)
    out[0] = out[w.count] = 0.0
    x = w.axis.faces[w.first + start :]
    evaluate(w, term, stop - start, out[start:], x, u[start:], start)


@kernel
def upwind_flux(w: Worker) -> None:
    """F = v⁺ u_left + v⁻ u_right. The rate is that at which the fastest cell empties."""
    n, axis, velocity = w.count, w.axis, w.scratch[0]
    if axis.cache_start >= 0:
        entry = w.tile * gauss_lines(w) + w.gauss_line
        velocity = w.cache[axis.cache_start + entry * (axis.cells // axis.segments + 3) :]
    if axis.cache_start < 0 or not w.is_cached:
        at_faces(w, axis.velocity, w.line, velocity)
        inverse_widths, rate = axis.inverse_widths[table_start(w) :], 0.0
        for i in range(n):
            leaving = larger(velocity[i + 1], 0.0) - smaller(velocity[i], 0.0)
            rate = larger(rate, leaving * inverse_widths[i + 1])
        velocity[n + 1] = rate
    raise_peak(w, TRANSPORT_RATE, velocity[n + 1])
    flux, lower, upper = w.flux, w.lower, w.upper
    for j in range(n + 1):
        left, right = upper[j], lower[j + 1]
        flux[j] = velocity[j] * (left if velocity[j] > 0 else right)


@Routine
def add_diffusion(w: Worker) -> None:
    """F = −D ∂u/∂x by central differences: second order, and stable for h ≤ Δx²/(2D)."""
    n, axis, line, flux, conductance = w.count, w.axis, w.line, w.flux, w.scratch[0]
    at_faces(w, axis.diffusion, line, conductance)
    inverse_gaps, least = axis.inverse_gaps[table_start(w) :], 0.0
    for j in range(n + 1):
        least = smaller(least, conductance[j])
        conductance[j] *= inverse_gaps[j]
    for end in range(2):
        if touches(w, end):  # the value outside holds at the face, half a cell away
            cell = table_start(w) + (n if end else 1)
            conductance[end * n] *= 2 * axis.inverse_widths[cell] / inverse_gaps[end * n]
    for j in range(n + 1):
        flux[j] -= conductance[j] * (line[j + 3] - line[j + 2])
    inverse_widths, rate = axis.inverse_widths[table_start(w) :], 0.0
    for i in range(n):
        rate = larger(rate, (conductance[i] + conductance[i + 1]) * inverse_widths[i + 1])
    raise_peak(w, DIFFUSION_RATE, rate)
    if least < 0:
        for j in range(n + 1):
            if conductance[j] < 0 and w.fault == OK:
                note_fault(w, axis.diffusion, NOT_FINITE, axis.faces[w.first + j], 0.0, j)
