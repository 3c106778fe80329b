"""A user function's values before the run, at guesses for what the run will give it."""

import numpy as np

from fvphase.problem.functions import UserFunction
from fvphase.run.planning.program import Program

SHARES = (0.13, 0.5, 0.87)  # of each axis, and of the run
MIDPOINT_ERROR = 1e-4  # of a source's integral
MOVED_SHARE = 8  # where that would take a shape to an end, up to 0.08% is allowed


def typical_point(
    program: Program, function: UserFunction, share: float, level: float = 1.0
) -> dict[str, float]:
    """`level` is the share of each typical density. No curve is 0, which could hide a term."""
    problem = program.problem
    point = {name: value or 1.0 for name, value in program.typical.items()}
    point |= problem.model.parameters
    point |= {
        name: axis.centers.item(int(share * axis.cells)) for name, axis in problem.grid.items()
    }
    point["t"] = (1 - share) * problem.times.item(0) + share * problem.times.item(-1)
    point |= {density: level * point[density] for density in program.densities}
    return point | {"u": point[function.density]}


def values_along(
    program: Program, function: UserFunction, name: str, x: np.ndarray, level: float
) -> np.ndarray:
    """Along an axis, on whichever of a few lines they vary most."""
    best = np.zeros(x.size)
    for share in SHARES:
        try:
            values = function.over(typical_point(program, function, share, level) | {name: x})
        except Exception:  # at values that no run need reach
            continue
        values = np.nan_to_num(np.broadcast_to(values, x.shape), posinf=0, neginf=0)
        best = values if (np.ptp(values), values.any()) > (np.ptp(best), best.any()) else best
    return best


def misses_at_midpoints(program: Program, source: UserFunction, name: str) -> bool:
    """Whether the midpoint rule along this axis may misjudge what a source adds to empty cells."""
    if name not in source.names:
        return False
    axis, model = program.problem.grid[name], program.problem.model
    moves = set(source.names) & {"t", *model.integrals, *model.odes, *program.problem.grid} - {name}
    offsets = np.outer([-1, 0, 1], axis.widths / np.sqrt(12))
    left, middle, right = values_along(
        program, source, name, (axis.centers + offsets).ravel(), 0.0
    ).reshape(3, -1)
    errors = ((left + right) / 2 - middle) * axis.widths
    # The cells' errors cancel, unless the shape can move to an end.
    error = np.abs(errors.cumsum()).max() / MOVED_SHARE if moves else 0.0
    return bool(max(abs(errors.sum()), error) > MIDPOINT_ERROR * np.abs(middle * axis.widths).sum())
