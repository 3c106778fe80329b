"""Transport by a stated flux, or by a velocity that depends on u, which can form shocks.

Where the flux also jumps with x, cells near the jump are level. The scheme is then monotone there,
and finds the vanishing-viscosity solution (Towers 2000): with slopes, a fan could freeze in a cell.
So is the cell at a closed end, whose slope would let it take in more than a full cell can.
"""

from fvphase.engine.mesh.fields import AT_FACES, Fields, load_fields
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import Scope, evaluate
from fvphase.engine.native.intrinsics import (
    UNDERFLOW,
    call,
    larger,
    minmod,
    prefer_wide_vectors,
    smaller,
)
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import (
    END,
    MIDDLE,
    START,
    Balance,
    CompiledTerm,
    Stage,
    raise_rate,
    set_quarter,
)
from fvphase.engine.schemes.godunov import (
    LEAST_DIFFERENCE_STEP,
    RELATIVE_DIFFERENCE_STEP,
    Riemann,
    kink_threshold,
    solve_riemann,
)
from fvphase.engine.schemes.lax_wendroff import LaxWendroff, lax_wendroff_flux
from fvphase.engine.schemes.reconstruction import BOTH, move_to_line
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Term
from fvphase.terms.advection.face_states import Faces, level_cells, new_faces
from fvphase.terms.advection.motion import Motion
from fvphase.terms.advection.velocity import mean_magnitude
from fvphase.terms.boundaries.ends import (
    CLOSED,
    EXTRAPOLATE,
    VALUE,
    is_prescribed,
    open_faces,
    outside_value,
)
from fvphase.terms.subcell.jumps import REACH, Jumps, new_jumps

NEARLY_EMPTY = 1e-12  # of the last cell: u outside an open end, where the velocity may be infinite
MOST_CHANGE = 0.2  # of u's largest value, in one stage, in a cell where a queue can start


class Crowding(Struct):
    faces: Faces
    fields: Fields
    riemann: Riemann
    lax_wendroff: LaxWendroff
    jumps: Jumps
    has_jumps: int
    has_level_cells: int
    height: float  # the largest |u| of the last pass
    least_difference_step: float
    is_level: Buffer  # by cell, from one before the first
    upstream: Buffer
    at_start: Buffer  # the function of `upstream`, in a one-stage step
    at_end: Buffer


class NonlinearFluxTerm(Term):
    def __init__(self, motion: Motion, planner: Planner) -> None:
        super().__init__(motion.statement, planner)
        self.functions += motion.ends.stated_functions
        self._motion = motion

    def build(self, builder: Builder) -> CompiledTerm:
        motion, scheme = self._motion, builder.scheme
        function = builder.function(motion.law, motion.axis)
        riemann = Riemann(
            function=function,
            is_velocity=motion.is_velocity,
            vanishes_at_zero=motion.vanishes_when_empty,
            face_positions=builder.faces(motion.law, motion.axis),
            rows=builder.fields.rows,
            samples=builder.sample_points(),
        )
        riemann.solve = solve_riemann.on(riemann)
        crowding = Crowding(
            faces=new_faces(motion, builder),
            fields=builder.fields,
            riemann=riemann,
            least_difference_step=motion.own_near_empty.least_step + LEAST_DIFFERENCE_STEP,
        )
        if breakpoints := builder.breakpoints([motion.law], motion.axis, on_faces=True):
            crowding.fill(jumps=new_jumps(breakpoints, function, builder, None), has_jumps=True)
        term = CompiledTerm(
            function_number=function.number,
            density=self.density,
            rate_factor=scheme.face_cap * motion.wave_factor,
            is_advective=True,
            is_autonomous=function.is_autonomous,
            add_flux=add_godunov_flux.on(crowding),
            conclude=note_shape.on(crowding),
        )

        # A stated flux has no individuals, whose speed would keep a step short where waves stand.
        knows_speeds = motion.is_velocity or (
            motion.vanishes_when_empty and not motion.may_outgrow_waves
        )
        if (
            scheme.step_flux
            and not scheme.is_high_order
            and knows_speeds
            and not len(function.fields)
        ):
            lax_wendroff = LaxWendroff(limiter=builder.limiter, riemann=riemann)
            lax_wendroff.find = lax_wendroff_flux.on(lax_wendroff)
            crowding.lax_wendroff = lax_wendroff
            term.add_step_flux = add_wave_flux.on(crowding)
        return term


