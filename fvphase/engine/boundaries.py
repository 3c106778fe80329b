"""What the ends of an axis do to the face values and the fluxes."""

from fvphase.engine.compiling import kernel
from fvphase.engine.records import (
    CLOSED,
    ENTERED,
    EXTRAPOLATE,
    INFLOW,
    LEFT,
    LOST,
    OPEN,
    UNSTATED_OPEN,
    VALUE,
    Worker,
)
from fvphase.engine.terms import evaluate_once, exists
from fvphase.engine.tiles import clamp, gauss_lines, minmod, touches


@kernel
def impose_values(w: Worker) -> None:
    """Set the value outside each end, in the states and in the nearest ghost cell."""
    axis, line = w.axis, w.line
    for end in range(2):
        if not touches(w, end):
            continue
        inside, outward = (w.count, 1) if end else (1, -1)
        u, side = line[inside + 2], axis.sides[end]
        if u >= 0 and (axis.cells == 1 or line[inside + 2 - outward] >= 0):
            # An extrapolated ghost cell may be negative where u is not.
            w.lower[inside] = clamp(w.lower[inside], 0.0, w.method.face_cap * u)
            w.upper[inside] = clamp(w.upper[inside], 0.0, w.method.face_cap * u)
        outside = u if side == EXTRAPOLATE else 0.0
        if exists(axis.prescribed[end]):
            w.values[axis.slot] = axis.edges[end * axis.cells]
            w.end_values[end] = evaluate_once(w, axis.prescribed[end])
        if side == VALUE:
            outside = w.end_values[end]
            if w.method.ghost_degree == 1:  # MUSCL adds no variation, given what lies outside
                far = w.lower if end else w.upper
                far[inside] = u + minmod(far[inside] - u, u - outside)
        w.lower[inside + outward] = w.upper[inside + outward] = outside
        line[inside + 2 + outward] = outside


@kernel
def open_faces(w: Worker) -> tuple[int, int]:
    """The range of the tile's faces whose flux is not prescribed. No others are evaluated."""
    return int(_is_prescribed(w, 0)), w.count + 1 - int(_is_prescribed(w, 1))


@kernel
def _is_prescribed(w: Worker, end: int) -> bool:
    return touches(w, end) and (w.axis.sides[end] == CLOSED or w.axis.sides[end] == INFLOW)


@kernel
def impose_fluxes(w: Worker) -> None:
    """Set the prescribed fluxes, and enter what crosses each end in the ledger."""
    for end in range(2):
        if not touches(w, end):
            continue
        face, inward, side = end * w.count, 1 - 2 * end, w.axis.sides[end]
        if _is_prescribed(w, end):
            w.flux[face] = inward * w.end_values[end] if side == INFLOW else 0.0
        entering = inward * w.flux[face] * w.volume / gauss_lines(w)
        if side == INFLOW or (entering > 0 and side != OPEN and side != UNSTATED_OPEN):
            w.tally[ENTERED] += entering
        else:
            w.tally[LEFT] -= entering
        if side == UNSTATED_OPEN:
            w.tally[LOST] -= entering
