"""Whether a model's empty cells may be left out of its steps."""

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.engine.stepping.control import Control
from fvphase.engine.stepping.occupancy import BAND, Occupancy, update_occupancy
from fvphase.run.building.kit import Kit
from fvphase.run.planning.plan import Plan

SHUT_SIDES = {"periodic", "closed", "inflow"}
FEEDING_SIDES = {"extrapolate", "value", "inflow", "open inflow"}


def let_cells_rest(control: Control, plan: Plan, kit: Kit) -> None:
    if not _may_rest(plan):
        return
    program, axis, walk = plan.program, plan.layout.passes[-1], control.curves.integrals.walk
    lines, cells = kit.cells // kit.axis(axis).cells, kit.axis(axis).cells
    lower, upper = zip(*(s.settings["sides"] for s in program.statements), strict=True)
    occupancy = Occupancy(
        walk=walk,
        fields=kit.fields,
        velocities=[kit.function(f, axis) for f in program.problem._terms.of_kind("velocity")],
        integrands=[
            kit.function(f, axis) for f in program.problem._terms.integrals.values() if f.takes_u
        ],
        thresholds=kit.shared("thresholds", lambda: np.zeros((lines, 2 * kit.densities))),
        fed_from_below=not FEEDING_SIDES.isdisjoint(lower),
        fed_from_above=not FEEDING_SIDES.isdisjoint(upper),
        lets_out_below=not SHUT_SIDES.issuperset(lower),
        lets_out_above=not SHUT_SIDES.issuperset(upper),
    )
    walk.mesh.occupied = kit.shared(
        "occupied", lambda: np.tile(np.array([0, cells], np.int64), lines)
    )
    control.before_step = update_occupancy.on(occupancy)


def _may_rest(plan: Plan) -> bool:
    """Only where nothing but transport along one axis acts, and every integral's weights are known.

    Any source or event could multiply a tail, an outflow could measure it alone, and diffusion or a
    second axis would carry it out of its line.
    """
    program, problem, passes = plan.program, plan.program.problem, plan.layout.passes
    kinds = {statement.kind for statement in program.statements} - {"ends"}
    only_moves = kinds and kinds <= {"transport", "crowding"} and len(passes) == 1
    if not only_moves or plan.scheme.is_high_order:
        return False
    changes_densities = any(event.densities for event in problem._terms.events)
    if problem.model.flux or changes_densities or problem._terms.outflows:
        return False
    return problem.grid[passes[-1]].cells > 4 * BAND and all(
        program.is_plain(integrand)
        and (
            name not in program.live_integrals
            or analysis_of(problem, integrand).vanishes_without({"u", *program.densities})
        )
        and not any(plan.subgrid.cuts(integrand, axis).points.size for axis in problem.grid)
        for name, integrand in problem._terms.integrals.items()
    )