@Routine
def note_shape(crowding: Out[Crowding], tally: Tally, stage: Stage) -> int:
    """A pass needs u's range, and whether the flux is convex over it, from the pass before."""
    riemann, peaks = crowding.riemann, tally.maxima[crowding.faces.density]
    was_convex = not riemann.is_non_convex
    riemann.u_range = larger(peaks.highest + peaks.deepest, 0.0)
    riemann.is_non_convex = peaks.has_inflection > 0
    crowding.height = larger(peaks.highest, peaks.deepest)
    riemann.difference_step = (
        RELATIVE_DIFFERENCE_STEP * larger(crowding.height, 0.0) + crowding.least_difference_step
    )
    return not stage.reuses_scales or (was_convex and riemann.is_non_convex)


@Routine
def add_godunov_flux(
    crowding: Out[Crowding],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    faces, riemann, n = crowding.faces, crowding.riemann, tile.count
    line, lower, upper = faces.line.cells, faces.reconstruction.lower, faces.reconstruction.upper
    flux, faces.known = balance.flux[faces.density], 0
    load_fields(crowding.fields, riemann.function, tile, stage.state, AT_FACES)
    start, stop = _open_faces(crowding, tile, stage, 0)
    for gauss_line in range(faces.gauss_lines):
        move_to_line(scope, faces.across, tile, gauss_line)
        call(faces.find, tile, stage, scope, gauss_line, BOTH)
        if _mark_level_cells(crowding, tile, scope):
            level_cells(faces, tile, crowding.is_level)
        threshold = kink_threshold(riemann, tile.axis.cells)
        for i in range(n + 2 if riemann.is_non_convex else 0):
            u = line[i + 2]
            behind, ahead = u - line[i + 1], line[i + 3] - u
            if abs(ahead - behind) > threshold:
                gentle = 0.5 * minmod(behind, ahead)
                lower[i], upper[i] = (
                    u - minmod(u - lower[i], gentle),
                    u + minmod(upper[i] - u, gentle),
                )
        for which in range(2):
            if touches(tile, which) and _is_empty_outside(crowding, which):
                i = which * (n + 1)
                lower[i] = upper[i] = line[i + 2] = NEARLY_EMPTY * line[i + 3 - 2 * which]
        call(riemann.solve, tile, scope, line, upper[start:], lower[start + 1 :], start, stop)
        _finish(crowding, tile, riemann.flux[1:], tally)
        for j in range(n + 1):
            flux[j] += riemann.flux[j + 1] * (1 / faces.gauss_lines)
    move_to_line(scope, faces.across, tile, -1)
    if not riemann.function.is_autonomous:
        tally.ledgers[faces.density].mean_flux += mean_magnitude(tile, flux)


@Routine
def add_wave_flux(
    crowding: Out[Crowding],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    faces, riemann, n = crowding.faces, crowding.riemann, tile.count
    line, step_flux, sums = faces.line.cells, crowding.lax_wendroff.flux, tally.sums[faces.density]
    call(faces.line.load, tile, stage.state, faces.density * tile.group_cells)
    for which in range(2):
        if touches(tile, which):
            end, inside = faces.ends[which], n + 2 if which else GHOSTS
            outside = outside_value(end, which, tile, stage, scope, line[inside])
            if _is_empty_outside(crowding, which):
                outside = NEARLY_EMPTY * line[inside]
            line[inside - 1 + 2 * which] = outside
    if not riemann.function.is_autonomous:
        set_quarter(scope, stage, MIDDLE)
    start, stop = _open_faces(crowding, tile, stage, 1)
    call(riemann.solve, tile, scope, line, line[start + 2 :], line[start + 3 :], start, stop)
    call(crowding.lax_wendroff.find, tile, line, stage.dt)
    for j in range(n + 1 if _mark_level_cells(crowding, tile, scope) else 0):
        if crowding.is_level[j] or crowding.is_level[j + 1]:
            step_flux[j] = riemann.flux[j + 1]
    for which in range(2):
        if touches(tile, which):
            face = which * n
            step_flux[face] = riemann.flux[face + 1]
            sums.error += faces.ends[which].doubt * riemann.speed[face + 1] * stage.dt * tile.volume
    if not riemann.function.is_autonomous:
        doubt = _average_in_time(crowding, tile, stage, scope, max(start, 0), min(stop, n + 1))
        sums.error += doubt * stage.dt * tile.volume / tile.axis.cells
    _finish(crowding, tile, step_flux, tally)
    flux = balance.flux[faces.density]
    for j in range(n + 1):
        flux[j] += step_flux[j]


@kernel
def _is_empty_outside(crowding: Crowding, which: int) -> bool:
    side = crowding.faces.ends[which].side
    return side != VALUE and side != EXTRAPOLATE


@kernel
def _open_faces(crowding: Out[Crowding], tile: Tile, stage: Stage, extra: int) -> tuple[int, int]:
    """The faces to solve. The others are given no flux and no wave."""
    riemann = crowding.riemann
    start, stop = open_faces(crowding.faces.ends, tile.axis.cells, tile.first, tile.count, extra)
    if not stage.reuses_scales:
        riemann.u_range, riemann.is_non_convex, crowding.height = 1e300, 0, 1e300
        riemann.difference_step = crowding.least_difference_step
    for k in (0, 1, tile.count + 1, tile.count + 2):
        riemann.flux[k] = riemann.speed[k] = riemann.slope[k] = riemann.second_difference[k] = 0.0
        riemann.at_left[k] = riemann.at_right[k] = 0.0
    return start, stop


@kernel
def _mark_level_cells(crowding: Out[Crowding], tile: Tile, scope: Scope) -> bool:
    n, ends, is_level = tile.count, crowding.faces.ends, crowding.is_level
    has_breakpoints = crowding.has_jumps and call(crowding.jumps.mark, scope, tile.first, n)
    at_lower = touches(tile, 0) and ends[0].side == CLOSED
    at_upper = touches(tile, 1) and ends[1].side == CLOSED
    crowding.has_level_cells = bool(has_breakpoints) or at_lower or at_upper
    if crowding.has_level_cells:
        fill(is_level, 0.0, n + 2)
        for i in range(n + 2 if has_breakpoints else 0):
            near = crowding.jumps.is_cut[i + REACH - 2 :]
            is_level[i] = near[0] + near[1] + near[2]
        is_level[1] += at_lower
        is_level[n] += at_upper
    return bool(crowding.has_level_cells)


@summing
def _average_in_time(
    crowding: Out[Crowding], tile: Tile, stage: Stage, scope: Out[Scope], start: int, stop: int
) -> float:
    """Correct the flux at the step's middle by Simpson's rule. Gives the sum of its errors."""
    riemann, line, u, n = (
        crowding.riemann,
        crowding.faces.line.cells,
        crowding.upstream,
        stop - start,
    )
    for j in range(start, stop):
        u[j] = line[j + 2] if riemann.slope[j + 1] > 0 else line[j + 3]
    x, doubt = riemann.face_positions[tile.first + start + 1 :], 0.0
    for quarter in (START, END):
        set_quarter(scope, stage, quarter)
        out = crowding.at_end if quarter else crowding.at_start
        evaluate(riemann.function, scope, n, out[start:], x, u[start:], x)
    for j in range(start, stop):
        middle = riemann.at_left[j + 1] if riemann.slope[j + 1] > 0 else riemann.at_right[j + 1]
        carried = u[j] if riemann.is_velocity else 1.0
        bend = carried * (crowding.at_start[j] + crowding.at_end[j]) - 2 * middle
        crowding.lax_wendroff.flux[j] += bend * (1 / 6)
        doubt += abs(bend)
    return doubt / 12


@kernel
def _finish(crowding: Out[Crowding], tile: Tile, flux: Out[Floats], tally: Out[Tally]) -> None:
    """Let nothing in at an open end, and tally the rate and what the next pass needs."""
    prefer_wide_vectors()
    riemann, n, u = crowding.riemann, tile.count, crowding.faces.line.cells[GHOSTS:]
    for which in range(2):
        face, end = which * n, crowding.faces.ends[which]
        if touches(tile, which) and _is_empty_outside(crowding, which):
            is_entering = (
                riemann.vanishes_at_zero * (1 - 2 * which) * flux[face] * u[face - which] > 0
            )
            flux[face] = 0.0 if is_entering or is_prescribed(end) else flux[face]
    speed, inverse_widths = riemann.speed[1:], tile.axis.inverse_widths[table_start(tile) :]
    rate, low, high = 0.0, u[0], u[0]
    for i in range(n):
        behind, ahead = speed[i], speed[i + 1]
        leaving = (behind if flux[i] < 0 else 0.0) + (ahead if flux[i + 1] > 0 else 0.0)
        rate = larger(rate, larger(larger(behind, ahead), leaving) * inverse_widths[i + 1])
        low, high = smaller(low, u[i]), larger(high, u[i])
    for i in range(n if crowding.has_level_cells and riemann.vanishes_at_zero else 0):
        # A queue's waves belong to values that u has yet to take, so it approaches them gently.
        if crowding.is_level[i + 1]:
            change = abs(flux[i + 1] - flux[i]) * inverse_widths[i + 1]
            rate = larger(rate, change / (MOST_CHANGE * larger(crowding.height, high) + UNDERFLOW))
    raise_rate(tally, riemann.function, rate)
    peaks = tally.maxima[crowding.faces.density]
    peaks.highest, peaks.deepest = larger(peaks.highest, high), larger(peaks.deepest, -low)
    peaks.has_inflection = larger(peaks.has_inflection, riemann.saw_inflection)
    riemann.saw_inflection = 0
