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
from fvphase.results.plots.selection import LogNames, last_snapshot, swept_names, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

FLOWS = LEDGER[1:]
MOST_TICKS = 4  # up to this many swept values each get a tick
HORIZONTAL_TICKS = 5
LEAST_TIMES_FOR_LOG = 4  # with fewer outputs, time is not drawn on a logarithmic scale unasked
INVISIBLE = 1e-3  # a relative change that a panel which starts at zero would not show
PRINTED_CHANGE = 1e-5  # a relative change that shows in the five digits of a constant
ROUND_OFF = 1e-14  # of the count
FLOW_TO_COUNT = 2  # flows that reach this many times the count get a panel of their own


@dataclass(frozen=True)
class CurvePanel:
    """The curves that share one panel."""

    title: str
    names: list[str]
    result: xr.Dataset  # with the ledger of one density

    @property
    def values(self) -> xr.DataArray:
        return self.result[self.names[0]]


def curves_of(whole: xr.Dataset) -> list[CurvePanel]:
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
    own = [CurvePanel(label(first[name]), [name], first) for name in names if name not in LEDGER]
    ledger = [name for name in names if name in LEDGER]
    counts = [each for name in densities for each in _ledger(whole, name, ledger)]
    # Several counts come first, so that each stands under its density.
    return counts + own if len(densities) > 1 else own + counts


def _ledger(whole: xr.Dataset, density: str, names: Sequence[str]) -> list[CurvePanel]:
    """The panels of one density's ledger. Flows share the count's, unless they are far larger."""
    result = with_ledger_of(whole, density)
    sizes = {name: _size(result[name].values) for name in names}
    least = INVISIBLE * sizes.get("total", 0)
    flows = [name for name in names if name in FLOWS and sizes[name] > least]
    if "total" not in names:
        groups = [[name] for name in flows or names]
    elif density != "u" or flows == ["produced"]:
        # The flows of several densities would crowd the figure, and `produced` alone would only
        # repeat the change in the count.
        groups = [["total"]]
    elif swept_names(whole):
        groups = [[name] for name in ("total", *flows)]
    elif all(sizes[name] < FLOW_TO_COUNT * sizes["total"] for name in flows):
        groups = [["total", *flows]]
    else:
        groups = [["total"], flows]
    prefix = "" if density == "u" else f"{density}: "
    panels = []
    for group in groups:
        is_several_flows = len(group) > 1 and group == flows
        title = "count so far" if is_several_flows else label(result[group[0]])
        panels.append(CurvePanel(prefix + title, group, result))
    return panels


def _size(values: np.ndarray) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))


def as_constant(curves: CurvePanel) -> str | None:
    """Text that replaces the panel if its curve is constant, or else None."""
    values = curves.values.values
    values = values[np.isfinite(values)]
    size = _size(values)
    if len(curves.names) > 1 or values.size < 2:
        return None
    if (change := np.ptp(values)) <= INVISIBLE * size:
        within = f" (to {change / size:.0e})" if change > PRINTED_CHANGE * size else ""
        return f"{curves.title} = {values[0]:.5g}{within}"
    # Round-off about zero is jagged, whereas a true quantity in small units is smooth.
    is_jagged = curves.values.ndim == 1 and abs(np.diff(values)).sum() > 2 * change
    count = _size(curves.result["total"].values) if "total" in curves.result else 0
    scale = 1 if curves.names == ["total"] else count
    is_noise = size < ROUND_OFF * scale and values.min() <= 0
    return f"{curves.title} = 0 (to {size:.0e})" if is_jagged and is_noise else None


def draw_curves(part: "SubFigure", all_curves: Sequence[CurvePanel], log: LogNames) -> None:
    for panel, curves in zip(panels_in_rows(part, len(all_curves)), all_curves, strict=True):
        swept = swept_names(curves.result)
        if len(swept) == 2:
            _draw_map(part, panel, curves, swept, log)
            continue
        if swept and not _changes_in_time(curves.values):
            shown = last_snapshot(curves.result)[curves.names[0]]
            along = shown[swept[0]]
            panel.plot(along, shown, "o-")
            panel.set_xscale(scales.parameter_scale(along, log))
        else:
            shown = curves.values
            along = curves.result["t"]
            _draw_in_time(panel, curves, log)
        panel.set(xlabel=label(along), ylabel=curves.title)
        _set_heights(panel, shown.values, curves.names, log)
        if panel.get_xscale() == "linear":
            panel.locator_params(axis="x", nbins=HORIZONTAL_TICKS)


def _changes_in_time(values: xr.DataArray) -> bool:
    if "t" not in values.dims:
        return False
    return _size((values - values.isel(t=0)).values) > INVISIBLE * _size(values.values)


def _draw_in_time(panel: "Axes", curves: CurvePanel, log: LogNames) -> None:
    times = curves.result["t"]
    if curves.values.ndim == 2:
        draw_lines(panel, curves.values, "t", log)
    else:
        marker = "o" if times.size == 1 else None
        # The styles differ, because flows that balance would hide one another.
        for name, style in zip(curves.names, ["-", "--", "-.", ":"], strict=False):
            panel.plot(times, curves.result[name], style, marker=marker, label=plain(name))
    if len(curves.names) > 1:
        panel.legend(fontsize="small", handlelength=1.6)
    later = times.values[times.values > 0]
    if (log or later.size >= LEAST_TIMES_FOR_LOG) and scales.values_scale(later, "t", log) == "log":
        panel.set_xscale("log", nonpositive="mask")


def _set_heights(panel: "Axes", values: np.ndarray, names: Sequence[str], log: LogNames) -> None:
    name = next((name for name in names if log and name in log), names[0])
    if scales.values_scale(values, name, log, panel.get_xscale() == "log") == "log":
        panel.set_yscale("log", nonpositive="mask")
        return
    low, high = panel.get_ylim()
    if high - low < INVISIBLE * abs(high):  # or the round-off in a constant fills the panel
        panel.set_ylim(*scales.limits_from_zero(low, high))


def _draw_map(
    part: "SubFigure", panel: "Axes", curves: CurvePanel, swept: Sequence[str], log: LogNames
) -> None:
    """The last value over two swept parameters. A member that failed is blank."""
    last = last_snapshot(curves.result)
    values = last[curves.names[0]].sortby(list(swept)).transpose(*reversed(swept))
    is_log = scales.values_scale(values.values, curves.names[0], log) == "log"
    kinds = [scales.parameter_scale(values[name], log) for name in swept]
    edges = [_between(values[name].values, kind) for name, kind in zip(swept, kinds, strict=True)]
    colors = scales.map_colors(values.values, is_log)
    if is_log:
        colors["cmap"] = "viridis"
    part.colorbar(panel.pcolormesh(*edges, values, **colors), ax=panel, pad=0.02)
    panel.set_title(f"{curves.title} at {time_label(last)}", fontsize="medium")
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
