"""The term of a hyperbolic system: densities whose fluxes along an axis depend on each other.

On each tile, `components.py` reconstructs the densities at the faces, `wave_speeds.py` bounds the
speeds of the waves there, and `hll.py` gives the fluxes. A one-stage step first advances the
reconstructed values by half a step, in `hancock.py`.
"""

from collections.abc import Callable, Mapping

import numpy as np

from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import BLOWN_UP, Scope
from fvphase.engine.native.intrinsics import (
    UNDERFLOW,
    call,
    larger,
    prefer_wide_vectors,
    smaller,
)
from fvphase.engine.native.structs import BUFFER, Floats, Out, Struct, buffers
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage, raise_rate
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Term
from fvphase.problem.functions import UserFunction
from fvphase.terms.advection.velocity import mean_magnitude
from fvphase.terms.systems.components import (
    Component,
    ComponentPlan,
    impose_boundary_values,
    new_component,
    reconstruct_component,
)
from fvphase.terms.systems.flux_jacobian import StateBatch, find_flux, find_speeds
from fvphase.terms.systems.hancock import is_admissible_step, predict_half_step
from fvphase.terms.systems.hll import Hll, find_hll_flux, find_hll_weights, find_side_fluxes
from fvphase.terms.systems.spectrum import find_imaginary, new_spectrum
from fvphase.terms.systems.wave_speeds import (
    WaveSpeeds,
    find_wave_speeds,
    load_batch_faces,
    place_faces,
)

VACUUM = 1e-14  # a divisor counts as 0 below this share of its largest value, which is round-off
SLACK = 0.3  # see `WaveSpeeds.slack`
ROUGH_JUMP = 0.1  # a face is rough if a density jumps by this share of its range
LEAST_JUMP = 1e-9  # and by this share of its size, so that round-off in a constant is not rough
# The finite-difference steps of the Jacobian are sized by the fastest speed, which needs the
# Jacobian. So the first pass is repeated, until that speed changes by less than a factor.
MOST_SETTLING = 8  # passes
SETTLED = 100.0  # the factor


class System(Struct):
    waves: WaveSpeeds
    hll: Hll
    face_cap: float
    predict: Callable[[Tile, Scope, float], None]
    passes: int  # since the speeds settled; until then, minus the passes left to settle them


