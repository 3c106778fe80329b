"""Builds the remap's stepper. It needs only each density's velocity and source."""

import numpy as np

from fvphase.engine.mesh.profile import new_profile
from fvphase.engine.operator.curves import Curves
from fvphase.engine.remap.collocation import ERROR_ORDER, Collocation, remap_step
from fvphase.engine.remap.growth import Growth, apply_source
from fvphase.engine.remap.nodes import NODES, Nodes
from fvphase.engine.remap.rebinning import Remap, remap_density
from fvphase.engine.remap.tracing import Flow, new_tracer
from fvphase.engine.stepping.state import Stepper
from fvphase.planning.builder import Builder
from fvphase.problem.terms import DensityTerms
from fvphase.run.plan import Plan


def build_remap(plan: Plan, builder: Builder, curves: Curves) -> Stepper:
    odes = len(curves.odes)
    nodes = Nodes(
        curves=curves,
        clock=builder.clock,
        values=np.zeros((len(curves.integrals.rules) + odes, len(NODES))),
        slopes=np.zeros((odes, len(NODES))),
    )
    densities = plan.planner.equations.densities
    remaps = [_remap(own, builder, nodes, plan.options.rtol) for own in densities]
    method = Collocation(nodes=nodes, remaps=remaps)
    return Stepper(attempt=remap_step.on(method), error_order=ERROR_ORDER)


def _remap(own: DensityTerms, builder: Builder, nodes: Nodes, rtol: float) -> Remap:
    name = builder.last_axis
    velocity, source = own.velocity.get(name), own.source
    axis = builder.axis(name)
    kinds = builder.planner.ends(own.index, name).kinds
    flow = Flow(
        walk=nodes.curves.integrals.walk,
        nodes=nodes,
        axis=axis,
        velocity=builder.function(velocity, name),
        source=builder.function(source, name),
        breakpoints=builder.fixed_breakpoints([f for f in (velocity, source) if f], name),
        is_lower_closed=kinds[0] == "closed",
        is_upper_closed=kinds[1] == "closed",
        rtol=rtol,
    )
    departures, bins, at_exit, fractions, excesses = np.empty((5, axis.cells + 2))
    shared = {
        "density": own.index,
        "tracer": new_tracer(flow),
        "line": builder.line(own.index, name),
        "profile": new_profile(),
        "at_exit": at_exit,
    }
    remap = Remap(**shared, is_unstated="unstated" in kinds)
    remap.fill(departures=departures, bins=bins, fractions=fractions, excesses=excesses)
    remap.advance = remap_density.on(remap)
    if source:
        growth = Growth(**shared)
        if source_breakpoints := builder.breakpoints([source], name):
            growth.fill(
                breakpoints=source_breakpoints,
                has_breakpoints=True,
                samples=builder.sample_points(),
            )
        remap.apply_source = apply_source.on(growth)
    return remap
