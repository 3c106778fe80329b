"""The axes of a problem, as the engine's records."""

import math

from fvphase.engine.mesh.axes import AxisTables, add_tables, new_axis
from fvphase.engine.mesh.stencils import muscl
from fvphase.planning.planner import Planner


def axis_tables(planner: Planner, slots: dict[str, int]) -> dict[str, AxisTables]:
    grid, layout, scheme = planner.grid, planner.layout, planner.scheme
    axes = {}
    stride = math.prod(grid.shape)
    for name in layout.order:
        stride //= grid[name].cells
        axes[name] = new_axis(grid[name].edges, stride, slots[name], name in planner.periodic_axes)
    for name in layout.passes:
        if any(own.has_flux_along(name) for own in planner.equations.densities):
            add_tables(axes[name], scheme.stencil, scheme.is_high_order)
        else:  # nothing is reconstructed at its faces, so the cheapest tables do
            add_tables(axes[name], muscl, has_profile=False)
    return axes
