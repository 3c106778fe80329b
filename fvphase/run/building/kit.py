"""The parts that one thread builds its terms from. The engine's protocol describes them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.engine.mesh import quadrature as rules
from fvphase.engine.mesh.axes import Axis, add_profile
from fvphase.engine.mesh.cache import MOST_CACHED, TileCache, tiles_along
from fvphase.engine.mesh.cuts import Cuts, Samples, new_cuts, new_samples
from fvphase.engine.mesh.fields import Fields, fill_rows
from fvphase.engine.mesh.gauss_lines import MOST_AXES_ACROSS, GaussLines, new_gauss_lines
from fvphase.engine.mesh.ghosts import Line, new_line
from fvphase.engine.mesh.profile import new_profile
from fvphase.engine.mesh.quadrature import Across, Quadrature, Shape
from fvphase.engine.mesh.recall import KEPT, Recall, recall_average
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import Function
from fvphase.engine.native.structs import BUFFER
from fvphase.engine.particles.weighing import weighed
from fvphase.engine.schemes.table import LIMITERS
from fvphase.problem.functions import UserFunction
from fvphase.problem.memory import require_memory
from fvphase.problem.model import moving_axes
from fvphase.run.planning.particles import mass_summed_by
from fvphase.run.planning.plan import Plan

T = TypeVar("T")

NO_CACHE = TileCache()
SPARE_COLUMNS = 12  # in each row of a cache's entry, beyond a tile's cells


class Kit:
    def __init__(self, plan: Plan, cells: int, shared: dict[Any, Any]) -> None:
        self._plan, self._program, self._shared = plan, plan.program, shared
        self._last = plan.layout.passes[-1]
        self._moving = moving_axes(plan.program.problem.model)
        self._shapes: dict[tuple[str, ...], list[Shape]] = {}
        self.scheme, self.cells, self.densities = plan.scheme, cells, len(plan.program.densities)
        self.axes = plan.axes
        self.limiter = list(LIMITERS).index(plan.options.limiter or "minmod")
        self.fields = Fields(
            densities=self.densities, rows=np.zeros(len(self._program.fields) * BUFFER)
        )
        self.fields.windows = self.shared(
            "windows", lambda: np.empty((len(plan.layout.windows), cells))
        )
        if len(self._program.fields) > 1:
            self.fields.fill(line=new_line(1, 1), load=fill_rows.on(self.fields))

    def axis(self, name: str | None) -> Axis:
        return self._plan.axes[name or self._last]

    def slot(self, name: str) -> int:
        return self._program.slots[name]

    def require_memory(self, size: int, stated: UserFunction) -> None:
        remedy = "It grows with the square of the cells, so use fewer, as on a geometric axis."
        require_memory(size, f"The table for {stated.label}", remedy)

    def function(self, stated: UserFunction | None, along: str | None) -> Function:
        return self._program.function(stated, along)

    def samples(self) -> Samples:
        return new_samples(len(self._program.fields))

    def shared(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def line(self, density: int, axis: str) -> Line:
        ends = next(
            s
            for s in self._program.statements
            if (s.kind, s.density, s.axis) == ("ends", density, axis)
        )
        degree = self.scheme.ghost_degree
        return new_line(
            *(0 if side == "extrapolate" else degree for side in ends.settings["sides"])
        )

    def cache(
        self, stated: UserFunction, axis: str | None, rows: int, variants: int = 1
    ) -> TileCache:
        function = self.function(stated, axis or self._last)
        if not function.is_steady or function.takes_u or len(function.fields):
            return NO_CACHE
        return self._cache(stated, axis, rows, variants)

    def _cache(self, stated: UserFunction, axis: str | None, rows: int, variants: int) -> TileCache:
        tiles, cells = tiles_along(self.axis(axis), self.cells)
        shape = tiles * variants, rows * (cells + SPARE_COLUMNS)
        if shape[0] * shape[1] > MOST_CACHED and not self._program.runs_in_python(stated):
            return NO_CACHE
        return TileCache(
            entries=self.shared((stated, "entries"), lambda: np.empty(shape)),
            groups=self.shared((stated, "groups"), lambda: np.zeros(shape[0], np.int64)),
        )

    def cuts(self, stated: UserFunction, axis: str) -> Cuts | None:
        return self._cuts([stated], axis, None)

    def joint_cuts(self, stated: list[UserFunction], axis: str) -> Cuts:
        return self._cuts(stated, axis, None) or new_cuts(
            self.axis(axis), np.zeros(0), np.zeros(0), []
        )

    def faces(self, stated: UserFunction, axis: str) -> np.ndarray:
        self._plan.subgrid.cuts(stated, axis)
        record, moved = self.axis(axis), self._plan.subgrid.moved_faces.get(stated, {})
        faces = record.faces.copy() if moved else record.faces
        for face, place in moved.items():
            laps = np.arange(-1, 2) if record.is_periodic else np.zeros(1, int)
            copies = face + 1 + record.cells * laps
            faces[copies[(copies >= 0) & (copies < faces.size)]] = place
        return faces

    def fixed_cuts(self, stated: list[UserFunction], axis: str) -> np.ndarray:
        found = [self._plan.subgrid.cuts(function, axis) for function in stated]
        places = [places for cuts in found for places in (cuts.points, cuts.jumps) if places.size]
        return np.unique(np.concatenate(places)) if places else np.zeros(0)

    def gauss_lines(self, stated: list[UserFunction], density: int, axis: str) -> GaussLines | None:
        names = self._gauss_axes(stated, axis)
        is_limited = self.function(stated[0], axis).takes_u if names else False
        axes = [self.axis(name) for name in names]
        return new_gauss_lines(axes, self.line(density, axis), bool(is_limited)) if axes else None

    def shear_lines(self, statement: Any) -> GaussLines | None:
        axis, stated = statement.axis, list(statement.functions.values())
        names = self._axes_across(stated, axis)
        if not (names and self.scheme.sweep and statement.settings["is_stretching"]):
            return None
        axes = [self.axis(name) for name in names]
        return new_gauss_lines(axes, self.line(statement.density, axis), is_limited=False)

    def quadrature(self, stated: UserFunction) -> Quadrature:
        # Sources share their points, so one adds just what another takes.
        peers = list(self._sources) if stated in self._sources and self.densities > 1 else [stated]
        feeds = [f for f in peers if self._sources.get(f)]
        smooth = {
            a
            for a in self._moving
            for f in feeds
            if analysis_of(self._program.problem, f).midpoint_rule_fails(a)
        }
        is_window = self._program.role_of(self._program.functions.index(stated)) == "integrand"
        mass = mass_summed_by(stated, self._program)
        has_profile = self.scheme.is_high_order and not is_window and not mass
        shaped = self._gauss_axes(peers, self._last) if has_profile else []
        rule = Quadrature(function=self.function(stated, self._last), fields=self.fields)
        if has_profile:
            rule.shapes = self._shapes_for(tuple(shaped))
        if cuts := self._cuts(peers, self._last, None):
            rule.fill(
                cuts=cuts, samples=self.samples(), mend_cut_cells=rules.mend_cut_cells.on(rule)
            )
            zones = (s for s in self._program.statements if s.kind == "thin zones")
            rule.is_level = any(s.functions["source"] is stated for s in zones)
        elif len(rule.function.fields) and rule.function.fields.max() < self.densities:
            rule.fill(in_place=self._in_place(stated, rule.function), in_place_cells=self.cells)
        on_line = rules.gauss_rule if has_profile or self._last in smooth else rules.midpoint_rule
        self._add_across(rule, on_line.on(rule), peers, self._last, {*smooth, *shaped}, shaped)
        others = set(stated.names) - {
            *self._program.problem.grid,
            *self._program.problem.model.parameters,
        }
        if stated in self._sources and others == {"t"}:
            return self._recalled(
                rule, stated, rules.average_across if rule.has("across") else on_line
            )
        return weighed(rule, self.axis(mass[0]), mass[1]) if mass else rule

    def end_quadrature(self, stated: UserFunction, axis: str, is_flux: bool) -> Quadrature:
        """A Value is already evaluated on each Gauss line."""
        rule = Quadrature(function=self.function(stated, None), fields=self.fields)
        smooth = set(self._moving) & set(stated.names) if is_flux else set()
        return self._add_across(rule, rules.point_rule.on(rule), [stated], axis, smooth, [])

    @cached_property
    def _sources(self) -> dict[UserFunction, bool]:
        """Each plain source, and whether it feeds an empty grid."""
        sources = [s for s in self._program.statements if s.kind == "source"]
        return {s.functions["source"]: s.settings["feeds_empty_grid"] for s in sources}

    def _in_place(self, stated: UserFunction, function: Function) -> Function:
        starts = {name: k * self.cells for k, name in enumerate(self._program.densities)}
        slots = [starts.get(*each) for each in zip(stated.names, function.slots, strict=True)]
        return Function(code=function.code, slots=np.array(slots, np.int64))

    def _recalled(self, rule: Quadrature, stated: UserFunction, average: Routine) -> Quadrature:
        if (cache := self._cache(stated, None, 1, KEPT)) is NO_CACHE:
            return rule
        recall = Recall(average=average.on(rule), cache=cache)
        return Quadrature(
            function=rule.function, fields=self.fields, average=recall_average.on(recall)
        )

    def _add_across(
        self,
        rule: Quadrature,
        on_line: Any,
        stated: list[UserFunction],
        axis: str,
        smooth: set[str],
        shaped: list[str],
    ) -> Quadrature:
        across = []
        for name in self._plan.layout.order:
            cuts = self._cuts(stated, name, axis) if name != axis else None
            if cuts or (name in smooth and name != axis):
                across.append(
                    Across(
                        axis=self.axis(name),
                        points=2 if name in smooth else 1,
                        shape_axis=shaped.index(name) if name in shaped else -1,
                        cuts=cuts,
                        has_cuts=bool(cuts),
                        samples=self.samples(),
                    )
                )
        if across:
            rule.fill(across=across, on_line=on_line)
        rule.average = rules.average_across.on(rule) if across else on_line
        return rule

    def _cuts(self, stated: list[UserFunction], axis: str, line: str | None) -> Cuts | None:
        """A switch that takes the axis of the `line` is followed along that."""
        found = [self._plan.subgrid.cuts(function, axis) for function in stated]
        switches = [s for cuts in found for s in cuts.switches if line not in s.names]
        points, jumps = ([getattr(cuts, name) for cuts in found] for name in ("points", "jumps"))
        has_sides = line is None and self._program.role_of(
            self._program.functions.index(stated[0])
        ) in ("velocity", "flux", "diffusion")
        if not switches and not any(p.size for p in (points + jumps if has_sides else points)):
            return None
        places, breaks = np.concatenate(points), np.concatenate(jumps)
        breaks = breaks if has_sides else np.intersect1d(breaks, places)
        return new_cuts(self.axis(axis), places, breaks, [self.function(s, axis) for s in switches])

    def _gauss_axes(self, stated: list[UserFunction], axis: str) -> list[str]:
        return self._axes_across(stated, axis) if self.scheme.is_high_order else []

    def _axes_across(self, stated: list[UserFunction], axis: str) -> list[str]:
        """The other moving axes along which one of these functions may vary."""
        names = {name for function in stated for name in function.names}
        takes_density = not names.isdisjoint(("u", *self._program.densities))
        across = [
            a for a in self._plan.layout.passes if a != axis and (takes_density or a in names)
        ]
        return across if len(across) <= MOST_AXES_ACROSS else []

    def _shapes_for(self, across: tuple[str, ...]) -> list[Shape]:
        if across not in self._shapes:
            add_profile(self.axis(self._last))
            self._shapes[across] = []
            for density in range(self.densities):
                shape = Shape(line=self.line(density, self._last), profile=new_profile())
                if across:
                    axes, neighbour = (
                        [self.axis(name) for name in across],
                        self.line(density, self._last),
                    )
                    shape.fill(across=new_gauss_lines(axes, neighbour, False), has_across=True)
                shape.fit = rules.fit_shape.on(shape)
                self._shapes[across].append(shape)
        return self._shapes[across]
