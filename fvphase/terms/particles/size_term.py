"""What aggregation and breakage share: their records, the mass that they conserve, and warnings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fvphase.analysis import FunctionAnalysis
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.functions import Function
from fvphase.engine.operator.terms import NOTICEABLE_SHARE, CompiledTerm
from fvphase.errors import DomainWarning
from fvphase.planning.averages import cell_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Notice, Output, Phase, Term
from fvphase.problem.functions import UserFunction
from fvphase.problem.particles import SizeStatement
from fvphase.problem.statements import whose
from fvphase.terms.particles.births_and_deaths import (
    BirthsAndDeaths,
    LineRates,
    add_change,
    enter_change,
    find_change,
)
from fvphase.terms.particles.mass_integral import mass_rule
from fvphase.terms.particles.sizes import Sizes, fit_profiles

# The share of the count that may leave the grid without a warning. It is larger than the mass's,
# because breakage always makes some fragments too small for the grid, which hold very little mass.
NOTICEABLE_COUNT = 1e-2


class MassConservingTerm(Term):
    phase = Phase.SOURCE

    def __init__(self, statement: SizeStatement, planner: Planner) -> None:
        super().__init__(statement, planner)
        self.size_axis, self.power = statement.size_axis, statement.power

    def sizes(self, builder: Builder) -> Sizes:
        edges = builder.axis(self.size_axis).edges
        key = "sizes", self.size_axis, self.power
        return builder.shared(key, lambda: Sizes(edges, self.power))

    def compiled(
        self, builder: Builder, function: Function, find_rates: Any, leaves_below: bool
    ) -> CompiledTerm:
        """`function` is named if its rate limits the step. `find_rates` acts on one line."""
        sizes = self.sizes(builder)
        profiles = sizes.profiles()
        births, death_rates = builder.shared((self, "change"), lambda: np.zeros((2, builder.cells)))
        record = BirthsAndDeaths(
            axis=builder.axis(self.size_axis),
            function=function,
            rates=LineRates(
                profiles=profiles,
                masses=sizes.masses,
                births=np.zeros(sizes.cells + 2),
                deaths=np.zeros(sizes.cells),
            ),
            fit=fit_profiles.on(profiles),
            find_rates=find_rates,
            births=births,
            death_rates=death_rates,
            leaves_below=leaves_below,
            unit_mass=sizes.edges[-1] ** sizes.power,
            entries=np.zeros(builder.densities * Ledger.size),
        )
        return CompiledTerm(
            function_number=function.number,
            density=self.density,
            joins_all_cells=True,
            prepare=find_change.on(record),
            add_source=add_change.on(record),
            conclude=enter_change.on(record),
        )

    def rule_for(self, integrand: UserFunction, builder: Builder) -> Quadrature | None:
        """An integral of the mass uses the conserved weights; see `mass_integral.py`."""
        planner = builder.planner
        if not planner.takes_only_local_values(integrand):
            return None
        if not planner.analyse(integrand, FunctionAnalysis.is_moment, self.size_axis, self.power):
            return None
        at_centers = cell_average(builder, integrand, uses_profile=False)
        return mass_rule(at_centers, builder.axis(self.size_axis), self.power)

    def mass_weights(self, builder: Builder) -> tuple[str, np.ndarray]:
        return self.size_axis, self.sizes(builder).masses

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        ledger = output.ledgers[self.density]
        count = output.largest_counts[self.density]
        if not ledger.mass_above and not ledger.count_below:
            return
        mass = self._mass_on_grid(output) + ledger.mass_above + ledger.mass_below
        name = self.size_axis
        of = whose(self.statement.density_name)
        if ledger.mass_above > NOTICEABLE_SHARE * mass:
            yield Notice(
                "top",
                f"By t={output.t:g}, {100 * ledger.mass_above / mass:.3g}% of the mass{of} has "
                f"merged beyond the top of {name!r}, {output.layout.grid[name].edges[-1]:g}, and "
                "is counted in outflow. Extend the axis. If that does not help, the kernel gels: "
                "it makes infinite sizes in a finite time.",
                DomainWarning,
            )
        is_much_mass = ledger.mass_below > NOTICEABLE_SHARE * mass
        if is_much_mass or ledger.count_below > NOTICEABLE_COUNT * count:
            yield Notice(
                "bottom",
                f"By t={output.t:g}, {100 * ledger.count_below / count:.3g}% of the count{of}, "
                f"with {100 * ledger.mass_below / mass:.3g}% of the mass, has broken into "
                f"fragments too small for the bottom of {name!r}, and is counted in outflow. Give "
                "that axis cells at smaller sizes, as Axis.geometric does.",
                DomainWarning,
            )

    def _mass_on_grid(self, output: Output) -> float:
        layout = output.layout
        indices = layout.indices()
        counts = np.abs(output.densities[self.statement.density_name])
        for name, cells in indices.items():
            counts = counts * layout.grid[name].widths[cells]
        sizes = layout.grid[self.size_axis].centers[indices[self.size_axis]]
        return sum(layout.ranks.each(float((counts * sizes**self.power).sum())))
