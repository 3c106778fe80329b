"""A source S = r u in the remap, which multiplies each individual by exp ∫ r dt.

That factor is applied first, at the Gauss points of the old cells, since many of those may end in
one new cell. It kinks at each cut of the source, and at the point that reaches the cut as the step
ends, so cells that hold either are taken piece by piece.
"""

import math

from fvphase.engine.mesh.breakpoints import AxisBreakpoints, SamplePoints
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.profile import GAUSS_OFFSET, GAUSS_WEIGHTS, Profile, profile_at
from fvphase.engine.mesh.tiles import Tile, first_cell, integral
from fvphase.engine.native.arrays import copy, count_up_to, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import TILE, Buffer, Floats, Out, Struct
from fvphase.engine.remap.tracing import Tracer, trace_points

PROFILE_ERROR = 0.1  # of the profile of exp(x) beside a boundary, for cells of width 1


class Growth(Struct):
    density: int
    tracer: Tracer
    line: Line
    profile: Profile
    at_exit: Floats  # along the whole line
    breakpoints: AxisBreakpoints
    has_breakpoints: int
    samples: SamplePoints
    kinks: Buffer
    change: Buffer
    spread: Buffer


@Routine
def apply_source(growth: Out[Growth], before: Floats, after: Out[Floats]) -> None:
    """Fill the current tile of `after`, and of `growth.at_exit`."""
    walk, points = growth.tracer.flow.walk, growth.tracer.points
    tile, n, spread = walk.tile, walk.tile.count, growth.spread
    u, grown = before[first_cell(tile, growth.density) :], after[first_cell(tile, growth.density) :]
    at_exit, centers, widths = (
        growth.at_exit[tile.first :],
        tile.axis.centers[tile.first :],
        tile.axis.widths[tile.first :],
    )
    call(growth.line.load, tile, before, growth.density * tile.group_cells)
    call(growth.profile.fit, tile, growth.line.cells, 0)
    for row in (grown, at_exit, spread[0:]):
        fill(row, 0.0, n)
    for point in range(3):
        s = (point - 1) * GAUSS_OFFSET
        for i in range(n):
            points.position[i] = centers[i] + s * widths[i]
            points.density[i] = profile_at(growth.profile, i, s)
        trace_points(growth.tracer, n, True)
        for i in range(n):
            part = GAUSS_WEIGHTS[point] * points.density[i]
            grown[i] += part * math.exp(points.growth[i])
            at_exit[i] += part * math.exp(points.growth_inside[i])
            spread[i] += (point - 1) * points.growth[i]
    if growth.has_breakpoints:
        _mend_cut_cells(growth, tile, u, grown, at_exit)
    for i in range(n):
        growth.change[i] = grown[i] - u[i]
        spread[i] = PROFILE_ERROR * grown[i] * spread[i] ** 4
    walk.tally.ledgers[growth.density].produced += integral(tile, growth.change)[0]
    walk.tally.sums[growth.density].error += integral(tile, spread)[1]


@kernel
def _mend_cut_cells(
    growth: Out[Growth], tile: Tile, u: Floats, grown: Out[Floats], at_exit: Out[Floats]
) -> None:
    axis, samples, points = tile.axis, growth.samples, growth.tracer.points
    kinks = growth.kinks[: _find_kinks(growth)]
    for i in range(tile.count):
        lower, upper = axis.edges[tile.first + i], axis.edges[tile.first + i + 1]
        if count_up_to(kinks, lower) == count_up_to(kinks, upper):
            continue
        call(samples.place, kinks, lower, upper)
        for k in range(samples.count):
            points.position[k] = samples.x[k]
            points.density[k] = profile_at(
                growth.profile, i, (samples.x[k] - lower) / (upper - lower) - 0.5
            )
        trace_points(growth.tracer, samples.count, True)
        # Shorter steps would not mend the profile here, but only stir the cell.
        grown[i], at_exit[i], growth.spread[i] = u[i], u[i], 0.0
        for k in range(samples.count):
            part = samples.weights[k] * points.density[k]
            grown[i] += part * math.expm1(points.growth[k])
            at_exit[i] += part * math.expm1(points.growth_inside[k])
        grown[i] = max(grown[i], 0.0) if u[i] >= 0 else grown[i]


@kernel
def _find_kinks(growth: Out[Growth]) -> int:
    """Fill `growth.kinks` in order, and give their number."""
    axis, kinks, positions = growth.breakpoints.axis, growth.kinks, growth.tracer.points.position
    call(growth.breakpoints.find, growth.tracer.flow.walk.scope, 0, axis.cells)
    n, low, length = (
        min(len(growth.breakpoints.found), TILE // 2),
        axis.edges[0],
        axis.edges[-1] - axis.edges[0],
    )
    copy(kinks, growth.breakpoints.found, n)
    copy(positions, kinks, n)
    if n:
        trace_points(growth.tracer, n, False)
    for k in range(n):  # an insertion sort
        start, j = low + (positions[k] - low) % length if axis.is_periodic else positions[k], n + k
        while j > 0 and kinks[j - 1] > start:
            kinks[j], j = kinks[j - 1], j - 1
        kinks[j] = start
    return 2 * n
