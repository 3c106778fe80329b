"""Refuses a run that would not fit in memory."""

import math

from fvphase.engine.mesh.axes import is_stretched
from fvphase.planning.layout import Layout
from fvphase.problem.densities import density_names
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.run.options import Options
from fvphase.run.plan import choose_scheme, dependencies_of

# In an axis's tables: its geometry, and the stencils of a high-order scheme on uneven cells.
NUMBERS_PER_CELL, WEIGHTS_PER_CELL = 6, 120


def require_room(problem: Problem, layout: Layout, options: Options) -> None:
    model, grid = problem.model, problem.grid
    scheme = choose_scheme(options, model)
    densities = density_names(model)
    copies = len(densities) * (1 + scheme.copies) + len(layout.windows)
    is_coupled = dependencies_of(problem._terms, options.until).is_coupled
    copies += sum(traits.grid_copies for traits in problem._terms.traits)
    uncoupled = len(densities) * layout.cells + layout.slab_cells * copies
    working = layout.cells * copies if is_coupled else uncoupled
    for name in layout.passes:  # their tables matter on one long axis
        has_own_weights = scheme.is_high_order and is_stretched(grid[name].widths)
        working += grid[name].cells * (WEIGHTS_PER_CELL if has_own_weights else NUMBERS_PER_CELL)
    observed = problem._terms.sums.needed_for([*model.integrals, *options.keep])
    working += layout.cells * len(observed.intersection(layout.windows))
    cells = math.prod(grid.shape)
    require_memory(8 * working, f"The grid of {cells:,} cells", "Use fewer cells, or MPI ranks.")
    kept = [name for name in (*densities, *layout.windows) if name in options.keep]
    if kept and options.out is None and layout.ranks.rank == 0:
        outputs = problem.times.size
        require_memory(
            8 * (working + outputs * cells * len(kept)),
            f"The run, with its {outputs:,} outputs of {cells:,} cells,",
            f"Write it to a file with out=, leave {kept[-1]!r} out with keep=, "
            "or ask for fewer times.",
        )
