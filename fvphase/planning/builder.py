"""The parts that one thread builds its terms from."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.breakpoints import (
    AxisBreakpoints,
    SamplePoints,
    new_breakpoints,
    new_sample_points,
)
from fvphase.engine.mesh.cache import MOST_CACHED, TileCache, tiles_along
from fvphase.engine.mesh.fields import Fields, fill_rows
from fvphase.engine.mesh.gauss_lines import MOST_AXES_ACROSS, GaussLines, new_gauss_lines
from fvphase.engine.mesh.ghosts import Line, new_line
from fvphase.engine.native.functions import Function
from fvphase.engine.native.structs import BUFFER
from fvphase.engine.operator.terms import CompiledTerm
from fvphase.engine.stepping.clock import Clock
from fvphase.planning.planner import Planner
from fvphase.planning.program import Program
from fvphase.planning.term import Phase, Term
from fvphase.problem.functions import UserFunction
from fvphase.problem.memory import require_memory

T = TypeVar("T")
NO_CACHE = TileCache()
SPARE_COLUMNS = 12  # in each row of a cache's entry, for faces beyond the tile and a header


class Builder:
    """Threads that step a group together give their builders the same `shared`."""

    def __init__(
        self,
        planner: Planner,
        program: Program,
        terms: list[Term],
        axes: dict[str, AxisTables],
        limiter: int,
        cells: int,
        shared: dict[Hashable, Any],
    ) -> None:
        self.planner = planner
        self.program = program
        self.terms = terms  # all those of the model
        self.axes = axes
        self.scheme = planner.scheme
        self.limiter = limiter
        self.cells = cells  # of one density, in a group
        self.densities = len(program.densities)
        self.last_axis = planner.layout.passes[-1]
        self.clock = Clock()
        self.shared_arrays = shared
        self.profiles: dict[tuple[str, ...], list[Any]] = {}  # see `averages.py`

        windows = len(planner.layout.windows)
        self.fields = Fields(
            densities=self.densities,
            rows=np.zeros(len(program.fields) * BUFFER),
            windows=self.shared("windows", lambda: np.empty((windows, cells))),
        )
        if len(program.fields) > 1:
            self.fields.fill(line=new_line(1, 1), load=fill_rows.on(self.fields))

    def apart(self) -> "Builder":
        """Another that shares only the windows with this one, and none of its caches."""
        shared: dict[Hashable, Any] = {"windows": self.fields.windows}
        return Builder(
            self.planner, self.program, self.terms, self.axes, self.limiter, self.cells, shared
        )

    def axis(self, name: str | None) -> AxisTables:
        """With None, the contiguous one."""
        return self.axes[name or self.last_axis]

    def slot(self, name: str) -> int:
        """Where a name's value is in `Scope.values`."""
        return self.program.slots[name]

    def function(self, stated: UserFunction | None, along: str | None) -> Function:
        """A user's function, compiled to take many points along this axis, or one point."""
        return self.program.function(stated, along)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """What is made once for all the threads that step a group together."""
        if key not in self.shared_arrays:
            self.shared_arrays[key] = make()
        return self.shared_arrays[key]

    def require_memory(self, size: int, stated: UserFunction) -> None:
        """Refuse a table of so many bytes for this function, unless it fits."""
        remedy = "It grows with the square of the cells, so use fewer, as on a geometric axis."
        require_memory(size, f"The table for {stated.label}", remedy)

    def sample_points(self) -> SamplePoints:
        return new_sample_points(len(self.program.fields))

    def line(self, density: int, axis: str) -> Line:
        """What loads a tile of this density along an axis, with its ghost cells."""
        kinds = self.planner.ends(density, axis).kinds
        degrees = (0 if kind == "extrapolate" else self.scheme.ghost_degree for kind in kinds)
        return new_line(*degrees)

    def field_terms(self, names: Iterable[str]) -> dict[str, CompiledTerm]:
        """What fills the fields that these names depend on, for use outside the operator."""
        needed = self.planner.equations.sums.needed_for(names)
        fields = (term for term in self.terms if term.phase is Phase.FIELD)
        return {str(term.provides): term.build(self) for term in fields if term.provides in needed}

    def cache(
        self,
        stated: UserFunction,
        axis: str | None,
        rows: int,
        variants: int = 1,
        also_depends_on: Sequence[UserFunction] = (),
    ) -> TileCache:
        """Room for the values of a function of axes and parameters alone; or else none.

        An entry holds so many rows as long as a tile, and each tile has so many entries. There is
        no room either if the entries also depend on a function that changes during a run.
        """
        function = self.function(stated, axis or self.last_axis)
        if function.takes_u or len(function.fields):
            return NO_CACHE
        dependencies = [stated, *also_depends_on]
        if not all(map(self.planner.takes_only_local_values, dependencies)):
            return NO_CACHE
        cache = self.unchecked_cache(stated, axis, rows, variants)
        if cache is not NO_CACHE:
            filled_by = cache.filled_by
            for dependency in dependencies:
                self.planner.keep_table(dependency, lambda: filled_by.fill(0))
        return cache

    def unchecked_cache(
        self, stated: UserFunction, axis: str | None, rows: int, variants: int
    ) -> TileCache:
        """The same for any function. The caller must see to it that the entries stay valid."""
        tiles, cells = tiles_along(self.axis(axis), self.cells)
        shape = tiles * variants, rows * (cells + SPARE_COLUMNS)
        if shape[0] * shape[1] > MOST_CACHED and not self.program.runs_in_python(stated):
            return NO_CACHE
        return TileCache(
            entries=self.shared((stated, "entries"), lambda: np.empty(shape)),
            filled_by=self.shared((stated, "filled by"), lambda: np.zeros(shape[0], np.int64)),
        )

    def breakpoints(
        self,
        stated: Sequence[UserFunction],
        axis: str,
        *,
        on_faces: bool = False,
        followed_along: str | None = None,
    ) -> AxisBreakpoints | None:
        """Where these functions jump or are narrow along an axis, if they do.

        A jump on a cell's edge matters only to a function that is evaluated `on_faces`. A moving
        breakpoint that takes the axis `followed_along` is left to that one.
        """
        found = [self.planner.subcell(function, axis).breakpoints for function in stated]
        switches = [s for each in found for s in each.switches if followed_along not in s.names]
        if not switches and not any(b.points.size or (on_faces and b.jumps.size) for b in found):
            return None
        points = np.concatenate([each.points for each in found])
        jumps = np.concatenate([each.jumps for each in found])
        if not on_faces:
            jumps = np.intersect1d(jumps, points)
        return new_breakpoints(
            self.axis(axis), points, jumps, [self.function(s, axis) for s in switches]
        )

    def fixed_breakpoints(self, stated: Sequence[UserFunction], axis: str) -> np.ndarray:
        found = [self.planner.subcell(function, axis).breakpoints for function in stated]
        places = [places for each in found for places in (each.points, each.jumps) if places.size]
        return np.unique(np.concatenate(places)) if places else np.zeros(0)

    def faces(self, flux: UserFunction, axis: str) -> np.ndarray:
        """As `AxisTables.faces`, but moved where a flux has a zone that no face would see."""
        tables, moved = self.axis(axis), self.planner.subcell(flux, axis).moved_faces
        faces = tables.faces.copy() if moved else tables.faces
        periods = np.arange(-1, 2) if tables.is_periodic else np.zeros(1, int)
        for face, place in moved:
            copies = face + 1 + tables.cells * periods
            faces[copies[(copies >= 0) & (copies < faces.size)]] = place
        return faces

    def axes_across(self, stated: Sequence[UserFunction], axis: str) -> list[str]:
        """The other moving axes along which one of these functions may vary, unless too many."""
        names = {name for function in stated for name in function.names}
        takes_density = not names.isdisjoint(("u", *self.program.densities))
        others = (name for name in self.planner.layout.passes if name != axis)
        across = [name for name in others if takes_density or name in names]
        return across if len(across) <= MOST_AXES_ACROSS else []

    def gauss_lines(
        self, stated: Sequence[UserFunction], density: int, axis: str
    ) -> GaussLines | None:
        """Those that a scheme of high order needs across this axis, for these functions."""
        across = self.axes_across(stated, axis) if self.scheme.is_high_order else []
        if not across:
            return None
        axes = [self.axis(name) for name in across]
        return new_gauss_lines(axes, self.line(density, axis), is_limited=stated[0].takes_u)
