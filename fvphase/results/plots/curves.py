"""The curves of a result: a panel for each that changes, and a few words for each that does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fvphase.problem.names import LEDGER
from fvphase.results.dataset import AT_END
from fvphase.results.densities import named_densities, with_ledger_of
from fvphase.results.plots import scales
from fvphase.results.plots.figures import label, panels_in_rows, plain
from fvphase.results.plots.profiles import draw_lines
from fvphase.results.plots.selection import LogNames, last_moment, swept_names, when

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

FLOWS = LEDGER[1:]
MOST_TICKS = 4  # up to so many swept values are each marked
UNSEEN = 1e-3  # a relative change that a panel which starts at zero would not show


@dataclass(frozen=True)
class Curves:
    """Those of one panel. The first names it."""

    title: str
    names: list[str]
    result: xr.Dataset  # with the ledger of one density

    @property
    def values(self) -> xr.DataArray:
        return self.result[self.names[0]]


def curves_of(whole: xr.Dataset) -> list[Curves]:
    dimensions = {*swept_names(whole), *whole["t"].dims}
    densities = named_densities(whole) or ["u"]
    first = with_ledger_of(whole, densities[0])
    names = [
        str(name)
        for name, variable in first.items()
        if set(variable.dims) == dimensions
        and variable.dtype.kind == "f"
        and not str(name).endswith(AT_END)
    ]
    own = [Curves(label(first[name]), [name], first) for name in names if name not in LEDGER]
    ledger = [name for name in names if name in LEDGER]
    counts = [each for name in densities for each in _ledger(whole, name, ledger)]
    # Several counts come first, so that each stands under its density.
    return counts + own if len(densities) > 1 else own + counts


def _ledger(whole: xr.Dataset, density: str, names: Sequence[str]) -> list[Curves]:
    """The flows share the count's panel, unless they would flatten it."""
    result = with_ledger_of(whole, density)
    sizes = {name: _size(result[name].values) for name in names}
    least = UNSEEN * sizes.get("total", 0)
    flows = [name for name in names if name in FLOWS and sizes[name] > least]
    if "total" not in names:
        groups = [[name] for name in flows or names]
    elif density != "u" or flows == ["produced"]:  # which would crowd the picture, or repeat it
        groups = [["total"]]
    elif swept_names(whole):
        groups = [[name] for name in ("total", *flows)]
    elif all(sizes[name] < 2 * sizes["total"] for name in flows):
        groups = [["total", *flows]]
    else:
        groups = [["total"], flows]
    prefix = "" if density == "u" else f"{density}: "
    titles = ["count so far" if g[1:] and g == flows else label(result[g[0]]) for g in groups]
    return [Curves(prefix + title, g, result) for title, g in zip(titles, groups, strict=True)]


def _size(values: np.ndarray) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))


def as_constant(curves: Curves) -> str | None:
    """The words that stand for a panel in which nothing would change."""
    values = curves.values.values
    values, size = values[np.isfinite(values)], _size(values)
    if curves.names[1:] or values.size < 2:
        return None
    if (change := np.ptp(values)) <= UNSEEN * size:
        within = f" (to {change / size:.0e})" if change > 1e-5 * size else ""
        return f"{curves.title} = {values[0]:.5g}{within}"
    # Round-off about zero is jagged, which tells it from a quantity in small units.
    is_jagged = curves.values.ndim == 1 and abs(np.diff(values)).sum() > 2 * change
    count = _size(curves.result["total"].values) if "total" in curves.result else 0
    is_noise = size < 1e-14 * (1 if curves.names == ["total"] else count) and values.min() <= 0
    return f"{curves.title} = 0 (to {size:.0e})" if is_jagged and is_noise else None


def draw_curves(part: "SubFigure", all_curves: Sequence[Curves], log: LogNames) -> None:
    for panel, curves in zip(panels_in_rows(part, len(all_curves)), all_curves, strict=True):
        swept = swept_names(curves.result)
        if len(swept) == 2:
            _draw_map(part, panel, curves, swept, log)
            continue
        if swept and not _changes_in_time(curves.values):
            shown = last_moment(curves.result)[curves.names[0]]
            along = shown[swept[0]]
            panel.plot(along, shown, "o-")
            panel.set_xscale(scales.parameter_scale(along, log))
        else:
            shown, along = curves.values, curves.result["t"]
            _draw_in_time(panel, curves, log)
        panel.set(xlabel=label(along), ylabel=curves.title)
        _set_heights(panel, shown.values, curves.names, log)
        if panel.get_xscale() == "linear":
            panel.locator_params(axis="x", nbins=5)


def _changes_in_time(values: xr.DataArray) -> bool:
    if "t" not in values.dims:
        return False
    return _size((values - values.isel(t=0)).values) > UNSEEN * _size(values.values)


def _draw_in_time(panel: "Axes", curves: Curves, log: LogNames) -> None:
    times = curves.result["t"]
    if curves.values.ndim == 2:
        draw_lines(panel, curves.values, "t", log)
    else:
        marker = "o" if times.size == 1 else None
        # Flows that balance lie on one another.
        for name, style in zip(curves.names, ["-", "--", "-.", ":"], strict=False):
            panel.plot(times, curves.result[name], style, marker=marker, label=plain(name))
    if curves.names[1:]:
        panel.legend(fontsize="small", handlelength=1.6)
    later = times.values[times.values > 0]
    if (log or later.size > 3) and scales.values_scale(later, "t", log) == "log":
        panel.set_xscale("log", nonpositive="mask")


def _set_heights(panel: "Axes", values: np.ndarray, names: Sequence[str], log: LogNames) -> None:
    name = next((name for name in names if log and name in log), names[0])
    if scales.values_scale(values, name, log, panel.get_xscale() == "log") == "log":
        panel.set_yscale("log", nonpositive="mask")
        return
    low, high = panel.get_ylim()
    if high - low < UNSEEN * abs(high):  # or the round-off in a constant fills the panel
        panel.set_ylim(min(0, 1.1 * low), max(0, 1.1 * high))


def _draw_map(
    part: "SubFigure", panel: "Axes", curves: Curves, swept: Sequence[str], log: LogNames
) -> None:
    """The last value over two swept parameters. A member that failed is blank."""
    last = last_moment(curves.result)
    values = last[curves.names[0]].sortby(list(swept)).transpose(*reversed(swept))
    is_log = scales.values_scale(values.values, curves.names[0], log) == "log"
    kinds = [scales.parameter_scale(values[name], log) for name in swept]
    edges = [_between(values[name].values, kind) for name, kind in zip(swept, kinds, strict=True)]
    colors = scales.map_colors(values.values, is_log)
    if is_log:
        colors["cmap"] = "viridis"
    part.colorbar(panel.pcolormesh(*edges, values, **colors), ax=panel, pad=0.02)
    panel.set_title(f"{curves.title} at {when(last)}", fontsize="medium")
    panel.set(xlabel=label(values[swept[0]]), ylabel=label(values[swept[1]]))
    panel.set(xscale=kinds[0], yscale=kinds[1])
    for axis, name in zip([panel.xaxis, panel.yaxis], swept, strict=True):
        if values.sizes[name] <= MOST_TICKS:
            axis.set_ticks(values[name].values, [f"{value:.3g}" for value in values[name].values])
            axis.set_ticks([], minor=True)


def _between(values: np.ndarray, scale: str) -> np.ndarray:
    """Edges halfway between the values, and as far beyond the ends."""
    if scale == "log":
        return np.exp(_between(np.log(values), "linear"))
    padded = np.pad(values.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
