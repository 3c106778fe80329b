"""Decides whether the errors of a study go to zero at a rate that fits the scheme."""

import math
from collections.abc import Iterator

import numpy as np

from fvphase.problem.averaging import along
from fvphase.studies.levels import Levels, holding_warnings
from fvphase.studies.references import Reference, sum_by_time
from fvphase.studies.regridding import initial_density, merged, volumes

SCHEME_ORDERS = {"upwind": 1.0, "muscl": 2.0, "weno5": 5.0, "remap": 4.0}
LIMITER_ORDERS = {"minmod": 1.6, "superbee": 1.2}  # these flatten or steepen smooth peaks
SHARE_OF_ORDER, LEAST_ORDER = 0.55, 0.25  # that a run must show: few are fully asymptotic
ROUGH = 1.5  # a smoothness between that of a jump, 1, and that of a kink, 2
DIFFERENCES = 6  # the order of those that measure smoothness, above that of any scheme

# The search for a flaw in `exact` that is smaller than the errors of the levels:
NOTICEABLE = 1e-3  # less is what cutting off a closed form's tails at the grid's ends may do
EXTRA_LEVELS, AFFORDABLE = 3, 2e7  # cells times steps

CALLED = {"exact": "the exact solution", "ensemble": "the ensemble", "refinement": "finer grids"}


def level_errors(
    levels: Levels, reference: Reference, count: int, shape: tuple[int, ...] | None = None
) -> np.ndarray:
    """The error of each level, in its own cells or in coarser ones."""
    if reference.name != "refinement":
        return np.array([reference.distance(levels[k], shape=shape) for k in range(count)])
    changes = [reference.distance(levels[k], levels[k + 1], shape=shape) for k in range(count)]
    # All the changes still to come form a geometric series.
    ratio = min(changes[-1] / changes[-2], 0.75) if changes[-2] else 0
    return np.array(changes) / (1 - ratio)


def orders(errors: np.ndarray) -> np.ndarray:
    """Each level's order against the one before it. NaN where an error is 0."""
    logarithms = np.log2(np.where(errors > 0, errors, np.nan))
    return -np.diff(logarithms, prepend=np.nan)


def judge(levels: Levels, reference: Reference, errors: np.ndarray) -> tuple[bool, str]:
    """Whether the study passed, and a sentence that says why."""
    finest, scheme, called = errors.size - 1, levels.options["scheme"], CALLED[reference.name]
    tolerance = 10 * max(np.clip(levels.rtol(0), 1e-8, 1e-5), levels.rtol(finest))
    floor = tolerance + reference.noise
    went = f"The error against {called} goes from {errors[0]:.2g} to {errors[-1]:.2g}"
    if errors[-1] <= floor:
        source = reference.noise_source if errors[-1] > tolerance else "the tolerance in time"
        return True, f"{went}, which is within {source} (up to {floor:.2g})."

    smoothness = _smoothness(levels, reference, finest)
    smooth_order = _order_when_smooth(levels)
    # Where the solution is rough, a scheme of order p reaches p / (p + 1) of its smoothness.
    expected = min(smooth_order, smoothness * smooth_order / (smooth_order + 1))
    needed = max(SHARE_OF_ORDER * expected, LEAST_ORDER)
    change = reference.distance(levels[finest - 1], levels[finest])
    settled = errors[-1] > 3 * change and reference.name != "refinement"
    fits = _falls(errors - floor, needed, erratic=not settled)
    if not fits and smoothness < ROUGH:
        # Beside a singularity each level errs alike in its own cells, but not in fixed ones.
        fixed = level_errors(levels, reference, errors.size, levels[0].shape)
        fits = _falls(fixed - floor, needed, erratic=not settled)

    order = orders(errors)[-1]
    went += f" at order {order:.2f}"
    kind = "smooth" if expected == smooth_order else "steep or has a kink, jump or singularity"
    fitting = f"{scheme} on a solution that is {kind} (at least {needed:.2f})"
    if fits and reference.name == "exact" and (flaw := _flaw_in_exact(levels, reference, finest)):
        return False, f"{went}, but not to zero: {flaw}, so check `exact` and the model."
    if fits and order >= needed:
        return True, f"{went}, which fits {fitting}."
    if fits:
        return True, f"{went}; allowing for noise and uneven steps, that fits {fitting}."
    if settled and order < LEAST_ORDER:
        return False, (
            f"{went}, while the last two grids differ by only {change:.2g}: they converge to "
            f"something other than {called}, or very slowly."
        )
    doubt = ", or `exact` is not this model's solution" if reference.name == "exact" else ""
    return False, f"{went}, too slowly for {fitting}: the grid is too coarse{doubt}."


