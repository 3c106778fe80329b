"""The figure of a result: the densities above, the curves below."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError
from fvphase.problem.names import BOUNDS_DIMENSION, DENSITY_DIMENSION, LEDGER
from fvphase.results.densities import named_densities, stored_densities, with_ledger_of
from fvphase.results.plots.figures import label, new_figure, plain
from fvphase.results.statistics.marginals import cell_ends, check_axes, grid_axes, marginal_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

SNAPSHOTS = 3
PROFILES = 6
COLUMNS = 3
WIDTH, ROW_HEIGHT = 11.0, 2.5  # inches
# A sweep with `until` holds each member's last state under names that end so.
AT_END = "_at_end"


def plot_result(result: xr.Dataset, axes: Sequence[str]) -> "Figure":
    if "t" not in result.variables or not result["t"].size:
        raise ModelError("The Dataset has no times t. Plot a result with at least one output.")
    result = result.squeeze([name for name in _swept(result) if result.sizes[name] == 1])
    axes, curves, swept = _shown_axes(result, axes), _panels(result), _swept(result)
    if not axes and not curves:
        raise ModelError("The Dataset holds neither u nor a curve. Plot a whole result.")
    if axes and result["t"].size == 1 and not swept:
        curves = []
    density_rows = 0 if not axes else 1.4 if swept or len(axes) == 1 else 2.1
    densities = stored_densities(result) if axes else []
    heights = [density_rows] * len(densities) + [math.ceil(len(curves) / COLUMNS)] * bool(curves)
    figure = new_figure(figsize=(WIDTH, ROW_HEIGHT * sum(heights) + 0.3))
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for part, density in zip(parts, densities, strict=False):
        if swept:
            _draw_last_profiles(part.subplots(), result, density, axes[0])
        elif len(axes) == 1:
            _draw_profiles(part.subplots(), result, density, axes[0])
        else:
            _draw_snapshots(part, result, density, axes)
    if curves:
        _draw_curves(parts[-1], result, curves)
    if swept and (axes or result["t"].size > 1):
        first = result[swept[0]]
        parts[0].colorbar(_color_scale(first), ax=parts[0].axes, label=label(first))
    return figure


def _swept(result: xr.Dataset) -> list[str]:
    """The dimensions along which the Dataset holds several runs."""
    found = (str(name) for variable in result.data_vars.values() for name in variable.dims)
    others = ["t", BOUNDS_DIMENSION, *grid_axes(result)]
    others += [DENSITY_DIMENSION] if named_densities(result) else []
    return [name for name in dict.fromkeys(found) if name not in others]


def _shown_axes(result: xr.Dataset, axes: Sequence[str]) -> Sequence[str]:
    if len(axes) > 2:
        raise ModelError(f"A plot cannot show the {len(axes)} axes {axes}. Name one or two.")
    if axes:
        check_axes(result, axes)
        return axes
    known = grid_axes(result) if stored_densities(result) else []
    return [name for name in known if result.sizes[name] > 1][:2] or known[:1]


def _panels(result: xr.Dataset) -> list[tuple[str, str]]:
    """Each curve that has one, with the density in whose ledger it is, if any."""
    panels = [
        (name, density if name in LEDGER else "u")
        for density in named_densities(result) or ["u"]
        for name in _curve_names(with_ledger_of(result, density))
    ]
    return list(dict.fromkeys(panels))


def _curve_names(result: xr.Dataset) -> list[str]:
    """One for each panel. The flows of the ledger share the count's."""
    dimensions = {*_swept(result), *result["t"].dims}
    shared = LEDGER[1:] if "total" in result and not _swept(result) else ()
    names = [
        str(name)
        for name, variable in result.data_vars.items()
        if set(variable.dims) == dimensions
        and variable.dtype.kind == "f"
        and name not in shared
        and not str(name).endswith(AT_END)
    ]
    return [name for name in names if name not in LEDGER[1:] or _flows(result, name)] or names


def _flows(result: xr.Dataset, name: str) -> bool:
    """Whether this flow of the ledger is large enough to see beside the count."""
    count = abs(result["total"]).max() if "total" in result else 0
    return name in result and bool(abs(result[name]).max() > 1e-4 * count)


def _moments(result: xr.Dataset, count: int) -> list[xr.Dataset]:
    """The result at a few outputs from the first to the last, each read only when it is drawn."""
    if "t" not in result.dims:
        return [result]
    end = _last(result)
    earlier = int((result["t"].values < float(end["t"])).sum())
    picks = np.unique(np.linspace(0, earlier, count).round().astype(int))
    return [*(result.isel(t=pick) for pick in picks[:-1]), end]


def _last(result: xr.Dataset) -> xr.Dataset:
    if "t" not in result.dims:
        return result
    last = result.isel(t=-1)
    ends = {n: result[n + AT_END] for n in stored_densities(result) if n + AT_END in result}
    return last.assign(ends).assign_coords(t=result[f"t{AT_END}"].variable) if ends else last


