"""Where the kernel of an Aggregation jumps inside a cell, which its Gauss points cannot follow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.particles import Aggregation
from fvphase.problem.problem import Problem

PARTNERS = (0.03, 0.37, 0.71)  # how far along the cells
INSIDE = 1e-3  # of a cell: a jump nearer to an edge does no harm
NOTICEABLE_JUMP = 0.02  # of the kernel's height in the cell
HALVINGS = 20


def jumping_kernels(problem: Problem) -> Iterator[str]:
    """A warning for each."""
    for own in problem._terms.densities:
        for term in own.added:
            if term.kind == Aggregation.kind:
                kernel, name = term.functions["kernel"], term.settings["axis"]
                if name in kernel.names and (found := _first_jump(problem, kernel, name)):
                    yield (
                        f"{sentence(kernel.label)} jumps inside a cell, at {name}={found[0]:.5g} "
                        f"for {name}_={found[1]:.6g}, so pairs in that cell may merge too fast or "
                        "too slowly. Put an edge there with Axis.from_edges, or spread the jump "
                        "over a few cells."
                    )


def _first_jump(problem: Problem, kernel: UserFunction, name: str) -> tuple[float, float] | None:
    """Pieces are halved while the kernel bends on them. Only a jump keeps doing so."""
    axis = problem.grid[name]
    point: dict[str, Any] = dict.fromkeys(kernel.names, 1.0)
    point |= {"t": problem.times[-1], **problem.model.parameters}
    point |= {each: other.centers[other.cells // 2] for each, other in problem.grid.items()}
    partners = np.interp(PARTNERS, np.linspace(0, 1, axis.cells + 1), axis.edges)
    lower = np.tile(axis.edges[:-1] + INSIDE * axis.widths, partners.size)
    width = np.tile((1 - 2 * INSIDE) * axis.widths, partners.size)
    partner, height = partners.repeat(axis.cells), None
    for _ in range(HALVINGS):
        x = lower + np.outer([0, 0.5, 1], width)
        try:
            values = np.broadcast_to(kernel.over(point | {name: x, f"{name}_": partner}), x.shape)
        except Exception:  # the run will say what is wrong, if it goes there
            return None
        height = np.maximum(values.max(axis=0), 0 if height is None else height)
        with np.errstate(all="ignore"):
            bends = np.abs(np.diff(values, 2, axis=0)[0]) > NOTICEABLE_JUMP * height
        if not bends.any():
            return None
        kept = np.flatnonzero(bends)[: partners.size * axis.cells].repeat(2)
        lower, width, partner, height = lower[kept], width[kept] / 2, partner[kept], height[kept]
        lower[1::2] += width[1::2]
    return lower[1], partner[1]
