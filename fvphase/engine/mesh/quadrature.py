"""The average of a user function over each cell of a tile, to the order of the scheme.

Upwind and MUSCL use the midpoint rule, and the others three Gauss points of the cell's profile. A
cell that holds a breakpoint is averaged piece by piece, along the line and across it.
"""

from collections.abc import Callable
from typing import Annotated

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.breakpoints import (
    AxisBreakpoints,
    SamplePoints,
    broadcast_fields,
    next_cut_cell,
    weighted_sum,
)
from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.gauss_lines import ACROSS_OFFSET, GaussLines
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.profile import GAUSS_OFFSET, GAUSS_WEIGHTS, Profile, profile_at
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, first_cell, table_start
from fvphase.engine.native.arrays import count_up_to, fill
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.functions import OK, Function, Scope, evaluate, try_evaluate
from fvphase.engine.native.intrinsics import call, clamp, is_set, larger, minmod
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Rows, Struct


class DensityProfile(Struct):
    """The profile of one density in the current tile, for the schemes that fit one."""

    line: Line
    profile: Profile
    across: GaussLines
    has_across: int  # whether u varies across the line
    fit: Callable[[Tile, Floats, int], None]
    version: int  # of the tile that `profile` is for, or 0 if it is off the middle of the line


class TransverseRule(Struct):
    """The lines that a function is averaged on, along one of the other axes."""

    axis: AxisTables
    points: int  # in a cell with no breakpoint: 1 for the centre, or 2 Gauss points
    profile_axis: int  # its place in DensityProfile.across, or -1 if u is constant along it
    breakpoints: AxisBreakpoints
    has_breakpoints: int
    samples: SamplePoints  # the lines' coordinates and weights
    # Of the cell that the current tile runs through.
    center: float
    width: float


class Quadrature(Struct):
    """How one function is averaged."""

    function: Function
    fields: Fields
    profiles: list[DensityProfile]  # by density; empty where u is taken to be linear in a cell
    across: list[TransverseRule]
    breakpoints: AxisBreakpoints
    samples: SamplePoints
    is_flat: int  # whether u is taken to be constant in a cut cell
    # Each takes a tile, the state and the scope, and fills the averages.
    average: Callable[[Tile, Floats, Scope, Floats], None]  # the whole rule
    on_line: Callable[[Tile, Floats, Scope, Floats], None]  # the part along one line
    average_cut_cells: Callable[[Tile, Floats, Scope, Floats], None]  # overwrites those cells
    # The function, made to read other densities straight from a state of `in_place_cells` cells.
    in_place: Function
    in_place_cells: int
    # Work space.
    line_averages: Buffer
    x: Buffer
    u: Buffer
    values: Annotated[Rows, 3]  # at each Gauss point


