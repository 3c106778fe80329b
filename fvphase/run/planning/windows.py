"""Windows and kernels as the engine is told of them."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.problem.functions import sentence
from fvphase.problem.memory import require_memory
from fvphase.problem.other_point import other_coordinates
from fvphase.problem.problem import Problem
from fvphase.problem.statements import Statement
from fvphase.problem.window import box_of
from fvphase.run.planning.layout import Layout


def window_statement(problem: Problem, layout: Layout, name: str) -> Statement:
    model, terms, grid = problem.model, problem._terms, problem.grid
    functions, row = {"integrand": terms.windows[name]}, layout.windows.index(name)
    if name not in terms.weights:
        reach = box_of(name, model.windows[name], model.parameters)
        return Statement("window", functions=functions, settings={"reach": reach, "row": row})
    weight = terms.weights[name]
    summed = sorted(other_coordinates([weight], problem._names).values(), key=layout.order.index)
    row_axes = [axis for axis in layout.order if axis in weight.names]
    rows, columns = (math.prod(grid[axis].cells for axis in axes) for axes in (row_axes, summed))
    require_memory(
        8 * rows * columns,
        f"The kernel {name!r}, with {rows:,} by {columns:,} weights,",
        "Use fewer cells, or a Window. A weight that is a product over its axes can be one kernel "
        "for each, with the one before as its integrand.",
    )
    found = analysis_of(problem, weight).kernel_weight(summed)
    settings = {"row_axes": row_axes, "summed": found.summed, "own_cuts": found.own_breakpoints}
    settings["may_race"] = found.fast_axes
    # The engine writes here where it cannot integrate the weight.
    settings["doubts"] = {a: np.full(1, each.unresolved_at) for a, each in found.summed.items()}
    return Statement(
        "kernel", functions=functions | {"weight": weight}, settings=settings | {"row": row}
    )


def doubts_of(windows: Iterable[Statement]) -> Iterator[tuple[str, str]]:
    """The label of each weight that could not be integrated, and a warning."""
    for statement in windows:
        for axis, doubt in statement.settings.get("doubts", {}).items():
            if not math.isnan(place := doubt[0]):
                label = statement.functions["weight"].label
                warning = (
                    f"{sentence(label)} is too large, or too narrow, to be integrated near "
                    f"{axis}_={place:.6g}, so the result may be off. Cap or widen it there, or "
                    f"use more cells along {axis!r}."
                )
                yield label, warning
