"""What a run needs to know of aggregation and breakage: their mass, and what to say of them."""

from collections.abc import Iterator

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.engine.mesh.tally import Ledger
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.particles import Aggregation, Breakage
from fvphase.problem.problem import Problem
from fvphase.problem.terms import DensityTerms, whose
from fvphase.run.planning.layout import Layout
from fvphase.run.planning.program import Program

# Shares that may leave the grid unsaid. Breakage always makes some dust, of next to no mass.
NOTICEABLE_MASS, NOTICEABLE_DUST = 1e-3, 1e-2


def masses_of(own: DensityTerms) -> list[tuple[str, float]]:
    """The axis and the power of each mass that a density's terms keep."""
    terms = (term for term in own.added if term.kind in (Aggregation.kind, Breakage.kind))
    return list(dict.fromkeys((term.settings["axis"], term.settings["power"]) for term in terms))


def mass_summed_by(integrand: UserFunction, program: Program) -> tuple[str, float] | None:
    """The one that an integrand is in proportion to, if any."""
    problem = program.problem
    if integrand not in problem._terms.integrals.values() or not program.is_plain(integrand):
        return None
    for name, power in (mass for own in problem._terms.densities for mass in masses_of(own)):
        if analysis_of(problem, integrand).is_moment(name, power):
            return name, power
    return None


def jumping_kernels(problem: Problem) -> Iterator[str]:
    """A warning for each aggregation kernel that jumps inside a cell."""
    for own in problem._terms.densities:
        for term in own.added:
            if term.kind == Aggregation.kind:
                kernel, name = term.functions["kernel"], term.settings["axis"]
                if found := analysis_of(problem, kernel).jump_inside_cell(name):
                    yield (
                        f"{sentence(kernel.label)} jumps inside a cell, at {name}={found[0]:.5g} "
                        f"for {name}_={found[1]:.6g}, so pairs in that cell may merge too fast or "
                        "too slowly. Put an edge there with Axis.from_edges, or spread the jump "
                        "over a few cells."
                    )


def losses(
    own: DensityTerms, u: np.ndarray, ledger: Ledger, count: float, layout: Layout
) -> Iterator[tuple[str, str]]:
    """For each end of the axis of sizes by which too much has left: that end, and a message."""
    if not ledger.mass_above and not ledger.dust:
        return
    name, power = masses_of(own)[0]
    axis, counts = layout.grid[name], np.abs(u)
    for other, cells in layout.indices().items():
        counts = counts * layout.grid[other].widths[cells]
    held = float((counts * axis.centers[layout.indices()[name]] ** power).sum())
    mass = sum(layout.ranks.each(held)) + ledger.mass_above + ledger.mass_below
    if ledger.mass_above > NOTICEABLE_MASS * mass:
        yield (
            "top",
            f"{100 * ledger.mass_above / mass:.3g}% of the mass{whose(own.name)} has merged beyond "
            f"the top of {name!r}, {axis.edges[-1]:g}, and is counted in outflow. Extend the axis. "
            "If that does not help, the kernel gels: it makes infinite sizes in a finite time.",
        )
    if ledger.mass_below > NOTICEABLE_MASS * mass or ledger.dust > NOTICEABLE_DUST * count:
        yield (
            "bottom",
            f"{100 * ledger.dust / count:.3g}% of the count{whose(own.name)}, with "
            f"{100 * ledger.mass_below / mass:.3g}% of the mass, has broken into fragments too "
            f"small for the bottom of {name!r}, and is counted in outflow. Give that axis cells at "
            "smaller sizes, as Axis.geometric does.",
        )


def why_unsound(program: Program, number: int, values: dict[str, float]) -> str:
    """For a kernel that is not symmetric, or fragments that do not add up to their parent."""
    function = program.functions[number]
    term = next(term for term in program.statements if function in term.functions.values())
    name, power, label = term.settings["axis"], term.settings["power"], sentence(function.label)
    other = f"{name}_"
    if term.kind == Breakage.kind:
        mass = name if power == 1 else f"{name}^{power:g}"

        return (
            f"{label} do not add up to their parent: from one at {other}={values[name]:.6g} "
            f"they hold {values['u']:.5g} times its {mass}. Give their number per unit {name}, "
            f"such that the integral of {mass} times it, from 0 to {other}, is the parent's {mass}."
        )
    x, y = values[name], values["u"]
    there, back = (function.at(values | {name: a, other: b}) for a, b in ((x, y), (y, x)))
    return (
        f"{label} is not symmetric: it is {there:.7g} at {name}={x:.6g}, {other}={y:.6g}, but "
        f"{back:.7g} with the two swapped. A pair has one rate of merging, so make it the same "
        "both ways."
    )