@Routine
def midpoint_rule(
    rule: Out[Quadrature], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    function = rule.function
    x = tile.axis.centers[tile.first :]
    u = state[first_cell(tile, function.density) :]
    if rule.in_place_cells == tile.group_cells:  # a failure is repeated below, to be reported
        rows = state[first_cell(tile, 0) :]
        if try_evaluate(rule.in_place, scope, tile.count, out, x, u, rows) == OK:
            return
    load_fields(rule.fields, function, tile, state, AT_CENTERS)
    evaluate(function, scope, tile.count, out, x, u, rule.fields.rows)
    if is_set(rule.average_cut_cells):
        call(rule.average_cut_cells, tile, state, scope, out)


@Routine
def point_rule(
    rule: Quadrature, tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    """For a function at an end, which takes no points along the line. It fills `out[0]`."""
    function = rule.function
    values = scope.values
    evaluate(function, scope, 1, out, values[function.line_slot :], values, rule.fields.rows)


@Routine
def gauss_rule(
    rule: Out[Quadrature], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    """Gauss's three-point rule. Densities vary within a cell, and windows do not."""
    function = rule.function
    n = tile.count
    rows = rule.fields.rows
    load_fields(rule.fields, function, tile, state, AT_CENTERS)
    centers = tile.axis.centers[tile.first :]
    widths = tile.axis.widths[table_start(tile) :]
    for point in range(3):
        s = (point - 1) * GAUSS_OFFSET
        for i in range(n):
            rule.x[i] = centers[i] + s * widths[i]
        if function.takes_u:
            _fill_points(rule, tile, state, function.density, point, rule.u)
        for k in range(len(function.fields)):
            field = function.fields[k]
            if field < rule.fields.densities:
                _fill_points(rule, tile, state, field, point, rows[field * BUFFER :])
        evaluate(function, scope, n, rule.values[point], rule.x, rule.u, rows)
    left, middle, right = rule.values[0], rule.values[1], rule.values[2]
    for i in range(n):
        out[i] = GAUSS_WEIGHTS[0] * (left[i] + right[i]) + GAUSS_WEIGHTS[1] * middle[i]
    if is_set(rule.average_cut_cells):
        call(rule.average_cut_cells, tile, state, scope, out)


@kernel
def _fill_points(
    rule: Out[Quadrature], tile: Tile, state: Floats, density: int, point: int, out: Out[Floats]
) -> None:
    """A density's value at one of the three Gauss points of each cell."""
    s = (point - 1) * GAUSS_OFFSET
    if len(rule.profiles) == 0:
        u = state[first_cell(tile, density) :]
        for i in range(tile.count):
            out[i] = u[i] + s * _slope(u, i, tile.count)
        return
    own = rule.profiles[density]
    if point == 0:
        call(own.fit, tile, state, density)
    c = own.profile.powers
    floor = own.profile.floor
    for i in range(tile.count):  # round-off could go just below a floor of zero
        value = c[0, i] + s * (c[1, i] + s * (c[2, i] + s * (c[3, i] + s * c[4, i])))
        out[i] = larger(value, floor[i])


@inlined
def _slope(u: Floats, i: int, n: int) -> float:
    """The change over cell i, from the tile's own cells, and never enough to change u's sign."""
    middle = max(min(i, n - 2), 1)
    slope = minmod(u[middle] - u[middle - 1], u[middle + 1] - u[middle]) if n > 2 else 0.0
    return clamp(slope, -abs(u[i]), abs(u[i]))


@Routine
def fit_density_profile(own: Out[DensityProfile], tile: Tile, state: Floats, density: int) -> None:
    """Fit the profile on the current Gauss line, unless it is already there."""
    across = own.across
    line = own.line.cells
    is_shifted = False
    if own.has_across:
        for k in range(len(across.axes)):
            is_shifted |= across.sides[k] != 0
    if own.version == tile.version and not is_shifted:
        return
    call(own.line.load, tile, state, density * tile.group_cells)
    if is_shifted:
        call(across.find_changes, tile, state, density * tile.group_cells, line)
        for k in range(len(across.axes)):
            change = across.changes[k]
            side = across.sides[k]
            for i in range(tile.count + 2 * GHOSTS):
                line[i] += side * change[i]
    call(own.profile.fit, tile, line, 0)
    own.version = 0 if is_shifted else tile.version


@Routine
def average_cut_cells(
    rule: Out[Quadrature], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    """Replace the average of each cut cell by Gauss's rule on its pieces."""
    function, breakpoints, samples = rule.function, rule.breakpoints, rule.samples
    axis = tile.axis
    call(breakpoints.find, scope, tile.first, tile.count)
    cell = next_cut_cell(breakpoints, tile.first)
    while cell >= 0:
        i = cell - tile.first
        call(samples.place, breakpoints.found, axis.edges[cell], axis.edges[cell + 1])
        broadcast_fields(samples, function, rule.fields.rows[i:])
        if function.takes_u:
            _fill_cut_cell(rule, tile, state, function.density, i, samples.u)
        for k in range(len(function.fields)):
            field = function.fields[k]
            if field < rule.fields.densities:
                _fill_cut_cell(rule, tile, state, field, i, samples.rows[field * BUFFER :])
        evaluate(function, scope, samples.count, samples.values, samples.x, samples.u, samples.rows)
        out[i] = weighted_sum(samples)
        cell = next_cut_cell(breakpoints, cell + 1) if i + 1 < tile.count else -1


@kernel
def _fill_cut_cell(
    rule: Quadrature, tile: Tile, state: Floats, density: int, i: int, out: Out[Floats]
) -> None:
    """A density's values at the sample points of the tile's cell i."""
    cell = tile.first + i
    u = state[first_cell(tile, density) :]
    for j in range(rule.samples.count):
        s = (rule.samples.x[j] - tile.axis.centers[cell]) / tile.axis.widths[cell]
        if rule.is_flat:
            out[j] = u[i]
        elif len(rule.profiles):
            out[j] = profile_at(rule.profiles[density].profile, i, s)
        else:
            out[j] = u[i] + s * _slope(u, i, tile.count)


@Routine
def average_across(
    rule: Out[Quadrature], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    """The mean of `rule.on_line` over the product of the rules along the other axes."""
    n = tile.count
    lines = 1
    for k in range(len(rule.across)):
        lines *= place_lines(rule.across[k], scope)
    fill(out, 0.0, n)
    for line in range(lines):
        rest = line  # its digits choose a point along each axis
        weight = 1.0
        for k in range(len(rule.across)):
            across = rule.across[k]
            rest, point = divmod(rest, across.samples.count)
            _move_to(rule, across, scope, across.samples.x[point])
            weight *= across.samples.weights[point]
        call(rule.on_line, tile, state, scope, rule.line_averages)
        for i in range(n):
            out[i] += weight * rule.line_averages[i]
    for k in range(len(rule.across)):
        _move_to(rule, rule.across[k], scope, rule.across[k].center)


@kernel
def place_lines(across: Out[TransverseRule], scope: Scope) -> int:
    """Place the points across the cell that the scope is in. Returns their number."""
    axis, samples = across.axis, across.samples
    center = scope.values[axis.slot]
    cell = count_up_to(axis.edges, center) - 1
    across.center = center
    across.width = axis.widths[cell]
    found = axis.edges[:0]
    if across.has_breakpoints:
        call(across.breakpoints.find, scope, cell, 1)
        found = across.breakpoints.found
    if len(found):
        call(samples.place, found, axis.edges[cell], axis.edges[cell + 1])
        return samples.count
    samples.count = across.points
    for point in range(across.points):
        samples.x[point] = center + (2 * point + 1 - across.points) * ACROSS_OFFSET * across.width
        samples.weights[point] = 1 / across.points
    return samples.count


@kernel
def _move_to(rule: Out[Quadrature], across: TransverseRule, scope: Out[Scope], x: float) -> None:
    """Set this axis's coordinate, for the function and for the densities' profiles."""
    scope.values[across.axis.slot] = x
    if across.profile_axis >= 0:
        side = clamp((x - across.center) / (ACROSS_OFFSET * across.width), -1.0, 1.0)
        for density in range(len(rule.profiles)):
            rule.profiles[density].across.sides[across.profile_axis] = side
