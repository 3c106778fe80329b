"""How much each variable changes between two runs that are kept at every output."""

import math

import numpy as np

from fvphase.problem.densities import density_names
from fvphase.problem.point_limits import starts_as_point
from fvphase.refinement.grids import in_cells
from fvphase.refinement.model_queries import curve_names
from fvphase.refinement.norms import curve_distances, l1_by_time, largest_ratio
from fvphase.refinement.scales import FLOWS, count_floor, curve_scales
from fvphase.refinement.study import GridRun

END_TIME = "t"  # the name under which the time at which `until` ends a run is compared
VALUES_AT_ONCE = 2**20  # fields are compared in pieces, so that no third copy of one is held


def changes_between(other: GridRun, run: GridRun) -> dict[str, float]:
    """Relative to `run`, at the worst time. Fields are compared in the cells of `other`."""
    # With `until`, each run ends at a time of its own. Their last outputs are compared.
    shortest = min(other.result.sizes["t"], run.result.sizes["t"])
    outputs = [*range(shortest - 1), -1]
    changes = _curve_changes(other, run, outputs)
    for name in run.fields:
        changes[name] = _field_change(other, run, name, outputs)
    times, other_times = (each.result.variables["t"].values for each in (run, other))
    changes[END_TIME] = largest_ratio(np.abs(times[-1] - other_times[-1]), times[-1] - times[0])
    return changes


def _curve_changes(other: GridRun, run: GridRun, outputs: list[int]) -> dict[str, float]:
    """A curve of the ledger gets the largest change of any density's."""
    names = (*curve_names(run.problem), *FLOWS)
    changes = dict.fromkeys(names, 0.0)
    for density in density_names(run.problem.model):
        own = _at(outputs, run.curves(density))
        others = _at(outputs, other.curves(density))
        scales = curve_scales(run, density, {name: own[name] - others[name] for name in names})
        for name, distance in curve_distances(own, others, _at(outputs, scales)).items():
            changes[name] = max(changes[name], distance)
    return changes


def _field_change(other: GridRun, run: GridRun, name: str, outputs: list[int]) -> float:
    grid = other.problem.grid
    differences = np.empty(len(outputs))
    scale = np.empty(len(outputs))
    at_once = max(VALUES_AT_ONCE // math.prod(grid.shape), 1)
    for first in range(0, len(outputs), at_once):
        piece = slice(first, first + at_once)
        counts = in_cells(run.counts(name, outputs[piece]), run.problem.grid, grid)
        differences[piece] = l1_by_time(counts - other.counts(name, outputs[piece]))
        scale[piece] = l1_by_time(counts)
    if name in density_names(run.problem.model):
        scale = np.maximum(scale, count_floor(run.curves(name))[outputs])
    if starts_as_point(run.problem, name):
        differences[0] = 0  # each grid spreads a Point over cells of its own
    return largest_ratio(differences, scale)


def _at(outputs: list[int], curves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: curve[outputs] for name, curve in curves.items()}
