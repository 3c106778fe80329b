"""Builds the remap's stepper from a model's statements."""

import numpy as np

from fvphase.engine.mesh.profile import new_profile
from fvphase.engine.remap.collocation import Collocation, remap_step
from fvphase.engine.remap.growth import Growth, apply_source
from fvphase.engine.remap.nodes import NODES, Nodes
from fvphase.engine.remap.rebinning import Remap, remap_density
from fvphase.engine.remap.tracing import Flow, new_tracer
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.state import Stepper
from fvphase.engine.terms.protocol import Kit, Statement


def new_remap(statements: list[Statement], kit: Kit, curves: Curves, rtol: float) -> Stepper:
    """The statements are those of a model that the remap can solve."""
    odes = len(curves.odes)
    nodes = Nodes(
        curves=curves,
        values=np.zeros((len(curves.integrals.rules) + odes, len(NODES))),
        slopes=np.zeros((odes, len(NODES))),
    )
    remaps = [
        _remap({s.kind: s for s in statements if s.density == density}, kit, nodes, rtol)
        for density in range(kit.densities)
    ]
    return Stepper(attempt=remap_step.on(Collocation(nodes=nodes, remaps=remaps)), error_order=4)


def _remap(by_kind: dict[str, Statement], kit: Kit, nodes: Nodes, rtol: float) -> Remap:
    ends = by_kind["ends"]
    name, density, sides = ends.axis, ends.density, ends.settings["sides"]
    assert name is not None
    velocity = by_kind["transport"].functions["velocity"] if "transport" in by_kind else None
    source = by_kind["source"].functions["source"] if "source" in by_kind else None
    axis, line, profile = kit.axis(name), kit.line(density, name), new_profile()
    flow = Flow(
        walk=nodes.curves.integrals.walk,
        nodes=nodes,
        axis=axis,
        velocity=kit.function(velocity, name),
        source=kit.function(source, name),
        cuts=kit.fixed_cuts([f for f in (velocity, source) if f], name),
        is_lower_closed=sides[0] == "closed",
        is_upper_closed=sides[1] == "closed",
        rtol=rtol,
    )
    cuts, bins, at_exit = np.empty((3, axis.cells + 2))
    shared = {"density": density, "tracer": new_tracer(flow), "line": line, "profile": profile}
    remap = Remap(**shared, is_unstated="unstated" in sides, cuts=cuts, bins=bins, at_exit=at_exit)
    remap.take = remap_density.on(remap)
    if source:
        growth = Growth(**shared, at_exit=at_exit)
        if source_cuts := kit.cuts(source, name):
            growth.fill(cuts=source_cuts, has_cuts=True, samples=kit.samples())
        remap.apply_source = apply_source.on(growth)
    return remap