def _falls(errors: np.ndarray, order: float, *, erratic: bool) -> bool:
    """At the last level or, since a shock's error depends on its place in a cell, over them all."""
    if errors[-1] <= 0 or errors[-2] >= errors[-1] * 2**order:
        return True
    return erratic and bool(errors[0] >= errors[-1] * 2 ** (order * (errors.size - 1)))


def _order_when_smooth(levels: Levels) -> float:
    scheme, model = levels.options["scheme"], levels.problem.model
    order = LIMITER_ORDERS.get(levels.options["limiter"], SCHEME_ORDERS[scheme])
    sides = {side for pair in model.boundary.values() for side in pair}
    plain_ends = sides <= {"open", "closed", "periodic"}
    if len(levels.moving) > 1 or model.diffusion or model.windows or not plain_ends:
        return min(order, 2.0)
    return order


def _smoothness(levels: Levels, reference: Reference, finest: int) -> float:
    """The power of the cell width at which high differences of the solution fall, in L1.

    It is 0 for a spike, 1 for a jump, 2 for a kink, and higher the better a solution is resolved.
    """
    grid = levels.grid(finest)
    start = levels.problem_on(grid)
    states = [initial_density(start, grid, levels.moving) * volumes(grid), *reference.counts]
    # A first-order run smears every jump beyond recognition.
    blind = reference.name == "refinement" and levels.options["scheme"] == "upwind"
    dimensions = [k for k, name in enumerate(grid) if name in levels.moving]
    rates = (rate for counts in states for k in dimensions for rate in _decay_rates(counts, k))
    return min([1.0 if blind else DIFFERENCES, *rates])


def _decay_rates(counts: np.ndarray, dimension: int) -> Iterator[float]:
    counts = np.moveaxis(counts, dimension, 0)
    round_off = 1e-9 * np.abs(counts).sum()
    finer = np.abs(np.diff(counts, DIFFERENCES, axis=0)).sum()
    for _ in range(3):
        counts = counts[:-1:2] + counts[1::2]
        coarser = np.abs(np.diff(counts, DIFFERENCES, axis=0)).sum()
        if finer > round_off:
            yield math.log2(max(coarser / finer, 1))
        finer = coarser


def _flaw_in_exact(levels: Levels, reference: Reference, finest: int) -> str | None:
    """How the limit of the runs differs from `exact`, if by more than they can still change.

    A flaw of 1% hides in an error of 5%. It shows in the count and the mean, which converge
    sooner, and on finer grids, which cost little where the problem is small.
    """
    if levels.options["scheme"] == "upwind":
        with holding_warnings():
            levels = Levels(levels.problem, levels.options | {"scheme": "muscl", "cfl": None})
    last = max(finest, 2)
    runs = [levels[level] for level in range(last + 1)]
    while (
        last < finest + EXTRA_LEVELS and levels.work[last] ** 2 < AFFORDABLE * levels.work[last - 1]
    ):
        last += 1
        runs.append(levels[last])
    shape = levels[0].shape
    exact = merged(reference.counts, shape)
    residuals = np.array([merged(run, shape) - exact for run in runs[-3:]])
    for what, measured in _measures(levels, exact, residuals):
        before, change = map(reference.relative, np.diff(measured, axis=0))
        slowness = 2 / max(before / change - 1, 0.15) if change else 0
        to_come = max(3, slowness) * max(change, before / 4)
        gap = reference.relative(measured[-1])
        if gap > to_come + NOTICEABLE + reference.noise:
            return f"finer grids converge to {what.format(100 * gap)}"
    return None


def _measures(
    levels: Levels, exact: np.ndarray, residuals: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Views of the residuals, shaped (level, time, *grid), each with the words for its size."""
    grid = levels.problem.grid
    moving = tuple(k - len(grid) for k, name in enumerate(grid) if name in levels.moving)
    yield "a count that is off by {:.2g}%", residuals.sum(axis=moving)
    shares = np.array([np.abs(counts) / (np.abs(counts).sum() or 1) for counts in exact])
    for k, (name, axis) in enumerate(grid.items()):
        if name in levels.moving:
            x, widths = (along(values, k + 1, exact.ndim) for values in (axis.centers, axis.widths))
            offset = x - along(sum_by_time(shares * x), 0, exact.ndim)
            spread = np.sqrt(sum_by_time(shares * (offset**2 + widths**2)))
            offset = offset / along(np.where(spread > 0, spread, np.inf), 0, exact.ndim)
            words = f"a mean of {name} that is off by {{:.2g}}% of its spread"
            yield words, (residuals * offset).sum(axis=moving)
    yield "a u that is off by {:.2g}%", residuals
