"""WENO5-Z values at the ends of each cell (Borges, Carmona, Costa and Don 2008).

Three parabolas, each through three cells, are blended with weights γₖ (1 + (τ/βₖ)²), where βₖ is
Jiang and Shu's (1996) measure of roughness and τ = |β₀ − β₂|. That is fifth order on smooth data.
The β are divided by their sum, so nothing depends on the scale of u.

Where u is non-negative, a face value is held within [0, 4u]. A forward Euler step then keeps u
non-negative up to a Courant number of ¼. No non-negative parabola exceeds that cap, so it costs
no accuracy at a smooth zero.
"""

from fvphase.engine.compiling import Routine, inlined
from fvphase.engine.intrinsics import smaller
from fvphase.engine.records import UNDERFLOW, Worker
from fvphase.engine.structs import Table
from fvphase.engine.tiles import clamp

FACE_CAP = 4.0
LEAST_ROUGHNESS = 1e-12  # as a fraction of the three stencils' sum


@inlined
def _blend(
    table: Table,
    row: int,
    column: int,
    differences: tuple[float, float, float, float],
    boosts: tuple[float, float, float],
) -> float:
    """The change from a cell's average to one of its ends. See `stencils.weno` for the rows."""
    total = weights = 0.0
    for k in range(3):
        weight = table[row + 3 * k, column] * boosts[k]
        change = table[row + 3 * k + 1, column] * differences[k]
        total += weight * (change + table[row + 3 * k + 2, column] * differences[k + 1])
        weights += weight
    return total / weights


@inlined
def _reconstruct(w: Worker, stretched: int) -> None:
    line, lower, upper, table = w.line, w.lower, w.upper, w.axis.stencil
    first = max(w.first, 0)
    for i in range(w.count + 2):
        u = line[i + 2]
        a, b = line[i + 1] - line[i], u - line[i + 1]
        c, d = line[i + 3] - u, line[i + 4] - line[i + 3]
        beta0 = 13 / 3 * (b - a) ** 2 + (3 * b - a) ** 2
        beta1 = 13 / 3 * (c - b) ** 2 + (b + c) ** 2
        beta2 = 13 / 3 * (d - c) ** 2 + (3 * c - d) ** 2
        scale = 1 / (beta0 + beta1 + beta2 + UNDERFLOW)
        tau = ((beta0 - beta2) * scale) ** 2
        beta0 = (beta0 * scale + LEAST_ROUGHNESS) ** 2
        beta1 = (beta1 * scale + LEAST_ROUGHNESS) ** 2
        beta2 = (beta2 * scale + LEAST_ROUGHNESS) ** 2
        # 1 + τ/βₖ over a common denominator, which saves three divisions.
        boosts = (
            (beta0 + tau) * (beta1 * beta2),
            (beta1 + tau) * (beta0 * beta2),
            (beta2 + tau) * (beta0 * beta1),
        )
        column = (first + i) * stretched
        low = u + _blend(table, 0, column, (a, b, c, d), boosts)
        high = u + _blend(table, 9, column, (a, b, c, d), boosts)
        is_capped = smaller(smaller(line[i + 1], line[i + 3]), u) >= 0
        lower[i] = clamp(low, 0.0, FACE_CAP * u) if is_capped else low
        upper[i] = clamp(high, 0.0, FACE_CAP * u) if is_capped else high


@Routine
def weno5(w: Worker) -> None:
    if w.axis.stretched:
        _reconstruct(w, 1)
    else:
        _reconstruct(w, 0)
