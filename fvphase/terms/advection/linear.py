"""Transport by a velocity that does not depend on u: F = v⁺ u_left + v⁻ u_right."""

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
from fvphase.terms.advection.face_states import Faces, level_cells, new_faces
from fvphase.terms.advection.motion import Motion
from fvphase.terms.advection.shear import Shear, new_shear
from fvphase.terms.advection.slow_ends import slow_end
from fvphase.terms.advection.velocity import Velocity, mean_magnitude, measure, new_velocity
from fvphase.terms.boundaries.ends import EXTRAPOLATE, VALUE, outside_value


class Transport(Struct):
    faces: Faces
    velocity: Velocity
    step_flux: StepFlux
    shear: Shear
    has_shear: int
    is_affine: int  # in t and the curves, so that its mean over a step is its value at theirs
    at_start: Buffer  # the velocity, in a one-stage step
    at_middle: Buffer


class LinearAdvectionTerm(Term):
    def __init__(self, motion: Motion, planner: Planner) -> None:
        super().__init__(motion.statement, planner)
        self.functions += motion.ends.stated_functions
        self._motion = motion
        velocity, equations = motion.law, planner.equations
        changing = frozenset({"t", *equations.integrals, *equations.odes} & set(velocity.names))
        self._is_affine = bool(changing) and planner.analyse(
            velocity, FunctionAnalysis.is_affine, changing
        )
        self._root_ends = planner.subcell(velocity, motion.axis).root_ends
        self._is_autonomous = planner.takes_only_local_values(velocity)
        self._is_remapped = planner.scheme.follows_characteristics

    def build(self, builder: Builder) -> CompiledTerm:
        faces = new_faces(self._motion, builder)
        across = self._shear_lines(builder)
        lines = 2 ** len(across.axes) if across else faces.gauss_lines
        velocity = new_velocity(self._motion, builder, faces.ends, lines)
        transport = Transport(faces=faces, velocity=velocity, is_affine=self._is_affine)
        term = CompiledTerm(
            function_number=velocity.function.number,
            density=self.density,
            rate_factor=builder.scheme.face_cap * self._motion.wave_factor,
            is_advective=True,
            is_autonomous=velocity.function.is_autonomous,
            add_flux=add_upwind_flux.on(transport),
        )
        if builder.scheme.step_flux and not len(velocity.function.fields):
            step_flux = StepFlux(limiter=builder.limiter)
            step_flux.find = builder.scheme.step_flux.on(step_flux)
            if builder.scheme.is_high_order:
                step_flux.profile = new_profile()
            if across and not velocity.has_jumps:
                transport.fill(shear=new_shear(self.density, across, velocity), has_shear=True)
            transport.step_flux = step_flux
            term.add_step_flux = add_swept_flux.on(transport)
        return term

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        topic = f"root ends of {self._motion.law.label}"
        if not self._root_ends or topic in output.settled:
            return
        if self._is_remapped or any(ledger.entered or ledger.left for ledger in output.ledgers):
            output.settled.add(topic)
            for end in self._root_ends:
                arguments = self._motion, end, self._is_autonomous, self._is_remapped
                if message := slow_end(output.problem, *arguments):
                    yield Notice("slow end", message)

    def _shear_lines(self, builder: Builder) -> GaussLines | None:
        """Those that a one-stage step needs across the axis; see `shear.py`."""
        own = builder.planner.equations.densities[self.density]
        # Otherwise whole lines only shift, and the error of ignoring shear does not build up.
        is_stretching = any(axis in velocity.names for axis, velocity in own.velocity.items())
        across = builder.axes_across(self.functions, self._motion.axis)
        if not (across and builder.scheme.step_flux and is_stretching):
            return None
        neighbour = builder.line(self.density, self._motion.axis)
        return new_gauss_lines([builder.axis(name) for name in across], neighbour, is_limited=False)


