"""Tells whether to trust a run, by how its error falls on finer grids."""

import math
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.densities import density_names
from fvphase.problem.memory import require_memory
from fvphase.problem.model import moving_axes
from fvphase.problem.names import DENSITY_DIMENSION
from fvphase.problem.problem import Problem
from fvphase.refinement.richardson import orders_of_errors
from fvphase.run.options import DEFAULTS, checked_options
from fvphase.studies.verification.evidence import Evidence, gather_evidence
from fvphase.studies.verification.levels import levels_of_each_density
from fvphase.studies.verification.references import DESCRIPTIONS, best_references
from fvphase.studies.verification.verdict import PASSED, checks_made, judge

REFUSED = {
    "out": "it makes several runs and keeps none. Save its report with .to_netcdf(path)",
    "accuracy": "it measures the error on given cells. Leave it out, or give it to solve",
    "comm": "it compares whole runs in one process. Call it on one rank",
}
MOST_LEVELS = 30  # the last would have 2²⁹ times the cells, which few machines can hold


def verify(problem: Problem, *, levels: int = 3, **solve_options: Any) -> xr.Dataset:
    """Solve on the problem's grid and on finer ones, and say whether the run can be trusted.

    The reference is `exact`, else the ensemble, else the next finer grid. Several densities are
    each judged by themselves, and the outcome and the errors are the worst of theirs. Three levels
    cost about 21 solves with one moving axis and 73 with two, and each parameter axis adds 3. With
    finer grids as the reference, one axis takes about 100.

    The report is a Dataset, which `report.fv.plot()` draws:

    - `cells`, `error` and `order`, by `level`. `error` is that of u, the worst at up to four output
      times. It is relative to u's L1 norm then, but to at least 1% of what has left the grid.
    - `curve_error`, by `level` and `curve`: the worst at any output time, from the changes between
      grids. It is relative to the curve's value, but to at least 1% of its largest, and to its
      largest if it changes sign. An integral that cancels is relative to that of its integrand's
      magnitude.
    - `density_error`, with several densities.
    - The attribute `outcome` is "passed", "failed" or "inconclusive", and `verdict` says why.
      `passed` is true for the first alone.
    - The attributes `reference`, `checks`, `scheme` and `norm` say what was compared, and how.

    Args:
        problem: What to check. An initial array is refined as the smooth state with those cell
            averages, or as `exact` if it holds that function's values.
        levels: At least 2. Level 0 is the problem's grid, and each further one halves the cells
            of every moving axis.
        **solve_options: Those of `solve`, except `out`, `comm` and `accuracy`. `keep` has no
            effect. With `until`, every level ends when level 0 does.

    Examples:
        >>> wave = lambda x, t=0: 2 + np.sin(2 * np.pi * (x - t))
        >>> model = fv.Model({"x": 1}, boundary={"x": "periodic"})
        >>> grid = fv.Grid(x=fv.Axis(0, 1, 50))
        >>> problem = fv.Problem(model, grid, initial=lambda x: wave(x), times=[0, 1], exact=wave)
        >>> fv.verify(problem).outcome
        'passed'
    """
    checks.instance(problem, Problem, "The problem")
    count = _checked_levels(levels, problem)
    densities = levels_of_each_density(problem, _checked_options(problem, solve_options))
    references = best_references(densities, finest=count - 1)
    evidence = [
        gather_evidence(density, reference, count)
        for density, reference in zip(densities, references, strict=True)
    ]
    cells = [densities[0].counts(level)[0].size for level in range(count)]
    return _report(problem, evidence, cells)


def _report(problem: Problem, evidence: list[Evidence], cells: list[int]) -> xr.Dataset:
    outcome, verdict = judge(evidence)
    norm = "cumulative" if any(each.has_spikes for each in evidence) else "L1"
    label = {"long_name": f"relative {norm} error"}
    by_density = np.column_stack([each.errors for each in evidence])
    errors = by_density.max(axis=1)
    curve_errors = np.max([list(each.curve_errors.values()) for each in evidence], axis=0).T
    used = {each.reference.name for each in evidence}
    report = xr.Dataset(
        {
            "error": ("level", errors, label),
            "order": ("level", orders_of_errors(errors), {"long_name": "order of convergence"}),
            "cells": ("level", cells, {"long_name": "number of cells"}),
            "curve_error": (("level", "curve"), curve_errors, {"long_name": "relative error"}),
            "passed": ((), outcome == PASSED),
        },
        {"level": np.arange(len(cells)), "curve": list(evidence[0].curve_errors)},
        {
            "outcome": outcome,
            "verdict": verdict,
            "reference": next(name for name in DESCRIPTIONS if name in used),
            "scheme": evidence[0].scheme,
            "norm": norm,
            "checks": checks_made(evidence),
        },
    )
    if problem.model.densities:
        report.coords[DENSITY_DIMENSION] = list(problem.model.densities)
        report["density_error"] = ("level", DENSITY_DIMENSION), by_density, label
    return report


def _checked_levels(levels: Any, problem: Problem) -> int:
    if not (checks.is_number(levels) and levels in range(2, MOST_LEVELS + 1)):
        raise ModelError(
            f"levels is {checks.brief(levels)}. Give a whole number from 2 to {MOST_LEVELS}: "
            "it takes two grids to measure an order."
        )
    count = int(levels)
    cells = math.prod(problem.grid.shape) * 2 ** ((count - 1) * len(moving_axes(problem.model)))
    require_memory(
        8 * cells * problem.times.size * len(density_names(problem.model)),
        f"The finest of {count} levels, with {cells:,} cells,",
        "Use fewer levels, cells or times.",
    )
    return count


def _checked_options(problem: Problem, given: dict[str, Any]) -> dict[str, Any]:
    """Every option of `solve`, with its default where none is given."""
    for name, value in given.items():
        if name not in DEFAULTS:
            known = ["levels", *(option for option in DEFAULTS if option not in REFUSED)]
            raise ModelError(f"verify has no option {name!r}. {suggest(name, known)}")
        if name in REFUSED and value is not None:
            raise ModelError(f"verify takes no {name}={checks.brief(value)}: {REFUSED[name]}.")
    options = checked_options(problem, **given | {"keep": None})
    # `keep` does not change a run, and u is needed whatever it says.
    return DEFAULTS | given | {"scheme": options.scheme, "rtol": options.rtol, "keep": None}
