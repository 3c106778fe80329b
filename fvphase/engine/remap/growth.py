"""A source S = r u in the remap, which multiplies each individual by exp ∫ r dt.

That factor is applied first, at the Gauss points of the old cells, since many of those may end in
one new cell. As a function of the starting point, it has a kink at each of the source's
breakpoints, and at the point that reaches that breakpoint just as the step ends. Cells that hold
either are integrated piece by piece.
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

# If ∫ r dt changes by z across a cell, the profile that is next fitted there errs by about
# this × z⁴. That is the error for exp(x) beside a boundary, in cells of width 1.
PROFILE_ERROR = 0.1
MOST_BREAKPOINTS = TILE // 2  # each gives two kinks, and they must fit in a buffer


class Growth(Struct):
    density: int
    tracer: Tracer
    line: Line
    profile: Profile
    at_exit: Floats  # shared with the density's Remap
    breakpoints: AxisBreakpoints  # of the source
    has_breakpoints: int
    samples: SamplePoints
    # Work space.
    kinks: Buffer
    spread: Buffer  # by cell: the change in ∫ r dt from the first Gauss point to the last
    change: Buffer  # in u
    error: Buffer


@Routine
def apply_source(growth: Out[Growth], before: Floats, after: Out[Floats]) -> None:
    """Fill the current tile of `after`, and of `growth.at_exit`."""
    walk = growth.tracer.flow.walk
    points = growth.tracer.points
    tile = walk.tile
    n = tile.count
    u = before[first_cell(tile, growth.density) :]
    grown = after[first_cell(tile, growth.density) :]
    at_exit = growth.at_exit[tile.first :]
    centers = tile.axis.centers[tile.first :]
    widths = tile.axis.widths[tile.first :]

    call(growth.line.load, tile, before, growth.density * tile.group_cells)
    call(growth.profile.fit, tile, growth.line.cells, 0)
    fill(grown, 0.0, n)
    fill(at_exit, 0.0, n)
    fill(growth.spread, 0.0, n)
    for point in range(3):
        s = (point - 1) * GAUSS_OFFSET
        for i in range(n):
            points.position[i] = centers[i] + s * widths[i]
            points.u[i] = profile_at(growth.profile, i, s)
        trace_points(growth.tracer, n, True)
        for i in range(n):
            part = GAUSS_WEIGHTS[point] * points.u[i]
            grown[i] += part * math.exp(points.growth[i])
            at_exit[i] += part * math.exp(points.growth_inside[i])
            growth.spread[i] += (point - 1) * points.growth[i]
    if growth.has_breakpoints:
        _grow_cut_cells(growth, tile, u, grown, at_exit)

    for i in range(n):
        growth.change[i] = grown[i] - u[i]
        growth.error[i] = PROFILE_ERROR * grown[i] * growth.spread[i] ** 4
    produced, _ = integral(tile, growth.change)
    _, error = integral(tile, growth.error)
    walk.tally.ledgers[growth.density].produced += produced
    walk.tally.sums[growth.density].error += error


@kernel
def _grow_cut_cells(
    growth: Out[Growth], tile: Tile, u: Floats, grown: Out[Floats], at_exit: Out[Floats]
) -> None:
    """Replace the results in each cell that holds a kink, by Gauss's rule on its pieces."""
    edges = tile.axis.edges[tile.first :]
    samples = growth.samples
    points = growth.tracer.points
    kinks = growth.kinks[: _find_kinks(growth)]
    for i in range(tile.count):
        lower, upper = edges[i], edges[i + 1]
        if count_up_to(kinks, lower) == count_up_to(kinks, upper):
            continue
        call(samples.place, kinks, lower, upper)
        for k in range(samples.count):
            s = (samples.x[k] - lower) / (upper - lower) - 0.5
            points.position[k] = samples.x[k]
            points.u[k] = profile_at(growth.profile, i, s)
        trace_points(growth.tracer, samples.count, True)
        grown[i] = at_exit[i] = u[i]
        for k in range(samples.count):
            part = samples.weights[k] * points.u[k]
            grown[i] += part * math.expm1(points.growth[k])
            at_exit[i] += part * math.expm1(points.growth_inside[k])
        if u[i] >= 0:
            grown[i] = max(grown[i], 0.0)
        # Shorter steps would not make the profile fit a kink, so this cell reports no error.
        growth.spread[i] = 0.0


@kernel
def _find_kinks(growth: Out[Growth]) -> int:
    """Fill `growth.kinks` with the breakpoints and their departure points. Returns their number."""
    axis = growth.breakpoints.axis
    kinks = growth.kinks
    positions = growth.tracer.points.position
    call(growth.breakpoints.find, growth.tracer.flow.walk.scope, 0, axis.cells)
    n = min(len(growth.breakpoints.found), MOST_BREAKPOINTS)
    if n == 0:
        return 0
    copy(kinks, growth.breakpoints.found, n)
    copy(positions, kinks, n)
    trace_points(growth.tracer, n, False)

    low = axis.edges[0]
    length = axis.edges[-1] - low
    for k in range(n):  # insert each in order
        departure = positions[k]
        if axis.is_periodic:
            departure = low + (departure - low) % length
        j = n + k
        while j > 0 and kinks[j - 1] > departure:
            kinks[j] = kinks[j - 1]
            j -= 1
        kinks[j] = departure
    return 2 * n