@Routine
def add_upwind_flux(
    transport: Out[Transport],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    faces, velocity, lines = transport.faces, transport.velocity, transport.faces.gauss_lines
    flux, left, right = (
        balance.flux[faces.density],
        faces.reconstruction.upper,
        faces.reconstruction.lower[1:],
    )
    faces.known, share = 0, 1 / lines
    for line in range(lines):
        move_to_line(scope, faces.across, tile, line)
        call(velocity.find, tile, stage.state, scope, line if lines > 1 else velocity.variants - 1)
        rate, needed = measure(velocity, tile)
        raise_rate(tally, velocity.function, rate)
        call(faces.find, tile, stage, scope, line, needed)
        if velocity.has_jumps:
            level_cells(faces, tile, velocity.is_level)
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
def add_swept_flux(
    transport: Out[Transport],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    faces, velocity, n = transport.faces, transport.velocity, tile.count
    line, step_flux = faces.line.cells, transport.step_flux.flux
    call(faces.line.load, tile, stage.state, faces.density * tile.group_cells)
    is_sampled = not velocity.function.is_autonomous and not transport.is_affine
    if transport.is_affine:
        set_step_means(scope, stage)
    if transport.has_shear:
        if is_sampled:
            set_quarter(scope, stage, MIDDLE)
        call(transport.shear.measure, tile, stage, scope)
    if is_sampled:
        for quarter in (START, MIDDLE):
            set_quarter(scope, stage, quarter)
            call(velocity.find, tile, stage.state, scope, 0)
            copy(transport.at_middle if quarter else transport.at_start, velocity.faces, n + 3)
        set_quarter(scope, stage, END)
    call(velocity.find, tile, stage.state, scope, velocity.variants - 1)
    if is_sampled:
        doubt = _average_in_time(velocity.faces, transport.at_start, transport.at_middle, line, n)
        tally.sums[faces.density].error += doubt * stage.dt * tile.volume / tile.axis.cells
    rate, needed = measure(velocity, tile)
    raise_rate(tally, velocity.function, rate)
    for which in range(2):
        inside, outward = (n + 2, 1) if which else (3, -1)
        if touches(tile, which) and line[inside] >= 0:  # an extrapolated ghost cell may be negative
            line[inside + outward] = larger(
                line[inside + outward], smaller(line[inside - outward], 0.0)
            )
    call(transport.step_flux.find, tile, line, velocity.faces, needed, stage.dt)
    if transport.has_shear:
        call(transport.shear.correct, tile, stage, line, step_flux)
    v = velocity.faces[1:]
    for j in range(n + 1 if velocity.has_jumps else 0):
        if velocity.is_level[j + (v[j] <= 0)]:
            step_flux[j] = v[j] * line[j + 2 + (v[j] <= 0)]
    for which in range(2):
        if touches(tile, which):
            _sweep_end(transport, which, tile, stage, scope, tally)
    flux = balance.flux[faces.density]
    for j in range(n + 1):
        flux[j] += step_flux[j]


@summing
def _average_in_time(v: Out[Floats], start: Floats, middle: Floats, line: Floats, n: int) -> float:
    """Turn the velocity at the step's end into Simpson's mean. Gives the flux's summed error."""
    doubt = 0.0
    for k in range(n + 3):
        bend = start[k] + v[k] - 2 * middle[k]
        v[k] = middle[k] + bend * (1 / 6)
        doubt += abs(bend * (line[k + 1] + line[k + 2]))
    return doubt / 24


@kernel
def _sweep_end(
    transport: Out[Transport],
    which: int,
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    tally: Out[Tally],
) -> None:
    """Where the flow enters, it carries what is outside, not the extrapolated ghost cell."""
    faces, v, flux = transport.faces, transport.velocity.faces[1:], transport.step_flux.flux
    end, face, inward = faces.ends[which], which * tile.count, 1 - 2 * which
    if inward * v[face] <= 0 or end.side == EXTRAPOLATE:
        return
    u = faces.line.cells[face + 3 - which]
    outside = outside_value(end, which, tile, stage, scope, u)
    flux[face], far = v[face] * outside, face + inward
    if end.side == VALUE:
        tally.sums[faces.density].error += abs(v[face]) * end.doubt * stage.dt * tile.volume
        if faces.is_monotone and inward * v[far] > 0:
            rest = 1 - abs(v[far]) * stage.dt / tile.axis.widths[which * (tile.axis.cells - 1)]
            most = v[far] * (u - outside) * rest / larger(1 - rest, 0.5)
            flux[far] = v[far] * u + minmod(flux[far] - v[far] * u, most)
