"""Advection by a velocity that does not depend on u.

For a Runge–Kutta stage or an implicit step, the flux is upwind: F = v⁺ u_left + v⁻ u_right, with
the reconstructed values on each side of the face. It has the order of the reconstruction. An Euler
stage keeps u ≥ 0 up to a Courant number of 1 / `face_cap`, where `face_cap` is the scheme's bound
on a face's value over its cell's average.

For a one-stage step, the flux is the count in the region that the flow sweeps through the face
during the step, per unit time; see `engine/schemes/step_flux.py`. That needs a Courant number of at
most 1.
"""

from collections.abc import Iterator

from fvphase.analysis import FunctionAnalysis
from fvphase.engine.mesh.gauss_lines import GaussLines, new_gauss_lines
from fvphase.engine.mesh.profile import new_profile
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, larger, minmod, smaller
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
    set_step_means,
)
from fvphase.engine.schemes.reconstruction import BOTH, UPPER, move_to_line
from fvphase.engine.schemes.step_flux import StepFlux
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Notice, Output, Term
from fvphase.terms.advection.face_states import FaceStates, flatten_cells, new_face_states
from fvphase.terms.advection.motion import Motion
from fvphase.terms.advection.slow_ends import slow_end_warning
from fvphase.terms.advection.transverse import TransverseCorrection, new_transverse_correction
from fvphase.terms.advection.velocity import Velocity, courant_rate, mean_magnitude, new_velocity
from fvphase.terms.boundaries.ends import EXTRAPOLATE, VALUE, outside_value


class LinearAdvection(Struct):
    faces: FaceStates
    velocity: Velocity
    step_flux: StepFlux
    transverse: TransverseCorrection
    has_transverse: int
    is_affine: int  # in t and the curves, so its mean over a step is its value at their means
    at_start: Buffer  # the velocity, in a one-stage step
    at_middle: Buffer


class LinearAdvectionTerm(Term):
    def __init__(self, motion: Motion, planner: Planner) -> None:
        super().__init__(motion.statement, planner)
        self.functions += motion.ends.stated_functions
        self._motion = motion
        velocity = motion.law
        equations = planner.equations
        changing = frozenset({"t", *equations.integrals, *equations.odes} & set(velocity.names))
        self._is_affine = bool(changing) and planner.analyse(
            velocity, FunctionAnalysis.is_affine, changing
        )
        self._root_ends = planner.subcell(velocity, motion.axis).root_ends
        self._is_autonomous = planner.takes_only_local_values(velocity)
        self._is_remapped = planner.scheme.follows_characteristics

    def build(self, builder: Builder) -> CompiledTerm:
        faces = new_face_states(self._motion, builder)
        across = self._transverse_lines(builder)
        lines = 2 ** len(across.axes) if across else faces.gauss_lines
        velocity = new_velocity(self._motion, builder, faces.ends, lines)
        advection = LinearAdvection(faces=faces, velocity=velocity, is_affine=self._is_affine)
        term = CompiledTerm(
            function_number=velocity.function.number,
            density=self.density,
            rate_factor=builder.scheme.face_cap * self._motion.wave_factor,
            is_advective=True,
            is_autonomous=velocity.function.is_autonomous,
            add_flux=add_upwind_flux.on(advection),
            fits_stencil=True,
        )
        if builder.scheme.step_flux and not len(velocity.function.fields):
            step_flux = StepFlux(limiter=builder.limiter)
            step_flux.find = builder.scheme.step_flux.on(step_flux)
            if builder.scheme.is_high_order:
                step_flux.profile = new_profile()
            if across and not velocity.has_jumps:
                advection.fill(
                    transverse=new_transverse_correction(self.density, across, velocity),
                    has_transverse=True,
                )
            advection.step_flux = step_flux
            term.add_step_flux = add_step_flux.on(advection)
        return term

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        topic = f"root ends of {self._motion.law.label}"
        if not self._root_ends or topic in output.settled:
            return
        if self._is_remapped or any(ledger.entered or ledger.left for ledger in output.ledgers):
            output.settled.add(topic)
            for end in self._root_ends:
                arguments = self._motion, end, self._is_autonomous, self._is_remapped
                if message := slow_end_warning(output.problem, *arguments):
                    yield Notice("slow end", message)

    def _transverse_lines(self, builder: Builder) -> GaussLines | None:
        """The Gauss lines for the correction in `transverse.py`, if it is needed."""
        own = builder.planner.equations.densities[self.density]
        # If no velocity varies along its own axis, whole lines only shift, and the error of
        # leaving out the correction does not build up.
        is_stretching = any(axis in velocity.names for axis, velocity in own.velocity.items())
        across = builder.axes_across(self.functions, self._motion.axis)
        if not (across and builder.scheme.step_flux and is_stretching):
            return None
        neighbour = builder.line(self.density, self._motion.axis)
        return new_gauss_lines([builder.axis(name) for name in across], neighbour, is_limited=False)


