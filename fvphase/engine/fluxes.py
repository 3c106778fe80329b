"""The flux through each face of a tile, where the velocity does not depend on u."""

from fvphase.engine.boundaries import open_faces
from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.intrinsics import larger, smaller
from fvphase.engine.records import (
    BOTH,
    DIFFUSION_RATE,
    LOWER,
    NOT_FINITE,
    OK,
    TRANSPORT_RATE,
    UPPER,
    Term,
    Worker,
)
from fvphase.engine.structs import Floats
from fvphase.engine.team import raise_peak
from fvphase.engine.terms import evaluate, note_fault
from fvphase.engine.tiles import gauss_lines, table_start, touches

CACHE_EXTRA = 4  # a cached tile's length, beyond the fewest cells that a tile has


@kernel
def at_faces(w: Worker, term: Term, u: Floats, out: Floats) -> None:
    """The term at each face, or zero where the flux is prescribed."""
    start, stop = open_faces(w)
    out[0] = out[w.count] = 0.0
    x = w.axis.faces[w.first + start :]
    evaluate(w, term, stop - start, out[start:], x, u[start:], start)


@kernel
def find_velocity(w: Worker) -> int:
    """Set `w.velocity`, and give the ends of the cells that it carries u from.

    Those, and the rate at which the fastest cell empties, are cached behind the last face.
    """
    n, axis, velocity = w.count, w.axis, w.scratch[0]
    if axis.cache_start >= 0:
        entry = w.tile * gauss_lines(w) + w.gauss_line
        velocity = w.cache[axis.cache_start + entry * (axis.cells // axis.segments + CACHE_EXTRA) :]
    if axis.cache_start < 0 or not w.is_cached:
        at_faces(w, axis.velocity, w.line, velocity)
        low = high = 0.0
        for j in range(n - 1):
            low, high = smaller(low, velocity[j + 1]), larger(high, velocity[j + 1])
        low, high = smaller(low, velocity[0]), larger(high, velocity[n])
        is_up, is_down = high > 0 or velocity[0] > 0, low < 0 or velocity[n] < 0
        inverse_widths = axis.inverse_widths[table_start(w) :]
        rate = (high - low) * inverse_widths[1]
        if axis.stretched or (is_up and is_down):
            rate = 0.0
            for i in range(n):
                leaving = larger(velocity[i + 1], 0.0) - smaller(velocity[i], 0.0)
                rate = larger(rate, leaving * inverse_widths[i + 1])
        velocity[n + 1], velocity[n + 2] = rate, (BOTH if is_up else LOWER) if is_down else UPPER
    raise_peak(w, TRANSPORT_RATE, velocity[n + 1])
    w.velocity = velocity
    return int(velocity[n + 2])


@kernel
def upwind_flux(w: Worker) -> None:
    """F = v⁺ u_left + v⁻ u_right."""
    flux, velocity, left, right = w.flux, w.velocity, w.upper, w.lower[1:]
    if w.needed == BOTH:
        for j in range(w.count + 1):
            a, b = left[j], right[j]
            flux[j] = velocity[j] * (a if velocity[j] > 0 else b)
    else:
        upstream = left if w.needed == UPPER else right
        for j in range(w.count + 1):
            flux[j] = velocity[j] * upstream[j]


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
