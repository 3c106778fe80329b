"""All that the threads of a run have in common."""

from dataclasses import dataclass

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.schemes.table import Scheme, scheme_named
from fvphase.problem.model import Model, moving_axes
from fvphase.run.options import Options
from fvphase.run.planning.geometry import axis_records
from fvphase.run.planning.layout import Layout
from fvphase.run.planning.program import Program
from fvphase.run.planning.subgrid import Subgrid


@dataclass(frozen=True)
class Plan:
    program: Program
    layout: Layout
    options: Options
    scheme: Scheme
    axes: dict[str, Axis]
    subgrid: Subgrid
    groups: int


def make_plan(program: Program, layout: Layout, options: Options) -> Plan:
    model = program.problem.model
    scheme = choose_scheme(options, model)
    axes = axis_records(model, layout, program.slots, scheme)
    groups = 1 if program.is_coupled else layout.slabs
    subgrid = Subgrid(program)
    if scheme.reconstruct:
        program.statements = subgrid.with_thin_zones(program.statements, layout.passes[-1])
    else:
        subgrid.doubt_short_remaps()
    return Plan(program, layout, options, scheme, axes, subgrid, groups)


def choose_scheme(options: Options, model: Model) -> Scheme:
    """With no moving axis, u is a set of point values, and there is nothing to reconstruct."""
    return scheme_named(options.scheme if moving_axes(model) else "upwind", options.cfl)
