"""Every type of statement, with the term that plans it. This is the only list of the terms."""

from fvphase.planning.term import Term
from fvphase.problem.deposit import PointStatement
from fvphase.problem.events import BoundEvent, NewDensityStatement
from fvphase.problem.keywords.diffusion import DiffusionStatement
from fvphase.problem.keywords.ends import BoundaryStatement, OutflowStatement
from fvphase.problem.keywords.motion import MotionStatement
from fvphase.problem.keywords.sources import SourceStatement
from fvphase.problem.particles import AggregationStatement, BreakageStatement
from fvphase.problem.statements import Statement
from fvphase.problem.window import KernelStatement, WindowStatement
from fvphase.terms.advection.plan import AdvectionTerms
from fvphase.terms.boundaries.boundary_term import BoundaryTerm
from fvphase.terms.boundaries.outflow_term import OutflowTerm
from fvphase.terms.diffusion.diffusion import DiffusionTerm
from fvphase.terms.events import EventTerm, NewDensityTerm
from fvphase.terms.fields.kernel_term import KernelTerm
from fvphase.terms.fields.windows import WindowTerm
from fvphase.terms.particles.aggregation import AggregationTerm
from fvphase.terms.particles.breakage import BreakageTerm
from fvphase.terms.sources.point import PointTerm
from fvphase.terms.sources.source import SourceFunctionTerm

# They are planned in this order, and so act in it within each phase.
TERMS: dict[type[Statement], type[Term]] = {
    WindowStatement: WindowTerm,
    KernelStatement: KernelTerm,
    MotionStatement: AdvectionTerms,
    DiffusionStatement: DiffusionTerm,
    OutflowStatement: OutflowTerm,
    BoundaryStatement: BoundaryTerm,
    SourceStatement: SourceFunctionTerm,
    PointStatement: PointTerm,
    AggregationStatement: AggregationTerm,
    BreakageStatement: BreakageTerm,
    BoundEvent: EventTerm,
    NewDensityStatement: NewDensityTerm,
}
