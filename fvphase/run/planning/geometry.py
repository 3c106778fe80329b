"""The axes of a problem, as the engine's records."""

import math

from fvphase.engine.mesh.axes import Axis, add_tables, new_axis
from fvphase.engine.mesh.stencils import muscl
from fvphase.engine.schemes.table import Scheme
from fvphase.problem.model import Model, is_periodic
from fvphase.run.planning.layout import Layout


def axis_records(
    model: Model, layout: Layout, slots: dict[str, int], scheme: Scheme
) -> dict[str, Axis]:
    axes, stride = {}, math.prod(layout.grid.shape)
    for name in layout.order:
        stride //= layout.grid[name].cells
        axes[name] = new_axis(
            layout.grid[name].edges, stride, slots[name], is_periodic(model, name)
        )
    for name in layout.passes:
        if name in (*model.velocity, *model.flux, *model.diffusion):
            add_tables(axes[name], scheme.stencil, scheme.is_high_order)
        else:  # nothing is reconstructed at its faces, so the cheapest tables do
            add_tables(axes[name], muscl, has_profile=False)
    return axes
