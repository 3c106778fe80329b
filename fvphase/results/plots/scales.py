"""The scales and limits that let the shape of a distribution be seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fvphase.results.plots.selection import LogNames
from fvphase.results.statistics.marginals import cell_ends

VISIBLE = 2e-3  # of a peak: what is lower is not seen on a linear scale
UNDERFLOW = 1e-280  # matplotlib finds no scale for less
DECADES, MOST_DECADES = 6, 15  # shown below a peak: of a tail that plunges, and of any other


@dataclass(frozen=True)
class Heights:
    """The vertical scale of some profiles. Without limits, matplotlib chooses them."""

    scale: str
    limits: tuple[float, float] | None
    seen: np.ndarray  # the cells in which some profile can be told from zero

    def cuts_off(self, profile: np.ndarray) -> bool:
        return self.limits is not None and profile.max() > self.limits[1]

    def apply(self, panel: Any) -> None:
        if self.scale == "log":
            panel.set_yscale("log")
        if self.limits:
            panel.set_ylim(self.limits)


def heights(profiles: np.ndarray, on_log_axis: bool, name: str, log: LogNames) -> Heights:
    """For the rows of `profiles`, which are the density `name` along one axis."""
    rows = np.nan_to_num(profiles.reshape(-1, profiles.shape[-1]), posinf=0, neginf=0)
    rows = rows[(abs(rows) > UNDERFLOW).any(axis=1)]
    if not rows.size:
        return Heights("linear", None, np.zeros(profiles.shape[-1], bool))
    peaks = abs(rows).max(axis=1)
    # A spike is a profile far taller and narrower than the usual one.
    breadths = abs(rows).sum(axis=1) / peaks
    usual = np.argsort(peaks)[(peaks.size - 1) // 2]
    is_spike = (peaks > 5 * peaks[usual]) & (breadths < breadths[usual] / 3)
    is_spike &= peaks > 4 * peaks[~is_spike].max()
    tallest = peaks[~is_spike].max()
    is_signed = rows.min() < -VISIBLE * tallest
    if log is None:
        is_dwarfed = np.mean(peaks < tallest / 50) > 0.3
        is_log = not is_signed and (is_dwarfed or spans_decades(rows[~is_spike], on_log_axis))
    else:
        is_log = name in log and rows.max() > 0
    if is_log:
        floor = log_floor(rows, on_log_axis)
        margin = (rows.max() / floor) ** 0.04 * 1.05
        return Heights("log", (floor / margin, rows.max() * margin), (rows > floor).any(axis=0))
    seen = (abs(rows) > VISIBLE * np.minimum(peaks, tallest)[:, None]).any(axis=0)
    if is_spike.any() and not is_signed:
        return Heights("linear", (-0.05 * tallest, 1.3 * tallest), seen)
    if np.ptp(rows) < 1e-9 * tallest:  # or round-off would fill the panel
        return Heights("linear", (min(0, 1.1 * rows.min()), max(0, 1.1 * rows.max())), seen)
    return Heights("linear", None, seen)


def spans_decades(rows: np.ndarray, any_tail: bool = False) -> bool:
    """Whether most profiles have tails that a linear scale would hide.

    Down to a millionth of its peak, a Gaussian is 1.7 times as wide as down to a hundredth, an
    exponential 3 times, and a power law far more. On a logarithmic axis any tail counts, since
    its wide cells hold much at a low density.
    """
    peaks = rows.max(axis=1, keepdims=True)
    body, whole = (rows > 1e-2 * peaks).sum(axis=1), (rows > 1e-6 * peaks).sum(axis=1)
    has_tail = (whole > body + 4) if any_tail else (whole > np.maximum(2.4 * body, body + 10))
    return bool(has_tail.mean() >= 0.5)


def log_floor(rows: np.ndarray, on_log_axis: bool = False) -> float:
    """The lowest value worth showing. Below it, tails run on to underflow."""
    rows = rows[rows.max(axis=1) > 0]
    peaks, least = rows.max(axis=1), np.where(rows > 0, rows, np.inf).min(axis=1)
    is_whole = least > peaks / 10**MOST_DECADES
    # A power law is twice as wide at twice the depth, and a lognormal only 1.4 times.
    near, far = ((rows > peaks[:, None] / 10**k).sum(axis=1) for k in (DECADES, 2 * DECADES))
    depths = np.where(on_log_axis & (far > 1.6 * near), MOST_DECADES, DECADES)
    floor = np.where(is_whole, least, peaks / 10.0**depths).min()
    return float(max(floor, peaks.max() * 1e-30))


def axis_scale(result: xr.Dataset, axis: str, log: LogNames) -> str:
    """Logarithmic if named, or if its cells grow tenfold, as a geometric axis's do."""
    if log is not None and (not log or axis in log):
        return "log" if log else "linear"
    lower, upper = cell_ends(result, axis)
    widths = upper - lower
    return "log" if lower[0] > 1e-6 * widths[0] and widths[-1] > 10 * widths[0] else "linear"


