"""Builds the records that measure what leaves by an end; see `outflow.py`."""

import numpy as np

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import new_tally
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.functions import NO_FUNCTION, Function
from fvphase.engine.operator.integrals import Integrals, integrate
from fvphase.engine.operator.terms import CompiledTerm, Stage, new_balance
from fvphase.planning.builder import Builder
from fvphase.planning.term import Phase, Term
from fvphase.terms.boundaries import outflow
from fvphase.terms.boundaries.outflow import NEAR_CELLS, OutflowEnd, OutflowMeter, Outflows


class OutflowTerm(Term):
    phase = Phase.BOUNDARY

    def build(self, builder: Builder) -> CompiledTerm:
        """It offers no one-stage flux, because the outflow must be found anew at each stage."""
        add_flux = outflow.impose_outflow.on(self._outflow_end(builder))
        return CompiledTerm(density=self.density, add_flux=add_flux, fits_stencil=True)

    @classmethod
    def with_curves(
        cls, integrals: Integrals, terms: list["OutflowTerm"], builder: Builder
    ) -> Integrals:
        by_name: dict[str, list[OutflowTerm]] = {}
        for term in terms:
            by_name.setdefault(term.statement.name, []).append(term)
        rules = [cls._rule(name, ends, builder) for name, ends in by_name.items()]
        flux_terms = [flux_term for term in terms for flux_term in term._flux_terms(builder)]
        taken = {name for term in flux_terms for f in term.functions for name in f.names}

        count = len(integrals.rules)
        magnitudes = np.zeros(count + len(rules))
        integrals.magnitudes = magnitudes[:count]
        meters = Integrals(
            walk=integrals.walk,
            rules=rules,
            levels=np.zeros(len(rules), np.int64),
            passes=1,
            counted_densities=builder.densities,
            magnitudes=magnitudes[count:],
        )
        meters.integrate = integrate.on(meters)
        guesses, last_guesses, last_residuals = np.zeros((3, len(rules)))
        outflows = Outflows(
            clock=builder.clock,
            integrals=integrals,
            meters=meters,
            windows=list(builder.field_terms(taken).values()),
            stage=Stage(),
            is_implicit=not taken.isdisjoint(by_name),
            guesses=guesses,
            last_guesses=last_guesses,
            last_residuals=last_residuals,
        )
        return Integrals(
            walk=integrals.walk,
            rules=[*integrals.rules, *rules],
            magnitudes=magnitudes,
            integrate=outflow.integrate_with_outflows.on(outflows),
        )

    @staticmethod
    def _rule(name: str, ends: list["OutflowTerm"], builder: Builder) -> Quadrature:
        meter = OutflowMeter(ends=[end._outflow_end(builder) for end in ends])
        function = Function(
            number=NO_FUNCTION, density=ends[0].density, result_slot=builder.slot(name)
        )
        return Quadrature(function=function, average=outflow.measure_tile.on(meter))

    def _flux_terms(self, builder: Builder) -> list[Term]:
        """The terms that move this density along this axis."""
        fluxes = (term for term in builder.terms if term.phase is Phase.FLUX)
        return [
            term for term in fluxes if term.axis == self.axis and self.density in term.densities
        ]

    def _outflow_end(self, builder: Builder) -> OutflowEnd:
        axis = builder.axis(self.axis)
        is_upper = bool(self.statement.end)
        count = NEAR_CELLS if axis.cells > 2 * NEAR_CELLS else axis.cells
        is_part = count < axis.cells
        # The copies need caches of their own, since another thread may be filling the line's.
        apart = builder.apart()
        flux_terms = [term.build(apart) for term in self._flux_terms(builder)]
        end = OutflowEnd(
            density=self.density,
            axis=axis,
            side=is_upper,
            terms=[term for term in flux_terms if term.has("add_flux")],
            tile=Tile(
                axis=axis,
                segment=axis.segments - 1 if is_upper else 0,
                first=axis.cells - count if is_upper else 0,
                count=count,
                inactive_below=is_part and is_upper,
                inactive_above=is_part and not is_upper,
            ),
            stage=Stage(),
            balance=new_balance(builder.densities),
            tally=new_tally(len(builder.program.functions), builder.densities, 0),
        )
        end.find_flux = outflow.find_flux.on(end)
        return end
