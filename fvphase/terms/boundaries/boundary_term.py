"""The term that imposes an axis's boundary on one density, and warns of what happens there."""

from collections.abc import Iterator

from fvphase.engine.operator.terms import NOTICEABLE_SHARE, CompiledTerm
from fvphase.errors import DomainWarning
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Notice, Output, Phase, Term
from fvphase.problem.boundaries import side_name
from fvphase.problem.keywords.ends import BoundaryStatement
from fvphase.problem.statements import ENDS, whose
from fvphase.problem.terms import DensityTerms
from fvphase.terms.boundaries.ends import BoundaryFlux, impose_fluxes, new_ends
from fvphase.terms.boundaries.robin import new_robin_ends


class BoundaryTerm(Term):
    phase = Phase.BOUNDARY

    @classmethod
    def plan(cls, statements: list[BoundaryStatement], planner: Planner) -> list[Term]:
        """Only the axes of the passes have ends that anything could cross."""
        passes = planner.layout.passes
        return [cls(statement, planner) for statement in statements if statement.axis in passes]

    def build(self, builder: Builder) -> CompiledTerm:
        planner = builder.planner
        axis = self.statement.axis
        own = planner.equations.densities[self.density]
        conditions = planner.ends(self.density, axis)
        diffuses = axis in own.diffusivity
        velocity = own.velocity.get(axis)
        # Count piles up against an Inflow where the velocity points outward. That is not looked for
        # with diffusion, for which it is an ordinary wall. Nor is it if the velocity takes other
        # densities, whose values at the end are not at hand.
        takes_others = velocity and planner.equations.densities_in(velocity) - {own.name}
        checks_piling_up = not diffuses and not takes_others
        boundary = BoundaryFlux(
            density=self.density,
            ends=new_ends(conditions, builder, ("inflow", "open inflow")),
            velocity=builder.function(velocity if checks_piling_up else None, axis),
            rows=builder.fields.rows,
        )
        term = CompiledTerm(
            density=self.density,
            is_autonomous=not self.functions,
            add_flux=impose_fluxes.on(boundary),
            fits_stencil=True,
        )

        rules = [end.rule for end in boundary.ends if end.has("rule")]
        functions = [rule.function for rule in rules]
        taking_densities = [f for f in functions if f.takes_u or len(f.fields)]
        if taking_densities:  # a Robin condition, which has no one-stage form
            by_end = [end.rule if end.has("rule") else rules[0] for end in boundary.ends]
            boundary.robin_flux = new_robin_ends(
                builder, self.density, axis, diffuses, by_end, taking_densities[0]
            )
            term.function_number = taking_densities[0].number
        else:
            term.add_step_flux = impose_fluxes.on(boundary)
        return term

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        """The ledger does not tell the axes apart, so each warning names all that it could be."""
        own = output.problem._terms.densities[self.density]
        ledger = output.ledgers[self.density]
        count = output.largest_counts[self.density]
        if abs(ledger.lost) > NOTICEABLE_SHARE * count:
            yield Notice("lost", _lost(own, output, abs(ledger.lost) / count), DomainWarning)
        if ledger.piled_up > NOTICEABLE_SHARE * count:
            yield Notice("piled up", _piled_up(own, output.t))


def _lost(own: DensityTerms, output: Output, share: float) -> str:
    axes = [a for a in output.layout.passes if own.has_flux_along(a) and a not in own.sides]
    of = "" if own.name == "u" else f" of {own.name!r}"
    return (
        f"By t={output.t:g}, {100 * share:.3g}% of the count{of} has left the grid along "
        f"{' or '.join(map(repr, axes))}. Widen the axis or, if that is meant, state it: "
        f"boundary={{{axes[0]!r}: 'open'}}."
    )


def _piled_up(own: DensityTerms, t: float) -> str:
    ends = [
        f"the {end} end of {axis!r}{whose(own.name)}"
        for axis, pair in own.sides.items()
        for end, side in zip(ENDS, pair, strict=True)
        if side_name(side) == "Inflow"
    ]
    return (
        f"By t={t:g}, count is piling up against the Inflow at {' or '.join(ends)}: the velocity "
        "there points outward, and an Inflow lets nothing leave. To let it leave, as crystals "
        "that dissolve do, write Inflow(f, open=True)."
    )
