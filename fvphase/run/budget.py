"""Refuses a run that would not fit in memory."""

import math

from fvphase.engine.mesh.axes import is_stretched
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.run.layout import Layout
from fvphase.run.options import Options
from fvphase.run.plan import choose_scheme


def require_room(problem: Problem, layout: Layout, options: Options) -> None:
    model, grid = problem.model, problem.grid
    scheme = choose_scheme(options, model)
    copies = 1 + scheme.copies + len(layout.windows)
    is_coupled = model.odes or model.integrals or options.until
    working = layout.cells * copies if is_coupled else layout.cells + layout.slab_cells * copies
    for axis in (grid[name] for name in layout.passes):  # their tables matter on one long axis
        working += axis.cells * (120 if scheme.uses_profile and is_stretched(axis.widths) else 6)
    cells = math.prod(grid.shape)
    require_memory(8 * working, f"The grid of {cells:,} cells", "Use fewer cells, or MPI ranks.")
    if "u" in options.keep and options.out is None and layout.ranks.rank == 0:
        outputs = problem.times.size
        require_memory(
            8 * (working + outputs * cells),
            f"The run, with its {outputs:,} outputs of {cells:,} cells,",
            "Write it to a file with out=, leave 'u' out with keep=, or ask for fewer times.",
        )
