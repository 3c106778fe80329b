"""Chooses, for each velocity or flux, the term that steps it."""

from fvphase.planning.planner import Planner
from fvphase.planning.term import Term
from fvphase.problem.keywords.motion import MotionStatement
from fvphase.terms.advection.linear import LinearAdvectionTerm
from fvphase.terms.advection.motion import Motion, plan_motion
from fvphase.terms.advection.nonlinear import NonlinearFluxTerm
from fvphase.terms.subcell.thin_zone_term import thin_zones_for
from fvphase.terms.systems.plan import plan_systems


class AdvectionTerms(Term):
    """The motions along an axis are planned together, since they may form a hyperbolic system."""

    @classmethod
    def plan(cls, statements: list[MotionStatement], planner: Planner) -> list[Term]:
        terms: list[Term] = []
        for axis in planner.layout.passes:
            along = [statement for statement in statements if statement.axis == axis]
            moved = tuple(statement.density_name for statement in along)
            motions = {s.density_name: plan_motion(s, moved, planner) for s in along}
            system_terms, in_systems = plan_systems(motions, planner)
            terms += system_terms
            for name, motion in motions.items():
                if name not in in_systems:
                    terms += _scalar_terms(motion, planner)
        return terms


def _scalar_terms(motion: Motion, planner: Planner) -> list[Term]:
    is_linear = motion.is_velocity and not motion.law.takes_u
    term = (LinearAdvectionTerm if is_linear else NonlinearFluxTerm)(motion, planner)
    return [term, *thin_zones_for(motion, is_linear, planner)]
