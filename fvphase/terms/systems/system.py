"""A hyperbolic system: densities whose fluxes along an axis depend on each other.

`members` finds their states at the faces, `fans` the speeds of the waves, and `hll` the fluxes.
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
from fvphase.terms.systems.flux_jacobian import Batch, find_flux, find_speeds
from fvphase.terms.systems.hancock import is_sound_step, predict_half_step
from fvphase.terms.systems.hll import Hll, blend_fluxes, find_side_fluxes, share_out
from fvphase.terms.systems.members import (
    Member,
    MemberPlan,
    find_member_states,
    new_member,
    put_outside,
)
from fvphase.terms.systems.spectrum import find_imaginary, new_spectrum
from fvphase.terms.systems.wave_speeds import Fans, find_fans, hold_faces, place_faces

VACUUM = 1e-14  # of a divisor's largest value
SLACK = 0.3
ROUGH_JUMP = 0.1  # of a density's range
MOST_SETTLING = 8  # passes
SETTLED = 100.0  # the factor by which the speed that sized the nudges may have been wrong


class System(Struct):
    fans: Fans
    hll: Hll
    face_cap: float
    predict: Callable[[Tile, Scope, float], None]
    passes: int  # since the speeds settled; until then, minus the passes left to settle them


class SystemTerm(Term):
    def __init__(
        self, members: list[MemberPlan], blocks: list[tuple[str, ...]], planner: Planner
    ) -> None:
        super().__init__(members[0].motion.statement, planner)
        self._members, self._blocks = members, blocks
        self._axis = members[0].motion.axis
        self.densities = tuple(member.motion.density for member in members if member.is_stepped)
        self.functions = [
            function
            for member in members
            for function in (member.motion.law, *member.ends.stated_functions)
        ]

    def build(self, builder: Builder) -> CompiledTerm:
        fans = self._wave_speeds(builder)
        system = System(fans=fans, hll=Hll(fans=fans), face_cap=builder.scheme.face_cap)
        term = CompiledTerm(
            is_autonomous=True,  # its members say whether their fluxes are
            add_flux=add_hll_flux.on(system),
            conclude=note_sizes.on(system),
        )
        knows_speeds = (
            all(law.function.is_autonomous for law in fans.batch.laws)
            and not len(fans.given)
            and not any(member.motion.may_outgrow_waves for member in self._members)
        )
        is_muscl = builder.scheme.step_flux and not builder.scheme.is_high_order
        if is_muscl and knows_speeds and len(builder.planner.moving_axes) == 1:
            system.predict = predict_half_step.on(fans)
            term.add_step_flux = add_hll_flux.on(system)
        return term

    def explain_fault(
        self, fault: int, function: UserFunction, values: Mapping[str, float]
    ) -> str | None:
        laws = [member.motion.law for member in self._members]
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

    def _wave_speeds(self, builder: Builder) -> Fans:
        members = [new_member(member, builder) for member in self._members]
        laws = [member.law for member in members]
        sizes = [len(block) for block in self._blocks]
        largest = max(sizes)
        states = buffers(len(builder.fields.rows) // BUFFER)
        batch = Batch(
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
        stated_kinds = [member.motion.ends.kinds for member in self._members]
        is_shut = [
            all(kinds[end] in ("closed", "inflow") for kinds in stated_kinds) for end in (0, 1)
        ]
        fans = Fans(
            members=members,
            batch=batch,
            places=self._places(builder),
            fields=builder.fields,
            given=np.array(given, np.int64),
            given_at_faces=buffers(len(given)),
            shuns_ends=np.array(is_shut, np.int64),
            needs_real_speeds=not self._all_diffuse(builder.planner),
            slack=SLACK if builder.scheme.ghost_degree else 0.0,  # upwind is the cautious scheme
            chosen=np.zeros(BUFFER, np.int64),
        )
        fans.find = find_fans.on(fans)
        if largest > 2:
            fans.find_imaginary = find_imaginary.on(new_spectrum(batch, largest))
        return fans

    def _all_diffuse(self, planner: Planner) -> bool:
        """Diffusion of every coupled density makes the problem well posed, whatever the speeds."""
        coupled = {name for block in self._blocks if len(block) > 1 for name in block}
        densities = (own for own in planner.equations.densities if own.name in coupled)
        return all(own.diffuses_along(self._axis) for own in densities)

    def _places(self, builder: Builder) -> np.ndarray:
        """Of the faces, each moved into any zone of a flux that is too thin for the cells."""
        places = usual = builder.axis(self._axis).faces
        for member in self._members:
            own = builder.faces(member.motion.law, self._axis)
            if own is not usual:
                places = np.where(own != usual, own, places)
        return places


@Routine
def note_sizes(system: Out[System], tally: Tally, stage: Stage) -> int:
    """A pass needs the fastest speed and the densities' ranges from the pass before."""
    if not stage.reuses_scales:
        _forget(system)
    batch, speed = system.fans.batch, 0.0
    for member in system.fans.members:
        peaks = tally.maxima[member.law.density]
        height, speed = larger(peaks.highest, peaks.deepest), larger(speed, peaks.wave_speed)
        member.rough_jump = ROUGH_JUMP * (peaks.highest + peaks.deepest) + 1e-9 * height
        member.law.vacuum = VACUUM * height * member.is_divisor
    speed = speed if speed > 1e-100 else batch.speed
    was_settling, is_near = system.passes < 0, 1 / SETTLED < speed / batch.speed < SETTLED
    system.passes, batch.speed = 0 if was_settling and is_near else system.passes + 1, speed
    return was_settling


