"""Which features inside cells the engine follows, and which it can only warn of.

Along a moving axis it follows them all. Along a parameter axis u is the value at each cell's
centre. What adds to u or sums it is averaged over a cell that holds a feature, but individuals that
move or die at two rates cannot share one value.
"""

import numpy as np

from fvphase.analysis import NO_BREAKPOINTS, Breakpoints, analysis_of, graded_points, is_categorical
from fvphase.engine.terms.faces import stated_flux
from fvphase.engine.terms.thin_zones import LEAST_DEPTH
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.statements import Statement
from fvphase.run.planning.program import Program
from fvphase.run.planning.thin_zones import PARTLY_FULL, deadly_zones, places_of_faces

ABRUPT = 0.05  # of a function's size in a cell: how far its mean there is from the centre's value
DEEP = 0.1  # a zone's ∫ rate / speed, above which a well-mixed cell passes 0.5% too many
THIN = "is strong in a zone thinner than a cell"
LONG_REMAP = 20  # cells in a step
NOTICEABLE = 1e-3  # of its integral along the axis


class Subgrid:
    def __init__(self, program: Program) -> None:
        self._program, self._problem = program, program.problem
        self._moving = moving_axes(program.problem.model)
        self._found: dict[tuple[UserFunction, str], Breakpoints] = {}
        self.root_ends: list[tuple[UserFunction, str, int]] = []  # each velocity, axis and end
        self.moved_faces: dict[UserFunction, dict[int, float]] = {}
        self._doubts: dict[UserFunction, str] = {}

    def cuts(self, function: UserFunction, name: str) -> Breakpoints:
        if name not in function.names:
            return NO_BREAKPOINTS
        if (function, name) not in self._found:
            self._found[function, name] = self._cuts(function, name)
        return self._found[function, name]

    def warnings(self) -> list[str]:
        """One for each function with something that cannot be followed."""
        for function in self._program.functions:
            for name in self._problem.grid:
                if name not in self._moving and self._is_rate(function):
                    self.cuts(function, name)
        return list(self._doubts.values())

    def _cuts(self, function: UserFunction, name: str) -> Breakpoints:
        cuts = analysis_of(self._problem, function).breakpoints(name)
        axis = self._problem.grid[name]
        if name not in self._moving and is_categorical(axis, cuts):
            return NO_BREAKPOINTS
        if cuts.unresolved.size:
            self._doubt(function, name, cuts.unresolved[0], "changes too finely to be followed")
        if name not in self._moving:
            return self._on_parameter_axis(function, name, cuts)
        for statement in self._program.statements:
            if statement.axis == name and statement.kind in ("transport", "crowding", "member"):
                judge = self._of_velocity if statement.kind == "transport" else self._of_flux
                if stated_flux(statement) is function:
                    return judge(function, name, cuts)
        return cuts

    def _on_parameter_axis(
        self, function: UserFunction, name: str, cuts: Breakpoints
    ) -> Breakpoints:
        # A switch that takes a moving axis is followed along that one.
        switches = tuple(s for s in cuts.switches if not set(s.names) & set(self._moving))
        missed = self._missed(function, name, cuts, 1.0)
        if not self._is_rate(function):
            return cuts._replace(switches=switches) if missed.any() or switches else NO_BREAKPOINTS
        is_in_source = self._role(function) == "source" and missed.any()
        if is_in_source and not self._missed(function, name, cuts, 1.0, less=0.0).any():
            return cuts._replace(switches=())  # only what it adds has the feature
        if self._role(function) != "source":  # a threshold just sorts the lines, but a zone is lost
            cells = np.searchsorted(self._problem.grid[name].edges, cuts.points) - 1
            missed *= np.bincount(cells, minlength=missed.size) > 1
        if missed.sum() > NOTICEABLE:
            place = cuts.points[
                np.searchsorted(cuts.points, self._problem.grid[name].edges[missed.argmax()])
            ]
            self._doubt(function, name, place, "changes inside a cell, but is taken at its centre")
        return NO_BREAKPOINTS

    def _of_velocity(self, function: UserFunction, name: str, cuts: Breakpoints) -> Breakpoints:
        axis = self._problem.grid[name]
        for end in analysis_of(self._problem, function).root_ends(name):
            self.root_ends.append((function, name, end))
            points = graded_points(axis, end)  # as jumps, so that these cells are always mended
            cuts = cuts._replace(
                points=np.union1d(cuts.points, points), jumps=np.union1d(cuts.jumps, points)
            )
        return cuts

    def _of_flux(self, function: UserFunction, name: str, cuts: Breakpoints) -> Breakpoints:
        if not cuts.points.size and not cuts.jumps.size:
            return cuts
        if (faces := places_of_faces(self._program, function, name, cuts)) is None:
            self._doubt(function, name, cuts.points[0], "has more zones than the cells can hold")
        self.moved_faces[function] = faces or {}
        cells = np.searchsorted(self._problem.grid[name].edges, cuts.points) - 1
        abrupt = cuts.points[self._missed(function, name, cuts, PARTLY_FULL)[cells] > 0]
        return cuts._replace(points=np.union1d(abrupt, list(self.moved_faces[function].values())))

    def with_thin_zones(self, statements: list[Statement], last: str) -> list[Statement]:
        """The statements, with a term after each transport that runs through a thin deadly zone."""
        added = []
        sources = [s for s in statements if s.kind == "source" and s.functions["source"].takes_u]
        for statement in statements:
            added.append(statement)
            if statement.kind in ("transport", "crowding"):
                own = (s.functions["source"] for s in sources if s.density == statement.density)
                added += [term for source in own if (term := self._zones(statement, source, last))][
                    :1
                ]
        return added

    def doubt_short_remaps(self) -> None:
        """A step of the remap stirs the cell of a thin zone, which shows unless it is long."""
        program, times = self._program, self._problem.times
        for own in self._problem._terms.densities:
            for name, velocity in own.velocity.items() if own.source else ():
                assert own.source is not None
                cuts = self.cuts(own.source, name)
                if not cuts.points.size and not cuts.jumps.size:
                    continue
                zones = deadly_zones(program, own.source, velocity, name, cuts)
                if (places := zones.places[np.abs(zones.depths) > DEEP]).size:
                    speed = abs(
                        analysis_of(program.problem, velocity).values_along(name, places[:1], 1.0)[
                            0
                        ]
                    )
                    width = self._problem.grid[name].widths[zones.cells].max()
                    if program.is_coupled or speed * np.diff(times).mean() < LONG_REMAP * width:
                        self._doubt(
                            own.source, name, places[0], f"{THIN}, which 'muscl' can follow"
                        )

    def _zones(self, transport: Statement, source: UserFunction, last: str) -> Statement | None:
        name, velocity = str(transport.axis), transport.functions.get("velocity")
        cuts = self.cuts(source, name)
        if velocity is None or not (cuts.points.size or cuts.jumps.size):
            return None
        zones = deadly_zones(self._program, source, velocity, name, cuts)
        # Among several densities, what a source takes may be what another adds.
        is_followed = transport.kind == "transport" and name == last
        is_followed &= len(self._program.densities) == 1
        is_doubtful = zones.depths < LEAST_DEPTH if is_followed else np.abs(zones.depths) > DEEP
        if (diffusion := transport.functions.get("diffusion")) and zones.cells.size:
            speeds, spread = (
                analysis_of(self._problem, f).values_along(name, zones.places, PARTLY_FULL)
                for f in (velocity, diffusion)
            )
            drift = np.abs(speeds) * self._problem.grid[name].widths[zones.cells]
            is_followed, is_doubtful = False, (np.abs(zones.depths) > DEEP) & (drift > spread)
        if is_doubtful.any():
            self._doubt(
                source,
                name,
                zones.places[is_doubtful][0],
                THIN,
            )
        if not is_followed or not zones.cells.size:
            return None
        functions, settings = (
            {"velocity": velocity, "source": source},
            {"cells": zones.cells, **transport.settings},
        )
        return Statement("thin zones", transport.density, name, functions, settings)

    def _missed(
        self,
        function: UserFunction,
        name: str,
        cuts: Breakpoints,
        level: float,
        less: float | None = None,
    ) -> np.ndarray:
        """By cell: the share of the function's integral that its centre misses, where abruptly."""
        axis = self._problem.grid[name]
        if not cuts.points.size:
            return np.zeros(axis.cells)
        ends = np.union1d(axis.edges, cuts.points)
        x, cells = (ends[1:] + ends[:-1]) / 2, np.searchsorted(axis.edges, ends[1:]) - 1
        values = analysis_of(self._problem, function).values_along(
            name, np.append(x, axis.centers), level
        )
        if less is not None:
            values = values - analysis_of(self._problem, function).values_along(
                name, np.append(x, axis.centers), less
            )
        pieces, centers = values[: x.size], values[x.size :]
        missed = np.bincount(cells, np.abs(pieces - centers[cells]) * np.diff(ends))
        sizes = np.bincount(cells, np.abs(pieces) * np.diff(ends))
        bent = np.abs(np.bincount(cells, (pieces - centers[cells]) * np.diff(ends)))
        is_abrupt = bent > ABRUPT * sizes
        is_abrupt[np.searchsorted(axis.edges, np.intersect1d(cuts.jumps, cuts.points)) - 1] = True
        is_abrupt &= missed > 1e-9 * sizes.sum()
        return np.where(is_abrupt, missed / (sizes.sum() or 1.0), 0.0)

    def _role(self, function: UserFunction) -> str | None:
        return self._program.role_of(self._program.functions.index(function))

    def _is_rate(self, function: UserFunction) -> bool:
        """Whether it says what happens to each individual."""
        role = self._role(function)
        takes_density = bool(self._problem._terms.densities_in(function))
        return role in ("velocity", "flux", "diffusion") or (role == "source" and takes_density)

    def _doubt(self, function: UserFunction, name: str, place: float, trouble: str) -> None:
        self._doubts.setdefault(
            function,
            f"Near {name}={place:.6g}, {function.label} {trouble}, so the result may be off. "
            f"Use more cells along {name!r}, or finer ones there with Axis.from_edges.",
        )
