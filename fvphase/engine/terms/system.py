"""A hyperbolic system: densities whose fluxes along an axis depend on each other.

`members` finds their states at the faces, `fans` the speeds of the waves, and `hll` the fluxes.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import NO_FUNCTION, Scope
from fvphase.engine.native.intrinsics import (
    UNDERFLOW,
    call,
    larger,
    prefer_wide_vectors,
    smaller,
)
from fvphase.engine.native.structs import BUFFER, Floats, Out, Struct, buffers
from fvphase.engine.schemes.jacobian import Batch, find_flux, find_speeds
from fvphase.engine.schemes.spectrum import find_imaginary, new_spectrum
from fvphase.engine.terms.faces import may_outgrow_waves, stated_flux
from fvphase.engine.terms.fans import Fans, find_fans, hold_faces, place_faces
from fvphase.engine.terms.hancock import is_sound_step, predict_half_step
from fvphase.engine.terms.hll import Hll, blend_fluxes, find_side_fluxes, share_out
from fvphase.engine.terms.members import (
    Member,
    find_member_states,
    new_member,
    put_outside,
)
from fvphase.engine.terms.protocol import Balance, Kit, Stage, Statement, Term, raise_rate
from fvphase.engine.terms.velocity import mean_magnitude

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


def build(statement: Statement, kit: Kit) -> Term:
    settings = statement.settings
    members, sizes = [new_member(member, kit) for member in settings["members"]], settings["blocks"]
    laws, largest = [member.law for member in members], max(sizes)
    states = buffers(len(kit.fields.rows) // BUFFER)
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
    fans = Fans(
        members=members,
        batch=batch,
        places=_places(statement, kit),
        fields=kit.fields,
        given=np.array(given, np.int64),
        given_at_faces=buffers(len(given)),
        shuns_ends=np.array(settings["shuns_ends"], np.int64),
        needs_real_speeds=settings["needs_real_speeds"],
        slack=SLACK if kit.scheme.ghost_degree else 0.0,  # upwind is the cautious scheme
        chosen=np.zeros(BUFFER, np.int64),
    )
    fans.find = find_fans.on(fans)
    if largest > 2:
        fans.find_imaginary = find_imaginary.on(new_spectrum(batch, largest))
    system = System(fans=fans, hll=Hll(fans=fans), face_cap=kit.scheme.face_cap)
    term = Term(number=NO_FUNCTION, is_steady=True, conclude=note_sizes.on(system))
    term.add_flux = add_hll_flux.on(system)
    is_steady = all(law.function.is_steady for law in laws)
    # Along several axes, it takes Runge–Kutta steps.
    is_foreseen = (
        is_steady
        and not given
        and settings["has_one_axis"]
        and not any(map(may_outgrow_waves, settings["members"]))
    )
    if kit.scheme.sweep and not kit.scheme.is_high_order and is_foreseen:
        system.predict, term.add_swept_flux = predict_half_step.on(fans), add_hll_flux.on(system)
    return term


def _places(statement: Statement, kit: Kit) -> np.ndarray:
    """Of the faces, each moved into any zone of a flux that is too thin for the cells."""
    assert statement.axis is not None
    places = usual = kit.axis(statement.axis).faces
    for member in statement.settings["members"]:
        if (own := kit.faces(stated_flux(member), statement.axis)) is not usual:
            places = np.where(own != usual, own, places)
    return places


@Routine
def note_sizes(system: Out[System], tally: Tally, stage: Stage) -> int:
    """A pass needs the fastest speed and the densities' ranges from the pass before."""
    if stage.is_restart:
        _forget(system)
    batch, speed = system.fans.batch, 0.0
    for member in system.fans.members:
        peaks = tally.peaks[member.law.density]
        height, speed = larger(peaks.height, peaks.depth), larger(speed, peaks.speed)
        member.rough_jump = ROUGH_JUMP * (peaks.height + peaks.depth) + 1e-9 * height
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
    if stage.is_restart:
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
        law, peaks = member.law, tally.peaks[member.law.density]
        low, high = _extremes(member.line.cells[3:], n)
        peaks.height, peaks.depth = larger(peaks.height, high), larger(peaks.depth, -low)
        peaks.speed = larger(peaks.speed, speed)
        if not member.is_stepped:
            continue
        blend_fluxes(system.hll, member, tile)
        flux, own_rate = balance.flux[law.density], rate
        for j in range(n + 1):
            flux[j] += system.hll.flux[j]
        if stage.dt > 0:
            _judge_step(member, tile, stage.dt, speed, tally)
        elif member.is_carried or member.is_divisor:
            # Waves that leave by both faces can empty a cell up to twice as fast as one would.
            emptying = _emptying_rate(system.hll.flux, member.line.cells, tile) / system.face_cap
            own_rate = larger(rate, smaller(emptying, 2 * rate))
        raise_rate(tally, law.function, own_rate)
        if not law.function.is_steady:
            tally.ledgers[law.density].motion += mean_magnitude(tile, system.hll.flux)
    if (
        stage.dt > 0
        and fans.rough_count
        and not is_sound_step(fans, tile, scope, balance, stage.dt)
    ):
        for member in fans.members:  # as if it had turned negative, so that stages take over
            tally.peaks[member.law.density].new_depth = 1.0


@kernel
def _judge_step(member: Member, tile: Tile, dt: float, speed: float, tally: Out[Tally]) -> None:
    """What a one-stage step must know of this density to be accepted."""
    if not (member.is_carried or member.is_divisor):
        tally.peaks[member.law.density].old_depth = 1.0  # it is free to turn negative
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