@kernel
def _forget(system: Out[System]) -> None:
    system.passes, system.fans.batch.speed = -MOST_SETTLING, 1.0
    for member in system.fans.members:
        member.rough_jump, member.law.vacuum = 1e300, 0.0


@Routine
def add_hll_flux(
    system: Out[System],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    prefer_wide_vectors()
    fans, n = system.fans, tile.count
    if not stage.reuses_scales:
        _forget(system)
    for member in fans.members:
        find_member_states(member, tile, stage)
    place_faces(fans, tile, stage.state)
    if stage.dt > 0:
        call(system.predict, tile, scope, stage.dt)
    for member in fans.members:
        put_outside(member, tile, stage, scope)
    call(fans.find, tile, scope, system.passes)
    hold_faces(fans, 1, n + 1)
    for is_right in range(2):
        find_side_fluxes(fans, scope, n + 1, is_right)
    rate, speed = share_out(system.hll, tile)
    for member in fans.members:
        law, peaks = member.law, tally.maxima[member.law.density]
        low, high = _extremes(member.line.cells[3:], n)
        peaks.highest, peaks.deepest = larger(peaks.highest, high), larger(peaks.deepest, -low)
        peaks.wave_speed = larger(peaks.wave_speed, speed)
        if not member.is_stepped:
            continue
        blend_fluxes(system.hll, member, tile)
        flux, own_rate = balance.flux[law.density], rate
        for j in range(n + 1):
            flux[j] += system.hll.flux[j]
        if stage.dt > 0:
            _judge_step(member, tile, stage.dt, speed, tally)
        elif member.vanishes_at_zero or member.is_divisor:
            # Waves that leave by both faces can empty a cell up to twice as fast as one would.
            emptying = _emptying_rate(system.hll.flux, member.line.cells, tile) / system.face_cap
            own_rate = larger(rate, smaller(emptying, 2 * rate))
        raise_rate(tally, law.function, own_rate)
        if not law.function.is_autonomous:
            tally.ledgers[law.density].mean_flux += mean_magnitude(tile, system.hll.flux)
    if (
        stage.dt > 0
        and fans.rough_count
        and not is_sound_step(fans, tile, scope, balance, stage.dt)
    ):
        for member in fans.members:
            if member.vanishes_at_zero or member.is_divisor:
                tally.maxima[member.law.density].needs_stages = 1.0


@kernel
def _judge_step(member: Member, tile: Tile, dt: float, speed: float, tally: Out[Tally]) -> None:
    """What a one-stage step must know of this density to be accepted."""
    if not (member.vanishes_at_zero or member.is_divisor):
        tally.maxima[member.law.density].may_be_negative = 1.0
    for which in range(2):
        if touches(tile, which):
            doubt = member.ends[which].doubt
            tally.sums[member.law.density].error += doubt * speed * dt * tile.volume


@summing
def _emptying_rate(flux: Floats, line: Floats, tile: Tile) -> float:
    inverse_widths, rate = tile.axis.inverse_widths[table_start(tile) + 1 :], 0.0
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
