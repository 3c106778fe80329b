"""The error norm of every stepper.

Each density's error is measured in the L1 norm, and must be within rtol of that density's own size.
So must the error of each ODE variable and of each entry of the ledger. The error of a step is the
worst of these, as a multiple of its tolerance. No tolerance is absolute, so units do not matter.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.ghosts import Line, new_line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.mesh.tiles import Tile, begin, table_start
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import NO_FUNCTION
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.operator import Operator
from fvphase.engine.schemes.table import DEFAULT_RTOL, Scheme
from fvphase.engine.stepping.clock import pulse_step_limit
from fvphase.engine.stepping.state import State, Step

# When a population has left the grid or been consumed, no step can follow its last traces
# relatively. So this share of what has gone still counts towards its size.
REMNANT = 1e-3
# A step at Courant number 1 errs in space by about this share of a high difference of u. The
# leading error coefficients of the schemes lie between 1/2 and 1/60.
TRUNCATION_COEFFICIENT = 0.1
FEWEST_STEPS = 100  # an interval counts as this many steps, where stability allows longer ones
# The steps to look ahead for a density that starts empty among others. If they fill it, it may grow
# as a high power of t, and its gain in one step then says too little of its size.
STEPS_AHEAD_WHEN_FILLED = 10.0


@kernel
def tolerance_of(rtol: float, size: float) -> float:
    return rtol * size + UNDERFLOW


@kernel
def report_error(step: Out[Step], error: float, tolerance: float, function: int) -> None:
    """`function` is the one that messages name, if this error limits the steps."""
    if error / tolerance > step.error:
        step.error = error / tolerance
        step.error_function = function


@summing
def l1_distance(tile: Tile, a: Floats, b: Floats) -> float:
    """∫ |a − b| over a tile of the contiguous axis, or over a whole line of it."""
    widths = tile.axis.widths[table_start(tile) :]
    total = 0.0
    for i in range(tile.count):
        total += abs(a[i] - b[i]) * widths[i]
    return total * tile.volume


def steps_ahead(starts_empty: bool, densities: int) -> float:
    """How far `density_size` looks ahead. One step matters only if the count doubles within it."""
    if densities == 1:
        return 1.0 if starts_empty else 0.0
    return STEPS_AHEAD_WHEN_FILLED if starts_empty else 1.0


@kernel
def remnant(operator: Operator, state: State, density: int) -> float:
    gone = state.left_so_far[density]
    if operator.balance.has_finite_time_sink[density]:
        gone += state.consumed_so_far[density]
    return REMNANT * gone


@kernel
def density_size(operator: Operator, state: State, step: Step, density: int, norm: float) -> float:
    """What the error of an explicit step is relative to, given the L1 norm after it.

    A density that fills from nothing, say as t³, looks alike at every scale. No first step is then
    short enough to follow it to rtol of its own size. So its size is at least what it will have
    gained a few steps later.
    """
    size = norm + remnant(operator, state, density)
    if state.steps_ahead[density] == 0:
        return size
    clock, ledger = step.clock, state.next.ledgers[density]
    usual_step = smaller(1 / step.rate, pulse_step_limit(clock, clock.time, True))
    usual_step = smaller(usual_step, (clock.end - clock.start) / FEWEST_STEPS)
    gain_rate = (ledger.produced + ledger.entered - ledger.left) / clock.dt
    return larger(size, gain_rate * usual_step * state.steps_ahead[density])


@kernel
def least_size(sizes: Floats) -> float:
    """The smallest that is not zero. Densities' units may differ, so it is the safe one to take."""
    least = 0.0
    for size in sizes:
        if least == 0 or 0 < size < least:
            least = size
    return least


@kernel
def report_ledger_errors(
    step: Out[Step], errors: Ledger, ledger: Ledger, least_tolerance: float, outflow_floor: float
) -> None:
    """Each entry is held to rtol of itself, but no more tightly than `least_tolerance`."""
    for error, entry, least in (
        (errors.entered, ledger.entered, least_tolerance),
        (errors.produced, ledger.produced, least_tolerance),
        (errors.mean_flux, ledger.mean_flux, least_tolerance),
        (errors.left, ledger.left, larger(least_tolerance, outflow_floor)),
    ):
        report_error(step, abs(error), larger(step.rtol * abs(entry), least), NO_FUNCTION)


class HighDifferences(Struct):
    """Measures how far u is from smooth, which tells the error that the grid makes."""

    operator: Operator
    line: Line
    weights: Floats  # of a cell and its GHOSTS neighbours on each side
    measure: Callable[[Floats, int], float]


def new_high_differences(operator: Operator, scheme: Scheme) -> HighDifferences:
    order = scheme.difference_order
    weights = np.zeros(2 * GHOSTS + 1)
    for k in range(order + 1):
        weights[GHOSTS - order // 2 + k] = (-1) ** k * math.comb(order, k)
    line = new_line(scheme.ghost_degree, scheme.ghost_degree)
    differences = HighDifferences(operator=operator, line=line, weights=weights)
    differences.measure = measure_differences.on(differences)
    return differences


@kernel
def spatial_error(
    differences: HighDifferences, step: Step, u: Floats, density: int, courant: float
) -> float:
    """The error that the grid makes in one step. Shorter steps could not remove it.

    At a front it is far above the tolerance, so it is added to that. A user who asks for less than
    the default rtol wants to see errors in time fall, and the allowance shrinks in proportion.
    """
    share = smaller(1.0, step.rtol / DEFAULT_RTOL) * smaller(1.0, courant)
    return share * TRUNCATION_COEFFICIENT * call(differences.measure, u, density)


@Routine
def measure_differences(differences: Out[HighDifferences], u: Floats, density: int) -> float:
    """The L1 norm of the high difference, summed over the moving axes. It overwrites the tally."""
    walk, line = differences.operator.walk, differences.line
    sums = walk.tally.group_sums
    total = 0.0
    for direction in differences.operator.directions:
        begin(walk, direction.axis)
        while call(walk.next_tile):
            call(line.load, walk.tile, u, density * walk.tile.group_cells)
            sums.differences += _norm_of_differences(walk.tile, line.cells, differences.weights)
        total += sums.differences
    return total


@summing
def _norm_of_differences(tile: Tile, line: Floats, weights: Floats) -> float:
    widths = tile.axis.widths[table_start(tile) :]
    total = 0.0
    for i in range(tile.count):
        difference = 0.0
        for k in range(2 * GHOSTS + 1):
            difference += weights[k] * line[i + k]
        total += abs(difference) * widths[i]
    return total * tile.volume
