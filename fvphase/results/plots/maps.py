"""A density over two axes, in colour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fvphase.results.plots import scales
from fvphase.results.plots.figures import label, plain
from fvphase.results.plots.selection import LogNames, time_label
from fvphase.results.statistics.marginals import grid_axes, marginal_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import SubFigure

MOST_IN_A_ROW = 4


@dataclass(frozen=True)
class Plane:
    """The cells, scales and limits that all maps of a figure share."""

    edges: list[np.ndarray]
    settings: dict[str, Any]  # of each panel
    logarithmic: set[str]  # the densities whose colours have a logarithmic scale

    def draw(self, panel: "Axes", density: xr.DataArray) -> "QuadMesh":
        mesh = panel.pcolormesh(*self.edges, density, rasterized=True, **self.colors(density))
        panel.set(**self.settings)
        return mesh

    def colors(self, density: xr.DataArray) -> dict[str, Any]:
        # Each map has its own colour scale, so that a distribution stays visible as it spreads.
        return scales.map_colors(density.values, density.name in self.logarithmic)


def plane_of(
    snapshots: Sequence[xr.Dataset], densities: Sequence[str], axes: Sequence[str], log: LogNames
) -> Plane:
    result = snapshots[0]
    kinds = [scales.axis_scale(result, axis, log) for axis in axes]
    logarithmic = set(log or ())
    visible: list[list[np.ndarray]] = [[], []]
    for name in densities:
        # At each snapshot: the greatest magnitude along each row and column, and the lowest value.
        planes = (marginal_of(snapshot, name, axes).values for snapshot in snapshots)
        extremes = [(abs(u).max(axis=1), abs(u).max(axis=0), u.min()) for u in planes]
        along_x, along_y, lowest = (np.nan_to_num(each) for each in zip(*extremes, strict=True))
        is_signed = -lowest.min() > scales.VISIBLE * along_x.max()
        if log is None and not is_signed and scales.spans_decades(along_x):
            logarithmic.add(name)
        least = 10.0**-scales.DECADES if name in logarithmic else scales.VISIBLE
        for found, each in zip(visible, (along_x, along_y), strict=True):
            found.extend(each > least * each.max(axis=1, keepdims=True))
    edges = []
    settings: dict[str, Any] = {}
    for letter, axis, kind, found in zip("xy", axes, kinds, visible, strict=True):
        edges.append(scales.cell_edges(result, axis, kind))
        settings[f"{letter}scale"] = kind
        settings[f"{letter}lim"] = scales.axis_limits(edges[-1], found, kind)
    return Plane(edges, settings, logarithmic)


def rows_of_maps(count: int) -> int:
    return math.ceil(count / MOST_IN_A_ROW)


def draw_maps(
    part: "SubFigure",
    snapshots: Sequence[xr.Dataset],
    name: str,
    axes: Sequence[str],
    plane: Plane,
    with_profiles: bool,
) -> None:
    """A map for each snapshot, and perhaps under it the distribution along the first axis."""
    x, y = axes
    result = snapshots[0]
    rows = rows_of_maps(len(snapshots))
    columns = math.ceil(len(snapshots) / rows)
    ratios = [3, 2] if with_profiles else [1]  # of the heights of a map and its profile
    panels = part.subplots(rows * len(ratios), columns, squeeze=False, height_ratios=ratios * rows)
    stacks = [stack for row in np.split(panels, rows) for stack in row.T]
    for index, (snapshot, stack) in enumerate(zip(snapshots, stacks, strict=False)):
        density = marginal_of(snapshot, name, [y, x])
        part.colorbar(plane.draw(stack[0], density), ax=stack[0], pad=0.02)
        stack[0].set_title(f"{name} at {time_label(snapshot)}")
        stack[-1].set_xlabel(label(result[x]))
        if with_profiles:
            profile = result[f"{y}_width"].values @ density.values
            stack[1].plot(result[x], profile)
            stack[1].set(xscale=plane.settings["xscale"], xlim=plane.settings["xlim"])
            log = frozenset(plane.logarithmic)
            scales.vertical_scale(profile, on_log_axis=False, name=name, log=log).apply(stack[1])
            stack[0].tick_params(labelbottom=False)
        if index % columns == 0:
            for panel, text in zip(stack, [label(result[y]), f"density in {x}"], strict=False):
                panel.set_ylabel(text)
    for panel in np.ravel(stacks[len(snapshots) :]):
        panel.remove()
    if hidden := [axis for axis in grid_axes(result) if axis not in axes]:
        part.suptitle(plain(f"integrated over {', '.join(hidden)}"), fontsize="medium")
