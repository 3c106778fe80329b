"""Which features inside cells the engine follows, and which it can only warn of.

Along a moving axis it follows them all. Along a parameter axis u is the value at each cell's
centre. What adds to u or sums it is averaged over a cell that holds a feature, but individuals that
move or die at two rates cannot share one value.
"""

import numpy as np

from fvphase.features.cuts import NO_CUTS, Cuts, cuts_along
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis
from fvphase.problem.model import moving_axes
from fvphase.run.program import Program
from fvphase.run.start import FEWEST_CELLS

ABRUPT = 0.05  # of a function's size in a cell: how far its mean there is from the centre's value
NOTICEABLE = 1e-3  # of its integral along the axis


class Subgrid:
    def __init__(self, program: Program) -> None:
        self._program, self._problem = program, program.problem
        self._moving = moving_axes(program.problem.model)
        self._found: dict[tuple[UserFunction, str], Cuts] = {}
        self._doubts: dict[UserFunction, str] = {}

    def cuts(self, function: UserFunction, name: str) -> Cuts:
        if name not in function.names:
            return NO_CUTS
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

    def _cuts(self, function: UserFunction, name: str) -> Cuts:
        cuts, axis = cuts_along(self._problem, function, name), self._problem.grid[name]
        if name not in self._moving and _lists_kinds(axis, cuts):
            return NO_CUTS
        if cuts.doubts.size:
            self._doubt(function, name, cuts.doubts[0], "changes too finely to be followed")
        if name not in self._moving:
            return self._on_parameter_axis(function, name, cuts)
        if function in self._problem._terms.of_kind("velocity") and function.takes_u:
            return self._of_flux(function, name, cuts)
        return cuts

    def _on_parameter_axis(self, function: UserFunction, name: str, cuts: Cuts) -> Cuts:
        # A switch that takes a moving axis is followed along that one.
        switches = tuple(s for s in cuts.switches if not set(s.names) & set(self._moving))
        missed = self._missed(function, name, cuts, 1.0)
        if not self._is_rate(function):
            return cuts._replace(switches=switches) if missed.any() or switches else NO_CUTS
        is_in_source = self._role(function) == "source" and missed.any()
        if is_in_source and not self._missed(function, name, cuts, 1.0, less=0.0).any():
            return cuts._replace(switches=())  # only what it adds has the feature
        if missed.sum() > NOTICEABLE:
            place = cuts.points[
                np.searchsorted(cuts.points, self._problem.grid[name].edges[missed.argmax()])
            ]
            self._doubt(function, name, place, "changes inside a cell, but is taken at its centre")
        return NO_CUTS

    def _of_flux(self, function: UserFunction, name: str, cuts: Cuts) -> Cuts:
        """Only the faces see a flux that depends on u, so a zone between two of them is lost."""
        axis = self._problem.grid[name]
        cells = np.searchsorted(axis.edges, cuts.points) - 1
        missed = self._missed(function, name, cuts, 0.37)
        for cell in np.flatnonzero(missed):
            inside = cuts.points[cells == cell]
            x = np.concatenate([axis.edges[cell : cell + 2], (inside[1:] + inside[:-1]) / 2])
            values = self._values(function, name, x, 0.37)
            if np.ptp(values) > np.ptp(values[:2]) + ABRUPT * np.abs(values).max():
                self._doubt(function, name, inside[0], "has a zone that is narrower than a cell")
        return cuts._replace(points=cuts.points[missed[cells] > 0])

    def _missed(
        self, function: UserFunction, name: str, cuts: Cuts, level: float, less: float | None = None
    ) -> np.ndarray:
        """By cell: the share of the function's integral that its centre misses, where abruptly."""
        axis = self._problem.grid[name]
        if not cuts.points.size:
            return np.zeros(axis.cells)
        ends = np.union1d(axis.edges, cuts.points)
        x, cells = (ends[1:] + ends[:-1]) / 2, np.searchsorted(axis.edges, ends[1:]) - 1
        values = self._values(function, name, np.append(x, axis.centers), level)
        if less is not None:
            values = values - self._values(function, name, np.append(x, axis.centers), less)
        pieces, centers = values[: x.size], values[x.size :]
        missed = np.bincount(cells, np.abs(pieces - centers[cells]) * np.diff(ends))
        sizes = np.bincount(cells, np.abs(pieces) * np.diff(ends))
        bent = np.abs(np.bincount(cells, (pieces - centers[cells]) * np.diff(ends)))
        is_abrupt = bent > ABRUPT * sizes
        is_abrupt[np.searchsorted(axis.edges, np.intersect1d(cuts.jumps, cuts.points)) - 1] = True
        is_abrupt &= missed > 1e-9 * sizes.sum()
        return np.where(is_abrupt, missed / (sizes.sum() or 1.0), 0.0)

    def _values(self, function: UserFunction, name: str, x: np.ndarray, level: float) -> np.ndarray:
        """On whichever of a few lines they vary most, at this share of each typical density."""
        best = np.zeros(x.size)
        for share in (0.13, 0.5, 0.87):
            point = {k: v or 1.0 for k, v in self._program.typical.items()} | dict(
                self._problem.model.parameters
            )
            point |= {k: a.centers[int(share * a.cells)] for k, a in self._problem.grid.items()}
            point["t"] = np.interp(share, (0, 1), self._problem.times[[0, -1]])
            point |= {density: level * point[density] for density in self._program.densities}
            point["u"] = point[function.density]
            try:
                values = np.nan_to_num(function.over(point | {name: x}), posinf=0, neginf=0)
            except Exception:  # at values that no run need reach
                continue
            best = values if np.ptp(values) > np.ptp(best) else best
        return best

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
            f"Use more cells along {name!r}, or put edges there with Axis.from_edges.",
        )


def _lists_kinds(axis: Axis, cuts: Cuts) -> bool:
    """Whether a parameter axis's centres stand for kinds, as where a function asks `k >= 1`."""
    cells = (np.searchsorted(axis.edges, cuts.jumps) - 1).clip(0)
    is_at_center = np.abs(cuts.jumps - axis.centers[cells]) < 1e-9 * axis.widths[cells]
    return axis.cells < FEWEST_CELLS or bool(is_at_center.any())
