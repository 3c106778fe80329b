"""WENO5-Z values at the ends of each cell (Borges, Carmona, Costa and Don 2008).

Three parabolas, each through three cells, are blended with weights γₖ (1 + (τ/βₖ)²), where βₖ is
Jiang and Shu's (1996) measure of roughness and τ = |β₀ − β₂|. That is fifth order on smooth data.

Where u is non-negative, a face value is held within [0, cap × u]. A forward Euler step then keeps
u non-negative up to a Courant number of 1 / cap. The cap is 4 by default, which no non-negative
parabola exceeds, so it costs no accuracy at a smooth zero. A larger `cfl` lowers it.
"""

from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.compiling import Routine, inlined
from fvphase.engine.native.intrinsics import UNDERFLOW, clamp, smaller
from fvphase.engine.native.structs import Floats, Out, Table
from fvphase.engine.schemes.reconstruction import BOTH, LOWER, UPPER, Reconstruction

# The ε that is added to each β. It is a fraction of τ, so that nothing depends on the scale of u.
LEAST_ROUGHNESS = 1e-12
LOWER_ROWS, UPPER_ROWS = 0, 9  # where each end's weights start in the table


@inlined
def _blend(
    table: Table,
    row: int,
    column: int,
    differences: tuple[float, float, float, float],
    boosts: tuple[float, float, float],
) -> float:
    """The change from a cell's average to one of its ends. See `stencils.weno` for the rows."""
    a, b, c, d = differences
    first = table[row + 1, column] * a + table[row + 2, column] * b
    second = table[row + 4, column] * b + table[row + 5, column] * c
    third = table[row + 7, column] * c + table[row + 8, column] * d
    weights = boosts[0] * table[row, column] + boosts[1] * table[row + 3, column]
    weights += boosts[2] * table[row + 6, column]
    return (boosts[0] * first + boosts[1] * second + boosts[2] * third) / weights


@inlined
def _reconstruct(
    reconstruction: Out[Reconstruction], tile: Tile, line: Floats, stretched: int, needed: int
) -> None:
    lower, upper = reconstruction.lower, reconstruction.upper
    table = tile.axis.stencil
    first = max(tile.first, 0)  # which tells the compiler that no index is negative
    cap = reconstruction.face_cap
    for i in range(tile.count + 2):
        u = line[i + 2]
        a, b = line[i + 1] - line[i], u - line[i + 1]
        c, d = line[i + 3] - u, line[i + 4] - line[i + 3]
        # These are 4 times Jiang and Shu's, which cancels in τ/β.
        beta0 = 13 / 3 * (b - a) ** 2 + (3 * b - a) ** 2
        beta1 = 13 / 3 * (c - b) ** 2 + (b + c) ** 2
        beta2 = 13 / 3 * (d - c) ** 2 + (3 * c - d) ** 2
        tau = beta0 - beta2
        least = LEAST_ROUGHNESS * abs(tau) + UNDERFLOW
        boosts = (
            1 + (tau / (beta0 + least)) ** 2,
            1 + (tau / (beta1 + least)) ** 2,
            1 + (tau / (beta2 + least)) ** 2,
        )
        column = first + i if stretched else 0
        is_capped = smaller(smaller(line[i + 1], line[i + 3]), u) >= 0
        if needed & LOWER:
            value = u + _blend(table, LOWER_ROWS, column, (a, b, c, d), boosts)
            lower[i] = clamp(value, 0.0, cap * u) if is_capped else value
        if needed & UPPER:
            value = u + _blend(table, UPPER_ROWS, column, (a, b, c, d), boosts)
            upper[i] = clamp(value, 0.0, cap * u) if is_capped else value


@Routine
def weno5(reconstruction: Out[Reconstruction], tile: Tile, line: Floats, needed: int) -> None:
    # Constants in each branch give it a vectorised loop with only the work that it needs.
    if tile.axis.stretched:
        _reconstruct(reconstruction, tile, line, 1, BOTH)
    elif needed == LOWER:
        _reconstruct(reconstruction, tile, line, 0, LOWER)
    elif needed == UPPER:
        _reconstruct(reconstruction, tile, line, 0, UPPER)
    else:
        _reconstruct(reconstruction, tile, line, 0, BOTH)