class SystemTerm(Term):
    def __init__(
        self, components: list[ComponentPlan], blocks: list[tuple[str, ...]], planner: Planner
    ) -> None:
        super().__init__(components[0].motion.statement, planner)
        self._components = components
        self._blocks = blocks
        self._axis = components[0].motion.axis
        self.densities = tuple(
            component.motion.density for component in components if component.is_stepped
        )
        self.functions = [
            function
            for component in components
            for function in (component.motion.law, *component.ends.stated_functions)
        ]

    def build(self, builder: Builder) -> CompiledTerm:
        waves = self._wave_speeds(builder)
        system = System(waves=waves, hll=Hll(waves=waves), face_cap=builder.scheme.face_cap)
        term = CompiledTerm(
            is_autonomous=True,  # its components say whether their fluxes are
            add_flux=add_hll_flux.on(system),
            conclude=update_scales.on(system),
            fits_stencil=True,  # but for the coupling, for which GMRES takes over if Newton is slow
        )
        knows_speeds = (
            all(law.function.is_autonomous for law in waves.batch.laws)
            and not len(waves.given)
            and not any(component.motion.may_outgrow_waves for component in self._components)
        )
        is_muscl = builder.scheme.step_flux and not builder.scheme.is_high_order
        if is_muscl and knows_speeds and len(builder.planner.moving_axes) == 1:
            system.predict = predict_half_step.on(waves)
            term.add_step_flux = add_hll_flux.on(system)
        return term

    def explain_fault(
        self, fault: int, function: UserFunction, values: Mapping[str, float]
    ) -> str | None:
        laws = [component.motion.law for component in self._components]
        if function not in laws or any(abs(values[name]) >= BLOWN_UP for name in function.names):
            return None
        densities = [law.density for law in laws]
        names = dict.fromkeys(["t", self._axis, *densities])
        where = ", ".join(f"{name}={values[name]:.6g}" for name in names)
        return (
            f"The system of {', '.join(densities)} along {self._axis!r} is not hyperbolic at "
            f"{where}: its wave speeds are complex there, so ripples grow the faster the finer "
            "they are, and no grid gives an answer. Check the signs in the fluxes and the "
            "range of the densities, or give each of them some diffusion. If only a "
            "steep front has overshot, as to a negative pressure, try scheme='upwind'."
        )

    def _wave_speeds(self, builder: Builder) -> WaveSpeeds:
        components = [new_component(component, builder) for component in self._components]
        laws = [component.law for component in components]
        sizes = [len(block) for block in self._blocks]
        largest = max(sizes)
        states = buffers(len(builder.fields.rows) // BUFFER)
        batch = StateBatch(
            laws=laws,
            blocks=np.cumsum([0, *sizes]),
            # An error ε in J splits a root of multiplicity m by ε^(1/m).
            tolerance=max(1e-3 if largest < 3 else 1e-2, 3 * 1e-16 ** (1 / largest)),
            states=states,
            rows=states.ravel(),
            fluxes=buffers(len(laws)),
            jacobian=buffers(sum(size * size for size in sizes)),
        )
        batch.fill(find_flux=find_flux.on(batch), find_speeds=find_speeds.on(batch))

        taken = {int(field) for law in laws for field in law.function.fields}
        given = sorted(taken - {law.density for law in laws})
        stated_kinds = [component.motion.ends.kinds for component in self._components]
        is_shut = [
            all(kinds[end] in ("closed", "inflow") for kinds in stated_kinds) for end in (0, 1)
        ]
        waves = WaveSpeeds(
            components=components,
            batch=batch,
            places=self._places(builder),
            fields=builder.fields,
            given=np.array(given, np.int64),
            given_at_faces=buffers(len(given)),
            is_end_prescribed=np.array(is_shut, np.int64),
            needs_real_speeds=not self._all_diffuse(builder.planner),
            slack=SLACK if builder.scheme.ghost_degree else 0.0,  # upwind is the cautious scheme
            chosen=np.zeros(BUFFER, np.int64),
        )
        waves.find = find_wave_speeds.on(waves)
        if largest > 2:
            waves.find_imaginary = find_imaginary.on(new_spectrum(batch, largest))
        return waves

    def _all_diffuse(self, planner: Planner) -> bool:
        """Diffusion of every coupled density makes the problem well posed, whatever the speeds."""
        coupled = {name for block in self._blocks if len(block) > 1 for name in block}
        densities = (own for own in planner.equations.densities if own.name in coupled)
        return all(own.diffuses_along(self._axis) for own in densities)

    def _places(self, builder: Builder) -> np.ndarray:
        """Of the faces, each moved into any zone of a flux that is too thin for the cells."""
        places = usual = builder.axis(self._axis).faces
        for component in self._components:
            own = builder.faces(component.motion.law, self._axis)
            if own is not usual:
                places = np.where(own != usual, own, places)
        return places


@Routine
def update_scales(system: Out[System], tally: Tally, stage: Stage) -> int:
    """Keep the fastest speed and the densities' ranges for the next pass.

    It asks for the pass to be repeated until the speed has settled.
    """
    if not stage.reuses_scales:
        _reset_scales(system)
    batch = system.waves.batch
    speed = 0.0
    for component in system.waves.components:
        maxima = tally.maxima[component.law.density]
        height = larger(maxima.highest, maxima.deepest)
        speed = larger(speed, maxima.wave_speed)
        component.rough_jump = ROUGH_JUMP * (maxima.highest + maxima.deepest) + LEAST_JUMP * height
        component.law.vacuum = VACUUM * height if component.is_divisor else 0.0
    speed = speed if speed > 1e-100 else batch.speed
    was_settling = system.passes < 0
    is_near = 1 / SETTLED < speed / batch.speed < SETTLED
    system.passes = 0 if was_settling and is_near else system.passes + 1
    batch.speed = speed
    return was_settling


@kernel
def _reset_scales(system: Out[System]) -> None:
    """Start again with no scales from earlier passes."""
    system.passes = -MOST_SETTLING
    system.waves.batch.speed = 1.0
    for component in system.waves.components:
        component.rough_jump = 1e300
        component.law.vacuum = 0.0


@Routine
def add_hll_flux(
    system: Out[System],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """Add every component's flux: at one instant, or in a one-stage step at the step's middle."""
    prefer_wide_vectors()
    waves = system.waves
    n = tile.count
    if not stage.reuses_scales:
        _reset_scales(system)
    for component in waves.components:
        reconstruct_component(component, tile, stage)
    place_faces(waves, tile, stage.state)
    if stage.dt > 0:
        call(system.predict, tile, scope, stage.dt)
    for component in waves.components:
        impose_boundary_values(component, tile, stage, scope)
    call(waves.find, tile, scope, system.passes)
    load_batch_faces(waves, 1, n + 1)
    for is_right in range(2):
        find_side_fluxes(waves, scope, n + 1, is_right)
    rate, speed = find_hll_weights(system.hll, tile)
    for component in waves.components:
        law = component.law
        maxima = tally.maxima[component.law.density]
        low, high = _extremes(component.line.cells[3:], n)
        maxima.highest = larger(maxima.highest, high)
        maxima.deepest = larger(maxima.deepest, -low)
        maxima.wave_speed = larger(maxima.wave_speed, speed)
        if not component.is_stepped:
            continue
        find_hll_flux(system.hll, component, tile)
        flux = balance.flux[law.density]
        own_rate = rate
        for j in range(n + 1):
            flux[j] += system.hll.flux[j]
        if stage.dt > 0:
            _tally_one_stage(component, tile, stage.dt, speed, tally)
        elif component.vanishes_at_zero or component.is_divisor:
            # Waves that leave by both faces can empty a cell up to twice as fast as one would.
            emptying = _emptying_rate(system.hll.flux, component.line.cells, tile) / system.face_cap
            own_rate = larger(rate, smaller(emptying, 2 * rate))
        raise_rate(tally, law.function, own_rate)
        if not law.function.is_autonomous:
            tally.ledgers[law.density].mean_flux += mean_magnitude(tile, system.hll.flux)
    if (
        stage.dt > 0
        and waves.rough_count
        and not is_admissible_step(waves, tile, scope, balance, stage.dt)
    ):
        for component in waves.components:
            if component.vanishes_at_zero or component.is_divisor:
                tally.maxima[component.law.density].needs_stages = 1.0


@kernel
def _tally_one_stage(
    component: Component, tile: Tile, dt: float, speed: float, tally: Out[Tally]
) -> None:
    """For a one-stage step: tally whether this density may be negative, and its ends' error."""
    if not (component.vanishes_at_zero or component.is_divisor):
        tally.maxima[component.law.density].may_be_negative = 1.0
    for side in range(2):
        if touches(tile, side):
            time_error = component.ends[side].time_error
            tally.sums[component.law.density].error += time_error * speed * dt * tile.volume


@summing
def _emptying_rate(flux: Floats, line: Floats, tile: Tile) -> float:
    """The largest net outflow per individual, among cells with no negative value beside them."""
    inverse_widths = tile.axis.inverse_widths[table_start(tile) + 1 :]
    rate = 0.0
    for i in range(tile.count):
        loss = (flux[i + 1] - flux[i]) * inverse_widths[i] / (line[i + 3] + UNDERFLOW)
        is_held = smaller(smaller(line[i + 2], line[i + 4]), line[i + 3]) >= 0
        rate = larger(rate, loss if is_held else 0.0)
    return rate


@summing
def _extremes(values: Floats, n: int) -> tuple[float, float]:
    low = high = values[0]
    for i in range(n):
        low, high = smaller(low, values[i]), larger(high, values[i])
    return low, high