def cell_edges(result: xr.Dataset, axis: str, scale: str) -> np.ndarray:
    lower, upper = cell_ends(result, axis)
    edges = np.append(lower, upper[-1]) if lower[0] <= lower[-1] else np.append(upper, lower[-1])
    if scale == "log":  # which has no place for an edge at zero
        least = edges[edges > 1e-9 * abs(upper - lower).min()].min()
        return np.maximum(edges, least if edges.min() == least else least / 4)
    return edges


def axis_limits(edges: np.ndarray, seen: Sequence[np.ndarray], scale: str) -> tuple[float, float]:
    """The whole axis, or if much of it stays empty, the part with the cells that are seen."""
    cells = np.flatnonzero(np.any(seen, axis=0))
    if cells.size:
        margin = max(2, (cells[-1] - cells[0]) // 12)
        part = edges[max(cells[0] - margin, 0) : cells[-1] + margin + 2]
        measure = np.log if scale == "log" else np.asarray
        if 0 < np.ptp(measure(part)) < 0.7 * np.ptp(measure(edges)):
            edges = part
    return edges.min(), edges.max()


def values_scale(values: np.ndarray, name: str, log: LogNames, on_log_axis: bool = False) -> str:
    """For a curve: logarithmic if a linear scale would flatten most of it."""
    values = values[np.isfinite(values)]
    if log is not None or not values.size:
        return "log" if log and name in log and (values > 0).any() else "linear"
    is_flattened = on_log_axis or np.median(values) < 0.04 * values.max()
    as_good_as_zero = 1e-20 * min(abs(values.max()), 1)  # such as the count in a far tail
    is_wide = as_good_as_zero < values.min() < values.max() / 300
    return "log" if is_flattened and is_wide else "linear"


def parameter_scale(values: xr.DataArray, log: LogNames) -> str:
    """Logarithmic if named, or if the values are spaced more by ratios than by steps."""
    low, high = float(values.min()), float(values.max())
    if log is not None and (not log or values.name in log):
        return "log" if log and low > 0 else "linear"
    return "log" if 0 < 20 * low < high and np.median(values) < 0.3 * high else "linear"


def line_colors(low: float, high: float, scale: str = "linear") -> Any:
    from matplotlib import cm, colormaps, colors

    norm = colors.LogNorm if scale == "log" else colors.Normalize
    # The end of viridis is too pale for a line on white.
    shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))
    return cm.ScalarMappable(norm(low, high), shades)


def map_colors(values: np.ndarray, is_log: bool) -> dict[str, Any]:
    """The keywords of `pcolormesh` for these values."""
    from matplotlib import colormaps, colors

    finite = values[np.isfinite(values)]
    finite = np.where(abs(finite) < UNDERFLOW, 0, finite)
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    if is_log and high > 0:
        floor = min(log_floor(finite[None]), high / 2)
        shades = colormaps["viridis"].with_extremes(bad=colormaps["viridis"](0))
        return {"norm": colors.LogNorm(floor, high), "cmap": shades}
    if min(-low, high) > 0.02 * max(-low, high):
        return {"norm": colors.Normalize(min(low, -high), max(-low, high)), "cmap": "RdBu_r"}
    if high - low <= 1e-9 * abs(high):  # or round-off would take all the colours
        low, high = min(low, 0), max(high, 0) if low else 1
    return {"norm": colors.Normalize(low, high), "cmap": "viridis"}
