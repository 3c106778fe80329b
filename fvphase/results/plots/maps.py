"""A density over two axes, in colour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fvphase.results.plots import scales
from fvphase.results.plots.figures import label, plain
from fvphase.results.plots.selection import LogNames, when
from fvphase.results.statistics.marginals import grid_axes, marginal_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import SubFigure

MOST_IN_A_ROW = 4


@dataclass(frozen=True)
class Plane:
    """What the maps of a picture share."""

    edges: list[np.ndarray]
    settings: dict[str, Any]  # of each panel
    logarithmic: set[str]  # the densities that are

    def draw(self, panel: "Axes", density: xr.DataArray) -> "QuadMesh":
        mesh = panel.pcolormesh(*self.edges, density, rasterized=True, **self.colors(density))
        panel.set(**self.settings)
        return mesh

    def colors(self, density: xr.DataArray) -> dict[str, Any]:
        # Each map has its own, or a distribution that spreads would fade from sight.
        return scales.map_colors(density.values, density.name in self.logarithmic)


def plane_of(
    moments: Sequence[xr.Dataset], densities: Sequence[str], axes: Sequence[str], log: LogNames
) -> Plane:
    result = moments[0]
    kinds = [scales.axis_scale(result, axis, log) for axis in axes]
    logarithmic = set(log or ())
    seen: list[list[np.ndarray]] = [[], []]
    for name in densities:
        # The greatest value across the other axis, which is what the eye finds in a map.
        planes = (marginal_of(moment, name, axes).values for moment in moments)
        outlines = [(abs(u).max(axis=1), abs(u).max(axis=0), -u.min()) for u in planes]
        rows = [np.nan_to_num([outline[k] for outline in outlines]) for k in range(3)]
        is_signed = rows[2].max() > scales.VISIBLE * rows[0].max()
        if log is None and not is_signed and scales.spans_decades(rows[0]):
            logarithmic.add(name)
        least = 10.0**-scales.DECADES if name in logarithmic else scales.VISIBLE
        for found, each in zip(seen, rows, strict=False):
            found.extend(each > least * each.max(axis=1, keepdims=True))
    edges, settings = [], dict[str, Any]()
    for letter, axis, kind, found in zip("xy", axes, kinds, seen, strict=True):
        edges.append(scales.cell_edges(result, axis, kind))
        settings[f"{letter}scale"] = kind
        settings[f"{letter}lim"] = scales.axis_limits(edges[-1], found, kind)
    return Plane(edges, settings, logarithmic)


def rows_of_maps(count: int) -> int:
    return math.ceil(count / MOST_IN_A_ROW)


def draw_maps(
    part: "SubFigure",
    moments: Sequence[xr.Dataset],
    name: str,
    axes: Sequence[str],
    plane: Plane,
    with_profiles: bool,
) -> None:
    """A map for each moment, and perhaps under it the distribution along the first axis."""
    x, y = axes
    result, rows = moments[0], rows_of_maps(len(moments))
    columns, ratios = math.ceil(len(moments) / rows), [3, 2] if with_profiles else [1]
    panels = part.subplots(rows * len(ratios), columns, squeeze=False, height_ratios=ratios * rows)
    stacks = [stack for row in np.split(panels, rows) for stack in row.T]
    for index, (moment, stack) in enumerate(zip(moments, stacks, strict=False)):
        density = marginal_of(moment, name, [y, x])
        part.colorbar(plane.draw(stack[0], density), ax=stack[0], pad=0.02)
        stack[0].set_title(f"{name} at {when(moment)}")
        stack[-1].set_xlabel(label(result[x]))
        if with_profiles:
            profile = result[f"{y}_width"].values @ density.values
            stack[1].plot(result[x], profile)
            stack[1].set(xscale=plane.settings["xscale"], xlim=plane.settings["xlim"])
            scales.heights(profile, False, name, frozenset(plane.logarithmic)).apply(stack[1])
            stack[0].tick_params(labelbottom=False)
        if index % columns == 0:
            for panel, text in zip(stack, [label(result[y]), f"density in {x}"], strict=False):
                panel.set_ylabel(text)
    for panel in np.ravel(stacks[len(moments) :]):
        panel.remove()
    if hidden := [axis for axis in grid_axes(result) if axis not in axes]:
        part.suptitle(plain(f"integrated over {', '.join(hidden)}"), fontsize="medium")
