"""Plans the correction in `thin_zones.py`, or a warning where it does not apply."""

from typing import NamedTuple

import numpy as np

from fvphase.analysis import Breakpoints, analysis_of
from fvphase.engine.mesh.breakpoints import new_breakpoints
from fvphase.engine.operator.terms import CompiledTerm
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.subgrid import resolution_warning
from fvphase.planning.term import Term
from fvphase.planning.zones import PROBE_DENSITY, mortality_zones
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem
from fvphase.terms.advection.motion import Motion
from fvphase.terms.subcell import thin_zones

DEEP = 0.1  # a zone's depth τ, above which a well-mixed cell lets 0.5% too many pass
THIN = "is strong in a zone thinner than a cell"
# Each step of the remap mixes the zone's cell. It warns if a step covers fewer cells than this.
LONG_REMAP = 20


class ZoneFindings(NamedTuple):
    cells: np.ndarray  # that are corrected
    warning: str | None


class ThinZoneTerm(Term):
    """It follows the advection, and replaces the flux out of each cell that holds a zone."""

    def __init__(
        self, motion: Motion, source: UserFunction, cells: np.ndarray, planner: Planner
    ) -> None:
        super().__init__(motion.statement, planner)
        self.functions.append(source)
        self._motion, self._source, self._cells = motion, source, cells
        planner.flat_in_cut_cells.add(source)

    def build(self, builder: Builder) -> CompiledTerm:
        velocity, axis = self._motion.law, self._motion.axis
        breakpoints = builder.breakpoints([velocity, self._source], axis, on_faces=True)
        lower, upper = (kind in ("closed", "inflow") for kind in self._motion.ends.kinds)
        zones = thin_zones.ThinZones(
            velocity=builder.function(velocity, axis),
            source=builder.function(self._source, axis),
            cells=self._cells,
            breakpoints=breakpoints
            or new_breakpoints(builder.axis(axis), np.zeros(0), np.zeros(0), []),
            samples=builder.sample_points(),
            fields=builder.fields,
            is_lower_shut=lower,
            is_upper_shut=upper,
        )
        zones.measure = thin_zones.measure_cell.on(zones)
        return CompiledTerm(
            density=self.density,
            add_flux=thin_zones.scale_fluxes.on(zones),
            add_step_flux=thin_zones.scale_fluxes.on(zones),
            add_source=thin_zones.add_deaths.on(zones),
            fits_stencil=True,
        )


def thin_zones_for(motion: Motion, is_linear: bool, planner: Planner) -> list[Term]:
    """At most one term: for the first source that has a zone which can be corrected."""
    own, axis = planner.equations.densities[motion.density], motion.axis
    # Among several densities, what a source takes may be what another adds.
    is_alone = len(planner.equations.densities) == 1
    can_correct = is_linear and is_alone and axis == planner.layout.passes[-1]
    terms: list[Term] = []
    for source in own.sources if motion.is_velocity else ():
        found = planner.subcell(source, axis).breakpoints
        if not source.takes_u or not (found.points.size or found.jumps.size):
            continue
        if planner.scheme.follows_characteristics:
            zones = planner.ask(_for_remap, source, motion.law, axis, planner.is_coupled)
        else:
            diffusivity = own.diffusivity.get(axis)
            zones = planner.ask(_for_fluxes, source, motion.law, diffusivity, axis, can_correct)
        if zones.warning:
            planner.warnings.setdefault(source, zones.warning)
        if zones.cells.size and not terms:
            terms.append(ThinZoneTerm(motion, source, zones.cells, planner))
    return terms


def _breakpoints(problem: Problem, source: UserFunction, axis: str) -> Breakpoints:
    return analysis_of(problem, source).breakpoints(axis)


def _for_fluxes(
    problem: Problem,
    source: UserFunction,
    velocity: UserFunction,
    diffusivity: UserFunction | None,
    axis: str,
    can_correct: bool,
) -> ZoneFindings:
    """For the schemes with fluxes: the cells to correct, and a warning for any zone left over."""
    zones = mortality_zones(problem, source, velocity, axis, _breakpoints(problem, source, axis))
    is_deep = np.abs(zones.depths) > DEEP
    needs_warning = zones.depths < thin_zones.LEAST_DEPTH if can_correct else is_deep
    if diffusivity and zones.cells.size:  # where it dominates, the cell really is well mixed
        speeds = analysis_of(problem, velocity).values_along(axis, zones.places, PROBE_DENSITY)
        spread = analysis_of(problem, diffusivity).values_along(axis, zones.places, PROBE_DENSITY)
        needs_warning = is_deep & (np.abs(speeds) * problem.grid[axis].widths[zones.cells] > spread)
        can_correct = False
    warning = None
    if needs_warning.any():
        warning = resolution_warning(source, axis, zones.places[needs_warning][0], THIN)
    return ZoneFindings(zones.cells if can_correct else zones.cells[:0], warning)


def _for_remap(
    problem: Problem, source: UserFunction, velocity: UserFunction, axis: str, is_coupled: bool
) -> ZoneFindings:
    """The remap corrects no cell, and may only need a warning."""
    zones = mortality_zones(problem, source, velocity, axis, _breakpoints(problem, source, axis))
    places = zones.places[np.abs(zones.depths) > DEEP]
    warning = None
    if places.size:
        speed = abs(analysis_of(problem, velocity).values_along(axis, places[:1], 1.0)[0])
        width = problem.grid[axis].widths[zones.cells].max()
        if is_coupled or speed * np.diff(problem.times).mean() < LONG_REMAP * width:
            warning = resolution_warning(
                source, axis, places[0], f"{THIN}, which 'muscl' can follow"
            )
    return ZoneFindings(zones.cells[:0], warning)
