"""The figure of a result: the densities above, the curves below."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError
from fvphase.results.densities import stored_densities
from fvphase.results.plots import maps, profiles, selection
from fvphase.results.plots.curves import as_constant, curves_of, draw_curves
from fvphase.results.plots.figures import label, new_figure, plain, rows_for
from fvphase.results.plots.selection import Log, LogNames

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

# The times that are drawn by default, as maps and as profiles.
MAP_TIMES = 3
PROFILE_TIMES = 6
# Sizes in inches.
WIDTH = 11.0
ROW = 2.5
MARGIN = 0.3
NOTE_LINE = 0.2
NOTE_CHARACTERS = 130  # that fit in WIDTH
# The height of a row of densities, in units of ROW. A single density gets more room.
SINGLE_SWEEP_ROW = 1.3
SINGLE_PROFILE_ROW = 1.4
SINGLE_MAP_ROW = 2.1  # with a profile under each map
SHARED_ROW = 1.15

# A strip across the figure: its height in inches, and what draws it.
Strip: TypeAlias = tuple[float, Callable[["SubFigure"], object]]


def plot_result(
    result: xr.Dataset, axes: Sequence[str], log: Log, times: ArrayLike | None
) -> "Figure":
    result = selection.drawable(result)
    axes = selection.shown_axes(result, axes)
    log_names = selection.log_names(result, log)
    # Two parameters fit in a picture. The others are held at their middle values.
    held = {name: result.sizes[name] // 2 for name in selection.swept_names(result)[2:]}
    result = result.isel(held)
    swept = selection.swept_names(result)
    if swept:
        count = 1
    elif len(axes) == 1:
        count = PROFILE_TIMES
    else:
        count = MAP_TIMES
    snapshots = selection.snapshots_of(result, times, count)
    strips = _density_strips(snapshots, axes, log_names) if axes else []
    curves = [] if axes and result["t"].size == 1 and not swept else curves_of(result)
    if not strips and not curves:
        raise ModelError("The Dataset holds neither u nor a curve. Plot a whole result.")
    # A constant curve is replaced by a note, unless it was asked for or nothing else is drawn.
    constants = [
        None if log_names and log_names & {*each.names} else as_constant(each) for each in curves
    ]
    if not strips and all(constants):
        constants = [None] * len(curves)
    if changing := [each for each, text in zip(curves, constants, strict=True) if text is None]:
        draw = partial(draw_curves, all_curves=changing, log=log_names)
        strips.append((ROW * rows_for(len(changing)), draw))
    notes = {
        "Constant": [text for text in constants if text],
        "Shown for": [plain(f"{name} = {float(result[name]):.4g}") for name in held],
    }
    sentences = [f"{title}: {',  '.join(items)}" for title, items in notes.items() if items]
    figure = _figure_of(strips, ".   ".join(sentences))
    first = figure.subfigs[0]
    if swept and any(len(panel.lines) > 1 for panel in first.axes):
        colors = profiles.member_colors(result[swept[0]], log_names)
        first.colorbar(colors, ax=first.axes, label=label(result[swept[0]]), pad=0.02)
    return figure


def _density_strips(
    snapshots: Sequence[xr.Dataset], axes: Sequence[str], log: LogNames
) -> list[Strip]:
    names = stored_densities(snapshots[0])
    is_alone = len(names) == 1
    if selection.swept_names(snapshots[0]):
        facets = profiles.facets_of(snapshots)
        height = (
            (SINGLE_SWEEP_ROW if is_alone else 1)
            * ROW
            * rows_for(len(facets), profiles.MOST_FACETS)
        )
        draw = partial(profiles.draw_members, facets=facets, axis=axes[0], log=log)
        return [(height, partial(draw, name=name)) for name in names]
    if len(axes) == 1:
        height = (SINGLE_PROFILE_ROW if is_alone else SHARED_ROW) * ROW * rows_for(len(names))
        draw = partial(profiles.draw_profiles, snapshots=snapshots, axis=axes[0], log=log)
        return [(height, partial(draw, densities=names))]
    plane = maps.plane_of(snapshots, names, axes, log)
    height = (SINGLE_MAP_ROW if is_alone else SHARED_ROW) * ROW * maps.rows_of_maps(len(snapshots))
    draw = partial(
        maps.draw_maps, snapshots=snapshots, axes=axes, plane=plane, with_profiles=is_alone
    )
    return [(height, partial(draw, name=name)) for name in names]


def _figure_of(strips: Sequence[Strip], note: str) -> "Figure":
    heights = [height for height, _ in strips]
    lines = textwrap.wrap(note, NOTE_CHARACTERS)
    figure = new_figure(figsize=(WIDTH, sum(heights) + MARGIN + NOTE_LINE * len(lines)))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for part, (_, draw) in zip(parts, strips, strict=True):
        draw(part)
    if lines:
        parts[-1].supxlabel("\n".join(lines), fontsize="medium", color="0.3")
    return figure
