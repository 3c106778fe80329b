"""How to integrate a kernel's weight w(x, x_), over the other point x_ and over x's cell."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis.breakpoints.along_axis import (
    NO_BREAKPOINTS,
    Breakpoints,
    breakpoints_along,
    is_categorical,
)
from fvphase.analysis.samples.points import FRACTIONS
from fvphase.analysis.samples.scales import SAMPLES_IN_A_CELL
from fvphase.analysis.traced_function import TracedFunction
from fvphase.problem.grid import Axis

COARSE_SAMPLES = 4  # in a cell: the engine's adaptive rule takes at least so many
MOST_UNSEEN = 0.1  # of the weight's total variation, that may lie between those samples
TRIED_ROWS = 9  # cells of the point, spread over its axis
FAINT_ROW = 1e-3  # of the heaviest row: a lighter one is mostly beyond the grid, and is not judged
FASTEST_SHIFT = 2  # cells that a row's weights may move by, while the point moves by one
STATE_LEVELS = (1.0, 0.1, 10.0)  # of the typical state: at the run's start, middle and end
BESIDE_CENTER = 1e-11  # of a cell: more than round-off, and too little for a continuous change
# The two sides of a centre must agree to the first fraction, and it must differ by the second.
SIDES_AGREE, CENTER_DIFFERS = 1e-6, 1e-3


class SummedAxis(NamedTuple):
    """An axis that a kernel integrates over."""

    edges: np.ndarray  # of the other point; three periods of them on a periodic axis
    breakpoints: Breakpoints
    is_categorical: bool  # the weight is taken at the centres alone
    unresolved_at: float  # a place where the weight cannot be integrated, or NaN


class KernelWeight(NamedTuple):
    summed: dict[str, SummedAxis]
    own_breakpoints: dict[str, Breakpoints]  # along those of the point's own axes that have any
    # The axes along which the weight may move much faster over the other point than the point does.
    fast_axes: tuple[str, ...]


def kernel_weight(
    weight: TracedFunction, axes: Sequence[str], periodic: Collection[str]
) -> KernelWeight:
    """The integrals over `axes` are nested, with the last innermost."""
    grid, taken = weight.scales.grid, weight.function.names
    other_axes = {
        f"{name}_": _three_periods(grid[name]) if name in periodic and name in taken else grid[name]
        for name in axes
    }
    weight = weight.on(weight.scales.with_axes(other_axes))
    others = list(other_axes)
    summed = {name: _summed_axis(weight, name, others[k + 1 :]) for k, name in enumerate(axes)}
    categorical = {name for name in axes if summed[name].is_categorical}
    continuous = [name for name in grid if name in taken and name not in categorical]
    own = {name: _own_breakpoints(weight, name, others) for name in continuous}
    own = {name: found for name, found in own.items() if found.points.size or found.switches}
    may_be_fast = [name for name in axes if name in continuous and name not in periodic]
    fast_axes = tuple(name for name in may_be_fast if not _moves_slowly(weight, name))
    return KernelWeight(summed, own, fast_axes)


def _three_periods(axis: Axis) -> Axis:
    edges = axis.edges
    period = edges[-1] - edges[0]
    return Axis.from_edges(np.concatenate([edges[:-1] - period, edges, edges[1:] + period]))


def _summed_axis(weight: TracedFunction, name: str, inner: list[str]) -> SummedAxis:
    """`inner` are the coordinates that have been integrated over already."""
    axis, other = weight.scales.grid[name], f"{name}_"
    is_parameter_axis = name not in weight.scales.moving
    categorical = SummedAxis(axis.edges, NO_BREAKPOINTS, True, math.nan)
    if is_parameter_axis and (
        is_categorical(axis, NO_BREAKPOINTS) or _singles_out_centers(weight, name)
    ):
        return categorical
    found = breakpoints_along(weight, other, reciprocal=False)
    # `x_ < x` jumps at every centre on a continuum too, so there the centres must be whole numbers.
    jumps_can_tell = name not in weight.function.names or not (axis.centers % 1).any()
    if is_parameter_axis and jumps_can_tell and is_categorical(axis, found):
        return categorical
    is_unsure = found.unresolved.size or weight.trace.sampled_nodes(other)
    unresolved_at = _hidden_peak(weight, name, found.points) if is_unsure else math.nan
    edges = weight.scales.grid[other].edges
    return SummedAxis(edges, _without_switches_in(found, inner), False, unresolved_at)


def _own_breakpoints(weight: TracedFunction, name: str, others: list[str]) -> Breakpoints:
    axis = weight.scales.grid[name]
    is_parameter_axis = name not in weight.scales.moving
    if is_parameter_axis and is_categorical(axis, NO_BREAKPOINTS):
        return NO_BREAKPOINTS
    found = breakpoints_along(weight, name, reciprocal=False)
    if is_parameter_axis and is_categorical(axis, found):
        return NO_BREAKPOINTS
    return _without_switches_in(found, others)


def _without_switches_in(found: Breakpoints, integrated: Collection[str]) -> Breakpoints:
    """A feature that moves with a coordinate is smoothed out by the integral over it."""
    kept = (switch for switch in found.switches if set(switch.names).isdisjoint(integrated))
    return found._replace(switches=tuple(kept))


def _moves_slowly(weight: TracedFunction, name: str) -> bool:
    """Whether the weight plainly moves little faster along the other point's axis than the point.

    Otherwise the engine checks every row, which triples the cost of making it. The point is moved
    by half a cell, and the shift is the Wasserstein distance between the two normalized rows.
    """
    scales, axis = weight.scales, weight.scales.grid[name]
    cells = np.linspace(0, axis.cells - 1, TRIED_ROWS).astype(int)
    x = axis.centers[cells] + np.outer([-0.25, 0.25], axis.widths[cells])
    fractions = (np.arange(COARSE_SAMPLES) + 0.5) / COARSE_SAMPLES
    others = (axis.edges[:-1, None] + axis.widths[:, None] * fractions).ravel()
    changing = [each for each in weight.points.variables if each not in scales.grid]
    times = np.linspace(scales.times[0], scales.times[-1], len(STATE_LEVELS))
    moments = list(zip(times, STATE_LEVELS, strict=True))
    for t, level in moments if changing else moments[:1]:
        state = {each: level * scales.typical(each) for each in changing if each != "t"}
        rows = _rows(weight, name, others, state | {"t": t, name: x.reshape(-1, 1)})
        if rows is None:
            return False
        masses = np.abs(rows) * axis.widths.repeat(COARSE_SAMPLES)
        cumulative = np.broadcast_to(masses, (x.size, others.size)).cumsum(1).reshape(*x.shape, -1)
        totals = cumulative[:, :, -1]
        is_judged = (totals > FAINT_ROW * totals.max()).all(axis=0)
        if 2 * np.count_nonzero(is_judged) < TRIED_ROWS:
            return False
        before, after = cumulative[:, is_judged] / totals[:, is_judged, None]
        shifts = np.abs(after - before).sum(axis=1) / COARSE_SAMPLES
        if 2 * shifts.max() > FASTEST_SHIFT:
            return False
    return True


def _singles_out_centers(weight: TracedFunction, name: str) -> bool:
    """Whether the weight is different at a centre, or works only there, as `k == k_` is."""
    axis = weight.scales.grid[name]
    on, below, above = (
        _rows(weight, name, axis.centers + side * BESIDE_CENTER * axis.widths)
        for side in (0, -1, 1)
    )
    if on is None or below is None or above is None:
        return on is not None
    sides_agree = np.isclose(below, above, rtol=SIDES_AGREE, atol=0) & np.isfinite(on)
    # Compared with the largest value, since beside a zero, as of |k - k_|, all three are tiny.
    largest = np.abs(np.nan_to_num(on, posinf=0)).max()
    return bool((sides_agree & (np.abs(on - below) > CENTER_DIFFERS * largest)).any())


def _hidden_peak(weight: TracedFunction, name: str, breakpoints: np.ndarray) -> float:
    """A place where the weight rises and falls between the engine's samples, or NaN."""
    other = f"{name}_"
    count = weight.scales.grid[other].cells * SAMPLES_IN_A_CELL
    fine = weight.points.along_cells(other, np.linspace(0, 1, count + 1))
    x = np.union1d(fine, breakpoints)
    coarse = np.union1d(fine[:: SAMPLES_IN_A_CELL // COARSE_SAMPLES], breakpoints)
    taken = np.searchsorted(x, coarse)
    rows = _rows(weight, name, x)
    if rows is None:
        return math.nan
    for row in rows:  # a NaN or a pole is left to the engine
        variation = np.add.reduceat(np.abs(np.diff(row)), taken[:-1])
        unseen = variation - np.abs(np.diff(row[taken]))
        if unseen.sum() > MOST_UNSEEN * variation.sum():
            return float(coarse[unseen.argmax()])
    return math.nan


def _rows(
    weight: TracedFunction, name: str, others: np.ndarray, given: dict[str, Any] | None = None
) -> np.ndarray | None:
    """The weight at these other points, in a row for each of a few points. None if it fails."""
    axis = weight.scales.grid[name]
    point: dict[str, Any] = weight.points.typical()
    point["t"] = weight.scales.times[0]
    point[name] = axis.centers[(FRACTIONS * axis.cells).astype(int), None]
    point[f"{name}_"] = others
    try:
        return np.atleast_2d(weight.points.isolated.over(point | (given or {})))
    except Exception:  # the run will say what is wrong, if it goes there
        return None
