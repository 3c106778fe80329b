"""What the plans of aggregation and breakage share: the mass that they keep, and its losses."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fvphase.analysis import FunctionAnalysis
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.functions import Function
from fvphase.engine.operator.terms import CompiledTerm
from fvphase.errors import DomainWarning
from fvphase.planning.averages import cell_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Notice, Output, Phase, Term
from fvphase.problem.functions import UserFunction
from fvphase.problem.particles import SizeStatement
from fvphase.problem.statements import whose
from fvphase.terms.particles import lines
from fvphase.terms.particles.sizes import Sizes, fit_profiles
from fvphase.terms.particles.weighing import weighed

# Shares that may leave the grid without a warning. Breakage always makes some fragments that are
# too small for it, of next to no mass.
NOTICEABLE_MASS, NOTICEABLE_COUNT = 1e-3, 1e-2


class MassKeepingTerm(Term):
    phase = Phase.SOURCE

    def __init__(self, statement: SizeStatement, planner: Planner) -> None:
        super().__init__(statement, planner)
        self.size_axis, self.power = statement.size_axis, statement.power

    def sizes(self, builder: Builder) -> Sizes:
        edges = builder.axis(self.size_axis).edges
        key = "sizes", self.size_axis, self.power
        return builder.shared(key, lambda: Sizes(edges, self.power))

    def compiled(
        self, builder: Builder, function: Function, find_exchange: Any, is_downward: bool
    ) -> CompiledTerm:
        """`function` sets the rate, and `find_exchange` acts on one line."""
        sizes = self.sizes(builder)
        profiles = sizes.profiles()
        gains, loss_rates = builder.shared((self, "change"), lambda: np.zeros((2, builder.cells)))
        record = lines.Lines(
            axis=builder.axis(self.size_axis),
            function=function,
            exchange=lines.Exchange(
                profiles=profiles,
                masses=sizes.masses,
                gains=np.zeros(sizes.cells + 2),
                losses=np.zeros(sizes.cells),
            ),
            fit=fit_profiles.on(profiles),
            find_exchange=find_exchange,
            gains=gains,
            loss_rates=loss_rates,
            is_downward=is_downward,
            unit_mass=sizes.edges[-1] ** sizes.power,
            entries=np.zeros(builder.densities * Ledger.size),
        )
        return CompiledTerm(
            function_number=function.number,
            density=self.density,
            joins_all_cells=True,
            prepare=lines.find_change.on(record),
            add_source=lines.add_change.on(record),
            conclude=lines.enter_change.on(record),
        )

    def rule_for(self, integrand: UserFunction, builder: Builder) -> Quadrature | None:
        planner = builder.planner
        if not planner.takes_only_local_values(integrand):
            return None
        if not planner.analyse(integrand, FunctionAnalysis.is_moment, self.size_axis, self.power):
            return None
        at_centers = cell_average(builder, integrand, uses_profile=False)
        return weighed(at_centers, builder.axis(self.size_axis), self.power)

    def mass_weights(self, builder: Builder) -> tuple[str, np.ndarray]:
        return self.size_axis, self.sizes(builder).masses

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        ledger, count = output.ledgers[self.density], output.largest_counts[self.density]
        if not ledger.mass_above and not ledger.count_below:
            return
        mass = self._mass_on_grid(output) + ledger.mass_above + ledger.mass_below
        name, of = self.size_axis, whose(self.statement.density_name)
        if ledger.mass_above > NOTICEABLE_MASS * mass:
            yield Notice(
                "top",
                f"By t={output.t:g}, {100 * ledger.mass_above / mass:.3g}% of the mass{of} has "
                f"merged beyond the top of {name!r}, {output.layout.grid[name].edges[-1]:g}, and "
                "is counted in outflow. Extend the axis. If that does not help, the kernel gels: "
                "it makes infinite sizes in a finite time.",
                DomainWarning,
            )
        is_much_mass = ledger.mass_below > NOTICEABLE_MASS * mass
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