def _draw_snapshots(part: "SubFigure", result: xr.Dataset, which: str, axes: Sequence[str]) -> None:
    x, y = axes
    moments = _moments(result, SNAPSHOTS)
    panels = part.subplots(
        2, len(moments), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 2]
    )
    for moment, (above, below) in zip(moments, panels.T, strict=True):
        density = marginal_of(moment, which, [y, x])
        mesh = above.pcolormesh(_edges(result, x), _edges(result, y), density, rasterized=True)
        # Each has its own colours, or a distribution that spreads would fade from sight.
        part.colorbar(mesh, ax=above, pad=0.02)
        above.set(title=f"{which} at {_time(moment)}", yscale=_scale(result, y))
        below.plot(result[x], result[f"{y}_width"].values @ density.values)
        below.set(xlabel=label(result[x]), xscale=_scale(result, x))
    panels[0, 0].set_ylabel(label(result[y]))
    panels[1, 0].set_ylabel(plain(f"density in {x}"))
    if hidden := [name for name in grid_axes(result) if name not in axes]:
        part.suptitle(plain(f"integrated over {', '.join(hidden)}"), fontsize="medium")


def _draw_profiles(panel: "Axes", result: xr.Dataset, which: str, axis: str) -> None:
    moments = _moments(result, PROFILES)
    colors = _color_scale(np.arange(len(moments)))
    for index, moment in enumerate(moments):
        density = marginal_of(moment, which, [axis])
        panel.plot(result[axis], density, color=colors.to_rgba(index), label=_time(moment))
    panel.set(xlabel=label(result[axis]), ylabel=_named(density), xscale=_scale(result, axis))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_last_profiles(panel: "Axes", result: xr.Dataset, which: str, axis: str) -> None:
    last = _last(result)
    density = marginal_of(last, which, [axis])
    _draw_members(panel, density, axis)
    panel.set(title="at the end" if last["t"].ndim else _time(last), xscale=_scale(result, axis))
    panel.set_ylabel(_named(density))


def _named(density: xr.DataArray) -> str:
    return label(density) if density.name == "u" else f"{density.name}: {label(density)}"


def _draw_curves(part: "SubFigure", whole: xr.Dataset, names: list[tuple[str, str]]) -> None:
    swept = _swept(whole)
    for index, (name, density) in enumerate(names):
        result = with_ledger_of(whole, density)
        panel = part.add_subplot(
            math.ceil(len(names) / COLUMNS), min(len(names), COLUMNS), index + 1
        )
        if swept and result["t"].size == 1:
            _draw_members(panel, result[name].squeeze(), swept[0])
        elif swept:
            _draw_members(panel, result[name], "t")
        else:
            flows = [flow for flow in LEDGER[1:] if name == "total" and _flows(result, flow)]
            marker = "o" if result["t"].size == 1 else None
            for each in (name, *flows):
                panel.plot(result["t"], result[each], marker=marker, label=plain(each))
            panel.set(xlabel=label(result["t"]), ylabel=label(result[name]))
            if flows:
                panel.legend(frameon=False)
        if density != "u":
            panel.set_ylabel(f"{density}: {panel.get_ylabel()}")
        low, high = panel.get_ylim()
        if high - low < 1e-3 * abs(high):
            # Otherwise the round-off in a conserved quantity fills the panel.
            panel.set_ylim(min(0, 1.1 * low), max(0, 1.1 * high))
        panel.locator_params(axis="x", nbins=5)


def _draw_members(panel: "Axes", values: xr.DataArray, along: str) -> None:
    """A line for each member, coloured by the first parameter that tells them apart."""
    values = values.transpose(..., along)
    first = values[values.dims[0]]
    colors = _color_scale(first)
    rows = values.values.reshape(-1, values.sizes[along])
    if values.ndim == 1:
        panel.plot(values[along], values, "o-")
    else:
        for row, value in zip(rows, np.repeat(first.values, len(rows) // first.size), strict=True):
            panel.plot(values[along], row, color=colors.to_rgba(value), linewidth=1)
    panel.set(xlabel=label(values[along]), ylabel=label(values))


def _color_scale(values: Any) -> Any:
    from matplotlib import cm, colormaps, colors

    low, high = float(values.min()), float(values.max())
    norm = colors.LogNorm if 0 < 50 * low < high else colors.Normalize
    # The end of viridis is too pale for a line on white.
    shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))
    return cm.ScalarMappable(norm(low, high), shades)


def _edges(result: xr.Dataset, axis: str) -> np.ndarray:
    lower, upper = cell_ends(result, axis)
    return np.append(lower, upper[-1]) if lower[0] <= lower[-1] else np.append(upper, lower[-1])


def _scale(result: xr.Dataset, axis: str) -> str:
    """Logarithmic for an axis whose cells grow tenfold or more, as a geometric one's do."""
    lower, upper = cell_ends(result, axis)
    widths = upper - lower
    return "log" if lower[0] > 1e-6 * widths[0] and widths[-1] > 10 * widths[0] else "linear"


def _time(moment: xr.Dataset) -> str:
    return f"t = {float(moment['t']):.6g}"
