"""The axes and windows of a problem, as the engine's records."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fvphase.engine import records, stencils
from fvphase.engine.across import MOST_AXES_ACROSS
from fvphase.engine.fluxes import CACHE_EXTRA
from fvphase.engine.records import GHOSTS, TILE
from fvphase.problem.boundaries import Inflow, Side, Value
from fvphase.problem.grid import Axis
from fvphase.problem.model import sides
from fvphase.run.layout import Layout
from fvphase.run.methods import Scheme
from fvphase.run.program import Program

SIDES = {
    "periodic": records.PERIODIC,
    "open": records.OPEN,
    "closed": records.CLOSED,
    "extrapolate": records.EXTRAPOLATE,
    Value: records.VALUE,
    Inflow: records.INFLOW,
}
STRIDED_TILE = 256  # each cell of a strided tile takes a cache line of its own
MOST_CACHED_FACES = 2**19  # beyond this, reading a velocity back is no faster than computing it
NARROW_WINDOW = 8  # cells


class Geometry:
    def __init__(self, program: Program, layout: Layout, scheme: Scheme, group_cells: int) -> None:
        self._program, self._scheme = program, scheme
        self._model, self._grid = program.problem.model, layout.grid
        self.cache_size = 0
        self.axes: dict[str, records.Axis] = {}
        stride = math.prod(layout.grid.shape)
        for name in layout.order:
            stride //= self._grid[name].cells
            self.axes[name] = self._axis(name, stride)
        for name in layout.passes:
            self._add_tables(name, name == layout.passes[-1])
            self.axes[name].across = [self.axes[other] for other in self._across(name, layout)]
            self._add_terms(name, group_cells)
        self.windows = [
            records.Window(
                integrand=integrand,
                reaches=[self._reach(*item) for item in self._model.windows[name].reach.items()],
            )
            for name, integrand in zip(layout.windows, program.integrands, strict=True)
        ]

    def _is_periodic(self, name: str) -> bool:
        return sides(self._model, name)[0] == "periodic"

    def _axis(self, name: str, stride: int) -> records.Axis:
        axis = self._grid[name]
        widths, stretched = axis.widths, is_stretched(axis)
        if not stretched:
            widths = np.full(axis.cells, (axis.edges[-1] - axis.edges[0]) / axis.cells)
        return records.Axis(
            cells=axis.cells,
            stride=stride,
            slot=self._program.slots[name],
            segments=math.ceil(axis.cells / (TILE if stride == 1 else STRIDED_TILE)),
            edges=axis.edges,
            faces=np.append(axis.edges[:-1], axis.edges[0])
            if self._is_periodic(name)
            else axis.edges,
            centers=axis.centers,
            widths=widths,
            narrowest=widths.min(),
            stretched=stretched,
        )

    def _add_tables(self, name: str, is_last: bool) -> None:
        axis = self.axes[name]
        own = axis.widths if axis.stretched else axis.widths[:TILE]
        widths = stencils.with_ghosts(own, self._is_periodic(name))
        inner = widths[GHOSTS - 1 : 1 - GHOSTS]
        axis.inverse_widths = 1 / inner
        if name in self._model.diffusion:
            axis.inverse_gaps = 2 / (inner[:-1] + inner[1:])
        stencil = self._scheme.stencil
        axis.stencil = stencil(widths) if axis.stretched else _uniform(stencil)
        if is_last and axis.stretched and self._scheme.uses_profile:
            axis.profile = stencils.profile(widths)

    def _add_terms(self, name: str, group_cells: int) -> None:
        axis, program, model = self.axes[name], self._program, self._model
        axis.sides = np.array([self._side(name, side) for side in sides(model, name)], np.int64)
        axis.prescribed = [program.boundary.get((name, end), program.absent) for end in (0, 1)]
        axis.velocity = program.velocity.get(name, program.absent)
        axis.diffusion = program.diffusion.get(name, program.absent)
        axis.courant_limit, axis.cache_start = 1 / self._scheme.face_cap, -1
        velocity = program.problem._terms.velocity.get(name)
        needs = set(velocity.names if velocity else ()) - {*self._grid, *model.parameters}
        diffusion = program.problem._terms.diffusion.get(name)
        needs_too = set(diffusion.names if diffusion else ())
        axis.is_unsteady = bool((needs | needs_too) & {"t", *model.integrals, *model.odes})
        if any(self._is_narrow(window, name) for window in needs & set(model.windows)):
            # A narrow window acts like u itself, so waves outrun the individuals.
            axis.courant_limit /= 2
        faces = (
            group_cells // axis.cells * axis.segments * (axis.cells // axis.segments + CACHE_EXTRA)
        )
        faces <<= len(axis.across)
        is_worth_it = faces <= MOST_CACHED_FACES or program.runs_in_python(axis.velocity)
        if not needs and is_worth_it and self._scheme.reconstruct:
            axis.cache_start = self.cache_size
            self.cache_size += faces

    def _across(self, name: str, layout: Layout) -> list[str]:
        """The other moving axes along which some term of this axis's pass may vary."""
        terms = self._program.problem._terms
        used = [terms.velocity.get(name), *(terms.boundary.get((name, end)) for end in (0, 1))]
        if name == layout.passes[-1]:
            used += [terms.source, *terms.integrals.values()]
        names = {argument for term in used if term for argument in term.names}
        across = [other for other in layout.passes if other != name and {other, "u"} & names]
        return across if self._scheme.uses_profile and len(across) <= MOST_AXES_ACROSS else []

    def _side(self, name: str, side: Side) -> int:
        if name not in self._model.boundary:
            return records.UNSTATED_OPEN
        return SIDES[side if isinstance(side, str) else type(side)]

    def _is_narrow(self, window: str, name: str) -> bool:
        start, stop = self._model.windows[window].reach.get(name, (0, 0))
        return bool(stop - start < NARROW_WINDOW * self._grid[name].widths.max())

    def _reach(self, name: str, offsets: tuple[float, float]) -> records.Reach:
        axis = self._grid[name]
        edges, start, stop = axis.edges, axis.centers + offsets[0], axis.centers + offsets[1]
        if self._is_periodic(name):
            period, width = edges[-1] - edges[0], offsets[1] - offsets[0]
            if width >= period:
                start, stop = np.full(axis.cells, edges[0]), np.full(axis.cells, edges[-1])
            else:
                start = edges[0] + (start - edges[0]) % period
                stop = start + width
            edges = np.append(edges, edges[1:] + period)
        cells = np.arange(edges.size)
        return records.Reach(
            axis=self.axes[name],
            starts=np.interp(start, edges, cells),
            stops=np.interp(stop, edges, cells),
        )


def is_stretched(axis: Axis) -> bool:
    widths = axis.widths
    return bool(np.ptp(widths) > 1e-9 * widths[0])  # less is the rounding of the edges


@cache
def _uniform(table: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return table(np.ones(TILE + 2 * GHOSTS))
