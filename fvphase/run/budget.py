"""Refuses a run that would not fit in memory."""

import math

from fvphase.engine.mesh.axes import is_stretched
from fvphase.planning.layout import Layout
from fvphase.problem.densities import density_names
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.run.options import Options
from fvphase.run.plan import choose_scheme, dependencies_of

BYTES_PER_NUMBER = 8
# Roughly how many numbers an axis's tables hold for each cell: its geometry alone, or with the
# stencil weights that a high-order scheme needs on uneven cells.
NUMBERS_PER_CELL = 6
NUMBERS_PER_CELL_WITH_WEIGHTS = 120


def require_room(problem: Problem, layout: Layout, options: Options, holds_outputs: bool) -> None:
    working = _working_numbers(problem, layout, options)
    cells = math.prod(problem.grid.shape)
    require_memory(
        BYTES_PER_NUMBER * working, f"The grid of {cells:,} cells", "Use fewer cells, or MPI ranks."
    )
    densities = density_names(problem.model)
    kept = [name for name in (*densities, *layout.windows) if name in options.keep]
    if kept and holds_outputs and layout.ranks.rank == 0:
        outputs = problem.times.size
        require_memory(
            BYTES_PER_NUMBER * (working + outputs * cells * len(kept)),
            f"The run, with its {outputs:,} outputs of {cells:,} cells,",
            f"Write it to a file with out=, leave {kept[-1]!r} out with keep=, "
            "or ask for fewer times.",
        )


def _working_numbers(problem: Problem, layout: Layout, options: Options) -> int:
    """An estimate of how many numbers this rank holds while it steps, apart from the outputs."""
    terms = problem._terms
    scheme = choose_scheme(options, problem.model)
    densities = len(terms.densities)
    copies = densities * (1 + scheme.copies) + len(layout.windows)
    copies += sum(traits.grid_copies for traits in terms.traits)
    if dependencies_of(terms, options.until).is_coupled:
        numbers = copies * layout.cells
    else:  # the state, and the work arrays of one slab
        numbers = densities * layout.cells + copies * layout.slab_cells
    for name in layout.passes:  # these tables matter when the grid is one long axis
        axis = problem.grid[name]
        has_weights = scheme.is_high_order and is_stretched(axis.widths)
        numbers += axis.cells * (NUMBERS_PER_CELL_WITH_WEIGHTS if has_weights else NUMBERS_PER_CELL)
    needed_at_outputs = terms.sums.needed_for([*problem.model.integrals, *options.keep])
    return numbers + layout.cells * len(needed_at_outputs.intersection(layout.windows))
