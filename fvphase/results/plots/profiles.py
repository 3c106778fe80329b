"""Densities along one axis: a line for each time, or for each member of a sweep."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fvphase.results.plots import scales
from fvphase.results.plots.figures import label, panels_in_rows, plain, rows_for
from fvphase.results.plots.selection import LogNames, evenly_spaced, swept_names, time_label
from fvphase.results.statistics.marginals import marginal_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import SubFigure

MOST_FACETS = 4
MOST_PEAKS_LISTED = 3  # in a panel's title
LEGEND_ROWS = 12


def draw_profiles(
    part: "SubFigure",
    snapshots: Sequence[xr.Dataset],
    densities: Sequence[str],
    axis: str,
    log: LogNames,
) -> None:
    """A panel for each density."""
    panels = panels_in_rows(part, len(densities))
    colors = scales.line_colors(0, max(len(snapshots) - 1, 1))
    drawn = []
    for panel, name in zip(panels, densities, strict=True):
        profiles = [marginal_of(snapshot, name, [axis]) for snapshot in snapshots]
        for index, (snapshot, profile) in enumerate(zip(snapshots, profiles, strict=True)):
            panel.plot(
                profile[axis], profile, color=colors.to_rgba(index), label=time_label(snapshot)
            )
        panel.set_ylabel(density_label(profiles[0]))
        drawn.append(np.array(profiles))
    fitted = scale_profiles(panels, drawn, densities, snapshots[0], axis, log)
    for panel, rows, vertical in zip(panels, drawn, fitted, strict=True):
        cut = [
            f"{p.max():.3g} at {time_label(snapshot)}"
            for snapshot, p in zip(snapshots, rows, strict=True)
            if vertical.cuts_off(p)
        ]
        if cut:
            listed = ", ".join(cut[:MOST_PEAKS_LISTED])
            panel.set_title(f"peak cut off: {listed}", loc="right", fontsize="small")
    beside = panels[(len(panels) - 1) // rows_for(len(panels))]  # the last of the first row
    columns = math.ceil(len(snapshots) / LEGEND_ROWS)
    beside.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns)


def facets_of(snapshots: Sequence[xr.Dataset]) -> list[tuple[str, xr.Dataset]]:
    """A sweep at each snapshot and at a few values of its second parameter, with their titles."""
    _, *others = swept_names(snapshots[0])
    if not others:
        return [(f"at {time_label(snapshot)}", snapshot) for snapshot in snapshots]
    second = snapshots[0][others[0]]
    return [
        (
            f"{second.name} = {second.values[k]:.4g}, at {time_label(snapshot)}",
            snapshot.isel({others[0]: k}),
        )
        for snapshot in snapshots
        for k in evenly_spaced(second.size, MOST_FACETS)
    ]


def draw_members(
    part: "SubFigure", facets: Sequence[tuple[str, xr.Dataset]], name: str, axis: str, log: LogNames
) -> None:
    """A panel for each facet, with a line for each value of the first swept parameter."""
    panels = panels_in_rows(part, len(facets), MOST_FACETS)
    drawn = []
    for panel, (title, facet) in zip(panels, facets, strict=True):
        profiles = marginal_of(facet, name, [axis])
        draw_lines(panel, profiles, axis, log)
        panel.set_title(plain(title), fontsize="medium")
        panel.set_ylabel(density_label(profiles) if panel is panels[0] else "")
        drawn.append(profiles.values)
    for panel in panels[1:]:
        panel.sharey(panels[0])
    panels[0].autoscale()
    together = [np.concatenate(drawn)] * len(panels)
    scale_profiles(panels, together, [name] * len(panels), facets[0][1], axis, log)


def draw_lines(panel: "Axes", values: xr.DataArray, along: str, log: LogNames) -> None:
    """A line for each member, in the colour of its parameter."""
    values = values.transpose(..., along)
    parameter = values[values.dims[0]]
    colors = member_colors(parameter, log)
    for row, value in zip(values.values, parameter.values, strict=True):
        panel.plot(values[along], row, color=colors.to_rgba(value), linewidth=1.2)


def member_colors(parameter: xr.DataArray, log: LogNames) -> "ScalarMappable":
    scale = scales.parameter_scale(parameter, log)
    return scales.line_colors(float(parameter.min()), float(parameter.max()), scale)


def scale_profiles(
    panels: Sequence["Axes"],
    profiles: Sequence[np.ndarray],
    names: Sequence[str],
    result: xr.Dataset,
    axis: str,
    log: LogNames,
) -> list[scales.VerticalScale]:
    """Give each panel its own vertical scale, and all of them the same horizontal range."""
    scale = scales.axis_scale(result, axis, log)
    fitted = [
        scales.vertical_scale(rows, scale == "log", name, log)
        for rows, name in zip(profiles, names, strict=True)
    ]
    edges = scales.cell_edges(result, axis, scale)
    limits = scales.axis_limits(edges, [vertical.visible for vertical in fitted], scale)
    for panel, vertical in zip(panels, fitted, strict=True):
        panel.set(xlabel=label(result[axis]), xscale=scale, xlim=limits)
        vertical.apply(panel)
    return fitted


def density_label(profile: xr.DataArray) -> str:
    return label(profile) if profile.name == "u" else f"{profile.name}: {label(profile)}"
