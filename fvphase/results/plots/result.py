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

SNAPSHOTS, PROFILES = 3, 6
WIDTH, ROW = 11.0, 2.5  # inches

# A strip across the figure: its height in inches, and what draws it.
Strip: TypeAlias = tuple[float, Callable[["SubFigure"], object]]


def plot_result(
    result: xr.Dataset, axes: Sequence[str], log: Log, times: ArrayLike | None
) -> "Figure":
    result = selection.drawable(result)
    axes, named = selection.shown_axes(result, axes), selection.log_names(result, log)
    # Two parameters fit in a picture. The others are held at their middle values.
    held = {name: result.sizes[name] // 2 for name in selection.swept_names(result)[2:]}
    result = result.isel(held)
    swept = selection.swept_names(result)
    count = 1 if swept else PROFILES if len(axes) == 1 else SNAPSHOTS
    moments = selection.moments_of(result, times, count)
    strips = _density_strips(moments, axes, named) if axes else []
    curves = [] if axes and result["t"].size == 1 and not swept else curves_of(result)
    if not strips and not curves:
        raise ModelError("The Dataset holds neither u nor a curve. Plot a whole result.")
    words = [None if named and named & {*each.names} else as_constant(each) for each in curves]
    if not strips and all(words):
        words = [None] * len(curves)
    if changing := [each for each, text in zip(curves, words, strict=True) if text is None]:
        draw = partial(draw_curves, all_curves=changing, log=named)
        strips.append((ROW * rows_for(len(changing)), draw))
    notes = {
        "Constant": [text for text in words if text],
        "Shown for": [plain(f"{name} = {float(result[name]):.4g}") for name in held],
    }
    figure = _figure_of(strips, ".   ".join(f"{k}: {',  '.join(v)}" for k, v in notes.items() if v))
    first = figure.subfigs[0]
    if swept and any(len(panel.lines) > 1 for panel in first.axes):
        colors = profiles.member_colors(result[swept[0]], named)
        first.colorbar(colors, ax=first.axes, label=label(result[swept[0]]), pad=0.02)
    return figure


def _density_strips(
    moments: Sequence[xr.Dataset], axes: Sequence[str], log: LogNames
) -> list[Strip]:
    names = stored_densities(moments[0])
    is_alone = len(names) == 1
    if selection.swept_names(moments[0]):
        facets = profiles.facets_of(moments)
        height = (1.3 if is_alone else 1) * ROW * rows_for(len(facets), profiles.MOST_FACETS)
        draw = partial(profiles.draw_members, facets=facets, axis=axes[0], log=log)
        return [(height, partial(draw, name=name)) for name in names]
    if len(axes) == 1:
        height = (1.4 if is_alone else 1.15) * ROW * rows_for(len(names))
        draw = partial(profiles.draw_profiles, moments=moments, axis=axes[0], log=log)
        return [(height, partial(draw, densities=names))]
    plane = maps.plane_of(moments, names, axes, log)
    height = (2.1 if is_alone else 1.15) * ROW * maps.rows_of_maps(len(moments))
    draw = partial(maps.draw_maps, moments=moments, axes=axes, plane=plane, with_profiles=is_alone)
    return [(height, partial(draw, name=name)) for name in names]


def _figure_of(strips: Sequence[Strip], note: str) -> "Figure":
    heights = [height for height, _ in strips]
    lines = textwrap.wrap(note, 130)
    figure = new_figure(figsize=(WIDTH, sum(heights) + 0.3 + 0.2 * len(lines)))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for part, (_, draw) in zip(parts, strips, strict=True):
        draw(part)
    if lines:
        parts[-1].supxlabel("\n".join(lines), fontsize="medium", color="0.3")
    return figure
