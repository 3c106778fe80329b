"""Advection by a stated flux f(u), or by a velocity that depends on u. Either can form shocks.

For a Runge–Kutta stage or an implicit step, the flux is Godunov's between the reconstructed values
(`engine/schemes/godunov.py`). For a one-stage step it is Godunov's between the cells' averages,
plus limited second-order corrections (`engine/schemes/lax_wendroff.py`). The Courant number is
that of the fastest wave or individual.

Where the flux jumps with x, the nearby cells are flat: u has no slope in them. The scheme is then
monotone there, and converges to the vanishing-viscosity solution (Towers 2000). With slopes, a
rarefaction could stay trapped in one cell. The cell at a closed end is flat too, because its slope
would let it fill beyond the density at which the flux stops.
"""

from fvphase.engine.mesh.fields import AT_FACES, Fields, load_fields
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import Scope, evaluate
from fvphase.engine.native.intrinsics import (
    HUGE,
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
from fvphase.terms.advection.face_states import FaceStates, flatten_cells, new_face_states
from fvphase.terms.advection.motion import Motion
from fvphase.terms.advection.velocity import mean_magnitude
from fvphase.terms.boundaries.ends import (
    CLOSED,
    EXTRAPOLATE,
    NEARLY_EMPTY,
    VALUE,
    is_prescribed,
    outside_value,
    unprescribed_faces,
)
from fvphase.terms.subcell.jumps import REACH, JumpCorrection, new_jumps

# A queue can start in a flat cell, with waves of values that u has yet to take. Their speed is not
# known, so such a cell may change in one stage by only this share of the largest |u|.
MOST_CHANGE = 0.2
UNKNOWN = HUGE  # a scale of u that no pass has measured yet; it turns off the tests that use it


class NonlinearFlux(Struct):
    faces: FaceStates
    fields: Fields
    riemann: Riemann
    lax_wendroff: LaxWendroff
    jumps: JumpCorrection
    has_jumps: int
    has_flat_cells: int
    magnitude: float  # the largest |u| of the last pass
    least_difference_step: float  # the smallest finite-difference step in u
    is_flat: Buffer  # by cell, from one before the first
    # In a one-stage step: u upwind of each face, and the user's function of it at two times.
    upstream: Buffer
    at_start: Buffer
    at_end: Buffer


class NonlinearFluxTerm(Term):
    def __init__(self, motion: Motion, planner: Planner) -> None:
        super().__init__(motion.statement, planner)
        self.functions += motion.ends.stated_functions
        self._motion = motion

    def build(self, builder: Builder) -> CompiledTerm:
        motion = self._motion
        scheme = builder.scheme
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
        nonlinear = NonlinearFlux(
            faces=new_face_states(motion, builder),
            fields=builder.fields,
            riemann=riemann,
            least_difference_step=motion.own_near_empty.least_step + LEAST_DIFFERENCE_STEP,
        )
        if breakpoints := builder.breakpoints([motion.law], motion.axis, on_faces=True):
            nonlinear.fill(jumps=new_jumps(breakpoints, function, builder, None), has_jumps=True)
        term = CompiledTerm(
            function_number=function.number,
            density=self.density,
            rate_factor=scheme.face_cap * motion.wave_factor,
            is_advective=True,
            is_autonomous=function.is_autonomous,
            add_flux=add_godunov_flux.on(nonlinear),
            conclude=update_scales.on(nonlinear),
            fits_stencil=True,
        )

        # A one-stage step needs a bound on the speeds during it. A velocity gives one even where
        # the waves stand still. A stated flux gives one only while u stays within its range.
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
            nonlinear.lax_wendroff = lax_wendroff
            term.add_step_flux = add_lax_wendroff_flux.on(nonlinear)
        return term


@Routine
def update_scales(nonlinear: Out[NonlinearFlux], tally: Tally, stage: Stage) -> int:
    """Keep the range of u, and whether the flux has an inflection in it, for the next pass.

    It asks for the pass to be repeated if that ran without them, or has just found an inflection.
    """
    riemann = nonlinear.riemann
    maxima = tally.maxima[nonlinear.faces.density]
    was_convex = not riemann.is_non_convex
    riemann.u_range = larger(maxima.highest + maxima.deepest, 0.0)
    riemann.is_non_convex = maxima.has_inflection > 0
    nonlinear.magnitude = larger(maxima.highest, maxima.deepest)
    riemann.difference_step = (
        RELATIVE_DIFFERENCE_STEP * larger(nonlinear.magnitude, 0.0)
        + nonlinear.least_difference_step
    )
    return not stage.reuses_scales or (was_convex and riemann.is_non_convex)


@Routine
def add_godunov_flux(
    nonlinear: Out[NonlinearFlux],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """The flux at one instant, averaged over the Gauss lines if there are any."""
    faces = nonlinear.faces
    riemann = nonlinear.riemann
    n = tile.count
    line = faces.line.cells
    lower = faces.reconstruction.lower
    upper = faces.reconstruction.upper
    flux = balance.flux[faces.density]
    faces.reconstructed = 0
    load_fields(nonlinear.fields, riemann.function, tile, stage.state, AT_FACES)
    start, stop = _start_tile(nonlinear, tile, stage, 0)
    for gauss_line in range(faces.gauss_lines):
        move_to_line(scope, faces.across, tile, gauss_line)
        call(faces.find, tile, stage, scope, gauss_line, BOTH)
        if _mark_flat_cells(nonlinear, tile, scope):
            flatten_cells(faces, tile, nonlinear.is_flat)
        threshold = kink_threshold(riemann, tile.axis.cells)
        # A non-convex flux needs minmod's slope at each kink of u; see `godunov.py`.
        if riemann.is_non_convex:
            for i in range(n + 2):
                u = line[i + 2]
                behind = u - line[i + 1]
                ahead = line[i + 3] - u
                if abs(ahead - behind) > threshold:
                    minmod_change = 0.5 * minmod(behind, ahead)
                    lower[i] = u - minmod(u - lower[i], minmod_change)
                    upper[i] = u + minmod(upper[i] - u, minmod_change)
        for side in range(2):
            if touches(tile, side) and _is_empty_outside(nonlinear, side):
                i = n + 1 if side else 0  # the state outside the end
                inside = line[n + 2] if side else line[GHOSTS]
                lower[i] = upper[i] = line[i + 2] = NEARLY_EMPTY * inside
        call(riemann.solve, tile, scope, line, upper[start:], lower[start + 1 :], start, stop)
        _finish_tile(nonlinear, tile, riemann.flux[1:], tally)
        for j in range(n + 1):
            flux[j] += riemann.flux[j + 1] * (1 / faces.gauss_lines)
    move_to_line(scope, faces.across, tile, -1)
    if not riemann.function.is_autonomous:
        tally.ledgers[faces.density].mean_flux += mean_magnitude(tile, flux)


@Routine
def add_lax_wendroff_flux(
    nonlinear: Out[NonlinearFlux],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """The flux averaged over a one-stage step. It is first order at the ends and by flat cells."""
    faces = nonlinear.faces
    riemann = nonlinear.riemann
    n = tile.count
    line = faces.line.cells
    step_flux = nonlinear.lax_wendroff.flux
    sums = tally.sums[faces.density]
    call(faces.line.load, tile, stage.state, faces.density * tile.group_cells)
    for side in range(2):
        if touches(tile, side):
            end = faces.ends[side]
            inside = n + 2 if side else GHOSTS
            outside = outside_value(end, side, tile, stage, scope, line[inside])
            if _is_empty_outside(nonlinear, side):
                outside = NEARLY_EMPTY * line[inside]
            line[inside + 1 if side else inside - 1] = outside
    if not riemann.function.is_autonomous:
        set_quarter(scope, stage, MIDDLE)
    start, stop = _start_tile(nonlinear, tile, stage, 1)
    call(riemann.solve, tile, scope, line, line[start + 2 :], line[start + 3 :], start, stop)
    call(nonlinear.lax_wendroff.find, tile, line, stage.dt)
    if _mark_flat_cells(nonlinear, tile, scope):
        for j in range(n + 1):
            if nonlinear.is_flat[j] or nonlinear.is_flat[j + 1]:
                step_flux[j] = riemann.flux[j + 1]
    for side in range(2):
        if touches(tile, side):
            face = side * n
            step_flux[face] = riemann.flux[face + 1]
            sums.error += (
                faces.ends[side].time_error * riemann.speed[face + 1] * stage.dt * tile.volume
            )
    if not riemann.function.is_autonomous:
        time_error = _average_in_time(
            nonlinear, tile, stage, scope, max(start, 0), min(stop, n + 1)
        )
        sums.error += time_error * stage.dt * tile.volume / tile.axis.cells
    _finish_tile(nonlinear, tile, step_flux, tally)
    flux = balance.flux[faces.density]
    for j in range(n + 1):
        flux[j] += step_flux[j]


@kernel
def _is_empty_outside(nonlinear: NonlinearFlux, side: int) -> bool:
    kind = nonlinear.faces.ends[side].kind
    return kind != VALUE and kind != EXTRAPOLATE


@kernel
def _start_tile(
    nonlinear: Out[NonlinearFlux], tile: Tile, stage: Stage, extra: int
) -> tuple[int, int]:
    """Start a tile, and give the range of faces to solve. The others get no flux and no wave."""
    riemann = nonlinear.riemann
    start, stop = unprescribed_faces(
        nonlinear.faces.ends, tile.axis.cells, tile.first, tile.count, extra
    )
    if not stage.reuses_scales:
        riemann.u_range = UNKNOWN
        riemann.is_non_convex = 0
        nonlinear.magnitude = UNKNOWN
        riemann.difference_step = nonlinear.least_difference_step
    for k in (0, 1, tile.count + 1, tile.count + 2):
        riemann.flux[k] = riemann.speed[k] = riemann.slope[k] = riemann.second_difference[k] = 0.0
        riemann.at_left[k] = riemann.at_right[k] = 0.0
    return start, stop


@kernel
def _mark_flat_cells(nonlinear: Out[NonlinearFlux], tile: Tile, scope: Scope) -> bool:
    """Mark the cells at or beside a jump in the flux, or at a closed end. Gives whether any is."""
    n = tile.count
    ends = nonlinear.faces.ends
    is_flat = nonlinear.is_flat
    has_breakpoints = nonlinear.has_jumps and call(nonlinear.jumps.mark, scope, tile.first, n)
    at_lower = touches(tile, 0) and ends[0].kind == CLOSED
    at_upper = touches(tile, 1) and ends[1].kind == CLOSED
    nonlinear.has_flat_cells = bool(has_breakpoints) or at_lower or at_upper
    if nonlinear.has_flat_cells:
        fill(is_flat, 0.0, n + 2)
        if has_breakpoints:
            for i in range(n + 2):
                near = nonlinear.jumps.is_cut[i + REACH - 2 :]
                is_flat[i] = near[0] + near[1] + near[2]
        if at_lower:
            is_flat[1] = 1.0
        if at_upper:
            is_flat[n] = 1.0
    return bool(nonlinear.has_flat_cells)


@summing
def _average_in_time(
    nonlinear: Out[NonlinearFlux],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    start: int,
    stop: int,
) -> float:
    """Turn the flux at the step's middle into its mean over the step, by Simpson's rule.

    It gives the error, summed over the faces: half of the difference from the midpoint rule.
    """
    riemann = nonlinear.riemann
    line = nonlinear.faces.line.cells
    u = nonlinear.upstream
    n = stop - start
    for j in range(start, stop):
        u[j] = line[j + 2] if riemann.slope[j + 1] > 0 else line[j + 3]
    x = riemann.face_positions[tile.first + start + 1 :]
    time_error = 0.0
    for quarter in (START, END):
        set_quarter(scope, stage, quarter)
        out = nonlinear.at_end if quarter == END else nonlinear.at_start
        evaluate(riemann.function, scope, n, out[start:], x, u[start:], x)
    for j in range(start, stop):
        middle = riemann.at_left[j + 1] if riemann.slope[j + 1] > 0 else riemann.at_right[j + 1]
        carried = u[j] if riemann.is_velocity else 1.0
        second_difference = carried * (nonlinear.at_start[j] + nonlinear.at_end[j]) - 2 * middle
        nonlinear.lax_wendroff.flux[j] += second_difference * (1 / 6)
        time_error += abs(second_difference)
    return time_error / 12


@kernel
def _finish_tile(
    nonlinear: Out[NonlinearFlux], tile: Tile, flux: Out[Floats], tally: Out[Tally]
) -> None:
    """Let nothing in at an open end, and tally the rate and what the next pass needs."""
    prefer_wide_vectors()
    riemann = nonlinear.riemann
    n = tile.count
    u = nonlinear.faces.line.cells[GHOSTS:]
    for side in range(2):
        face = side * n
        end = nonlinear.faces.ends[side]
        if touches(tile, side) and _is_empty_outside(nonlinear, side):
            inward = -1 if side else 1
            is_entering = riemann.vanishes_at_zero != 0 and inward * flux[face] * u[face - side] > 0
            if is_entering or is_prescribed(end):
                flux[face] = 0.0
    speed = riemann.speed[1:]
    inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
    rate = 0.0
    low = u[0]
    high = u[0]
    for i in range(n):
        behind, ahead = speed[i], speed[i + 1]
        leaving = (behind if flux[i] < 0 else 0.0) + (ahead if flux[i + 1] > 0 else 0.0)
        rate = larger(rate, larger(larger(behind, ahead), leaving) * inverse_widths[i + 1])
        low, high = smaller(low, u[i]), larger(high, u[i])
    if nonlinear.has_flat_cells and riemann.vanishes_at_zero:
        for i in range(n):
            if nonlinear.is_flat[i + 1]:  # see MOST_CHANGE
                change = abs(flux[i + 1] - flux[i]) * inverse_widths[i + 1]
                rate = larger(
                    rate, change / (MOST_CHANGE * larger(nonlinear.magnitude, high) + UNDERFLOW)
                )
    raise_rate(tally, riemann.function, rate)
    maxima = tally.maxima[nonlinear.faces.density]
    maxima.highest = larger(maxima.highest, high)
    maxima.deepest = larger(maxima.deepest, -low)
    maxima.has_inflection = larger(maxima.has_inflection, riemann.saw_inflection)
    riemann.saw_inflection = 0
