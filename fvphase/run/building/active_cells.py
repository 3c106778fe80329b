"""Whether a model's nearly empty cells may be left out of its steps."""

import numpy as np

from fvphase.analysis import FunctionAnalysis
from fvphase.engine.explicit.active_cells import BAND, ActiveCells, update_active_cells
from fvphase.engine.stepping.control import Control
from fvphase.planning.builder import Builder
from fvphase.run.plan import Plan

# The kinds of boundary by which nothing can leave, and those by which something can enter.
SHUT_ENDS = {"periodic", "closed", "inflow"}
FEEDING_ENDS = {"extrapolate", "value", "inflow", "open inflow"}


def skip_inactive_cells(control: Control, plan: Plan, builder: Builder) -> None:
    """Have the control choose the active cells before each step, if the model allows that."""
    if not _may_skip(plan):
        return
    axis = builder.last_axis
    equations = plan.planner.equations
    walk = control.curves.integrals.walk
    cells = builder.axis(axis).cells
    lines = builder.cells // cells
    kinds = [plan.planner.ends(own.index, axis).kinds for own in equations.densities]
    lower, upper = zip(*kinds, strict=True)
    velocities = [velocity for own in equations.densities for velocity in own.velocity.values()]
    selection = ActiveCells(
        walk=walk,
        fields=builder.fields,
        velocities=[builder.function(velocity, axis) for velocity in velocities],
        integrands=[builder.function(f, axis) for f in equations.integrals.values() if f.takes_u],
        thresholds=builder.shared("thresholds", lambda: np.zeros((lines, 2 * builder.densities))),
        fed_from_below=not FEEDING_ENDS.isdisjoint(lower),
        fed_from_above=not FEEDING_ENDS.isdisjoint(upper),
        lets_out_below=not SHUT_ENDS.issuperset(lower),
        lets_out_above=not SHUT_ENDS.issuperset(upper),
    )
    control.choose_active_cells = update_active_cells.on(selection)

    active = walk.mesh.active = builder.shared("active", lambda: np.zeros(2 * lines, np.int64))

    def activate_all() -> None:
        active[::2] = 0
        active[1::2] = cells

    plan.planner.keep_table(None, activate_all)


def _may_skip(plan: Plan) -> bool:
    """Whether nothing acts but transport along one axis, and nearly empty cells add to no integral.

    A source or an event could multiply what those cells hold, an outflow could consist of it alone,
    and diffusion or a second axis would carry it out of its line.
    """
    planner, equations = plan.planner, plan.planner.equations
    if len(planner.moving_axes) != 1 or plan.scheme.is_high_order:
        return False
    if planner.grid[planner.moving_axes[0]].cells <= 4 * BAND:  # the bands would cover it all
        return False
    unused_fields = equations.fields.keys() - plan.needs.names
    for statement, traits in zip(equations.statements, equations.traits, strict=True):
        if not traits.only_transports and statement.provides not in unused_fields:
            return False

    densities = frozenset({"u", *plan.program.densities})
    for name, integrand in equations.integrals.items():
        if not planner.takes_only_local_values(integrand):
            return False
        if name in plan.needs.integrals:
            vanishes = planner.analyse(integrand, FunctionAnalysis.vanishes_without, densities)
            if not vanishes:
                return False
        # The survey evaluates it only at the centres, and would miss a narrow feature.
        if any(planner.subcell(integrand, axis).breakpoints.points.size for axis in planner.grid):
            return False
    return True