@Routine
def add_upwind_flux(
    advection: Out[LinearAdvection],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """The flux at one instant, averaged over the Gauss lines if there are any."""
    faces = advection.faces
    velocity = advection.velocity
    lines = advection.faces.gauss_lines
    flux = balance.flux[faces.density]
    left = faces.reconstruction.upper
    right = faces.reconstruction.lower[1:]
    faces.reconstructed = 0
    share = 1 / lines
    for line in range(lines):
        move_to_line(scope, faces.across, tile, line)
        variant = line if lines > 1 else velocity.variants - 1
        call(velocity.find, tile, stage.state, scope, variant)
        rate, needed = courant_rate(velocity, tile)
        raise_rate(tally, velocity.function, rate)
        call(faces.find, tile, stage, scope, line, needed)
        if velocity.has_jumps:
            flatten_cells(faces, tile, velocity.is_flat)
        v = velocity.faces[1:]
        if needed == BOTH:
            for j in range(tile.count + 1):
                a, b = left[j], right[j]
                flux[j] += share * v[j] * (a if v[j] > 0 else b)
        else:
            upstream = left if needed == UPPER else right
            for j in range(tile.count + 1):
                flux[j] += share * v[j] * upstream[j]
    move_to_line(scope, faces.across, tile, -1)
    if not velocity.function.is_autonomous:
        tally.ledgers[faces.density].mean_flux += mean_magnitude(tile, flux)


@Routine
def add_step_flux(
    advection: Out[LinearAdvection],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """The flux averaged over a one-stage step."""
    faces = advection.faces
    velocity = advection.velocity
    n = tile.count
    line = faces.line.cells
    step_flux = advection.step_flux.flux
    call(faces.line.load, tile, stage.state, faces.density * tile.group_cells)

    # The velocity's mean over the step: at the means of t and the curves if it is affine in them,
    # and otherwise by Simpson's rule.
    is_sampled = not velocity.function.is_autonomous and not advection.is_affine
    if advection.is_affine:
        set_step_means(scope, stage)
    if advection.has_transverse:
        if is_sampled:
            set_quarter(scope, stage, MIDDLE)
        call(advection.transverse.find_changes, tile, stage, scope)
    if is_sampled:
        for quarter in (START, MIDDLE):
            set_quarter(scope, stage, quarter)
            call(velocity.find, tile, stage.state, scope, 0)
            kept = advection.at_middle if quarter == MIDDLE else advection.at_start
            copy(kept, velocity.faces, n + 3)
        set_quarter(scope, stage, END)
    call(velocity.find, tile, stage.state, scope, velocity.variants - 1)
    if is_sampled:
        time_error = _average_in_time(
            velocity.faces, advection.at_start, advection.at_middle, line, n
        )
        tally.sums[faces.density].error += time_error * stage.dt * tile.volume / tile.axis.cells
    rate, needed = courant_rate(velocity, tile)
    raise_rate(tally, velocity.function, rate)

    for side in range(2):
        inside = n + 2 if side else 3  # the end cell
        outward = 1 if side else -1
        if touches(tile, side) and line[inside] >= 0:  # an extrapolated ghost cell may be negative
            least = smaller(line[inside - outward], 0.0)
            line[inside + outward] = larger(line[inside + outward], least)
    call(advection.step_flux.find, tile, line, velocity.faces, needed, stage.dt)
    if advection.has_transverse:
        call(advection.transverse.correct, tile, stage, line, step_flux)
    v = velocity.faces[1:]
    if velocity.has_jumps:
        for j in range(n + 1):
            upwind = j + 1 if v[j] <= 0 else j
            if velocity.is_flat[upwind]:
                step_flux[j] = v[j] * line[upwind + 2]
    for side in range(2):
        if touches(tile, side):
            _impose_inflow_value(advection, side, tile, stage, scope, tally)
    flux = balance.flux[faces.density]
    for j in range(n + 1):
        flux[j] += step_flux[j]


@summing
def _average_in_time(v: Out[Floats], start: Floats, middle: Floats, line: Floats, n: int) -> float:
    """Turn the velocity at the step's end into its mean over the step, by Simpson's rule.

    It gives the flux's error, summed over the faces. That is estimated as half of the difference
    from the midpoint rule, which is (second difference of v) / 12, times u at the face.
    """
    time_error = 0.0
    for k in range(n + 3):
        second_difference = start[k] + v[k] - 2 * middle[k]
        v[k] = middle[k] + second_difference * (1 / 6)
        time_error += abs(second_difference * (line[k + 1] + line[k + 2]))
    return time_error / 24


@kernel
def _impose_inflow_value(
    advection: Out[LinearAdvection],
    side: int,
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    tally: Out[Tally],
) -> None:
    """Where the flow enters by an end, it carries the boundary value, and not the ghost cell's."""
    faces = advection.faces
    v = advection.velocity.faces[1:]
    flux = advection.step_flux.flux
    end = faces.ends[side]
    face = side * tile.count
    inward = 1 - 2 * side
    if inward * v[face] <= 0 or end.kind == EXTRAPOLATE:
        return
    u = faces.line.cells[face + 3 - side]
    outside = outside_value(end, side, tile, stage, scope, u)
    flux[face] = v[face] * outside
    far = face + inward
    if end.kind == VALUE:
        tally.sums[faces.density].error += abs(v[face]) * end.time_error * stage.dt * tile.volume
        if faces.is_monotone and inward * v[far] > 0:
            # The TVD bound on the flux out of the end cell, with the boundary value upwind of it.
            rest = 1 - abs(v[far]) * stage.dt / tile.axis.widths[side * (tile.axis.cells - 1)]
            most = v[far] * (u - outside) * rest / larger(1 - rest, 0.5)
            flux[far] = v[far] * u + minmod(flux[far] - v[far] * u, most)
