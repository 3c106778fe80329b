"""The scales and limits that make the shape of a distribution visible.

The numbers here are choices of appearance. None of them affects a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fvphase.results.plots.selection import LogNames
from fvphase.results.statistics.marginals import cell_ends

VISIBLE = 2e-3  # of a peak. Lower values cannot be told from 0 on a linear scale.
UNDERFLOW = 1e-280  # matplotlib cannot scale smaller values
ROUND_OFF = 1e-9  # a relative variation that is not worth showing
HEADROOM = 1.1  # beyond a constant value

# A spike is cut off. It is a profile that is taller and narrower than the median one, and taller
# than every other, by these factors.
SPIKE_HEIGHT = 5
SPIKE_NARROWNESS = 3
SPIKE_OVER_REST = 4
SPIKE_LIMITS = (-0.05, 1.3)  # of the panel then, as multiples of the tallest other profile

# Profiles get a logarithmic scale if over DWARFED_SHARE of them are DWARFED times lower than the
# tallest, or if they have heavy tails. `spans_decades` explains the numbers for a tail.
DWARFED = 50
DWARFED_SHARE = 0.3
BODY_LEVEL = 1e-2
TAIL_LEVEL = 1e-6
HEAVY_TAIL_RATIO = 2.4
HEAVY_TAIL_CELLS = 10
ANY_TAIL_CELLS = 4

# A logarithmic scale shows DECADES below a peak. It shows MOST_DECADES if that is the whole
# profile, or if the profile is a power law.
DECADES = 6
MOST_DECADES = 15
POWER_LAW_RATIO = 1.6  # see `log_floor`
LOWEST_FLOOR = 1e-30  # of the highest peak
LOG_MARGIN = 0.04  # above and below the values, as a share of their range in the logarithm
LEAST_LOG_MARGIN = 1.05  # a factor, which leaves a margin around a constant too

# An axis is drawn logarithmically if it begins above 0, and its cells grow by GEOMETRIC_GROWTH.
GEOMETRIC_GROWTH = 10
LEAST_FIRST_EDGE = 1e-6  # of the first cell's width, to count as above 0
ZERO_EDGE_DIVISOR = 4  # an edge at 0 is drawn at the next edge divided by this
# An axis is cropped to its visible cells and a margin, if they take less than CROP_SHARE of it.
CROP_SHARE = 0.7
MARGIN_DIVISOR = 12  # of the visible cells
LEAST_MARGIN_CELLS = 2

# A curve or a parameter is drawn logarithmically if its largest value is RANGE times its least,
# and its median is below the share MEDIAN of the largest.
CURVE_RANGE = 300
CURVE_MEDIAN = 0.04
PARAMETER_RANGE = 20
PARAMETER_MEDIAN = 0.3
NEGLIGIBLE = 1e-20  # a curve that falls to this, as the count in a far tail does, stays linear

DIVERGING_SHARE = 0.02  # a map gets diverging colours if the lesser sign reaches this share
LINE_COLOR_END = 0.85  # the rest of viridis is too pale for a line on white


@dataclass(frozen=True)
class VerticalScale:
    """The vertical scale of some profiles. Without limits, matplotlib chooses them."""

    scale: str
    limits: tuple[float, float] | None
    visible: np.ndarray  # the cells in which some profile can be told from zero

    def cuts_off(self, profile: np.ndarray) -> bool:
        return self.limits is not None and profile.max() > self.limits[1]

    def apply(self, panel: Any) -> None:
        if self.scale == "log":
            panel.set_yscale("log")
        if self.limits:
            panel.set_ylim(self.limits)


def vertical_scale(
    profiles: np.ndarray, on_log_axis: bool, name: str, log: LogNames
) -> VerticalScale:
    """For the rows of `profiles`, which are the density `name` along one axis."""
    rows = np.nan_to_num(profiles.reshape(-1, profiles.shape[-1]), posinf=0, neginf=0)
    rows = rows[(abs(rows) > UNDERFLOW).any(axis=1)]
    if not rows.size:
        return VerticalScale("linear", None, np.zeros(profiles.shape[-1], bool))
    peaks = abs(rows).max(axis=1)
    breadths = abs(rows).sum(axis=1) / peaks
    median = np.argsort(peaks)[(peaks.size - 1) // 2]
    is_spike = peaks > SPIKE_HEIGHT * peaks[median]
    is_spike &= breadths < breadths[median] / SPIKE_NARROWNESS
    is_spike &= peaks > SPIKE_OVER_REST * peaks[~is_spike].max()
    tallest = peaks[~is_spike].max()
    is_signed = rows.min() < -VISIBLE * tallest
    if log is None:
        is_dwarfed = np.mean(peaks < tallest / DWARFED) > DWARFED_SHARE
        is_log = not is_signed and (is_dwarfed or spans_decades(rows[~is_spike], on_log_axis))
    else:
        is_log = name in log and rows.max() > 0
    if is_log:
        floor = log_floor(rows, on_log_axis)
        margin = (rows.max() / floor) ** LOG_MARGIN * LEAST_LOG_MARGIN
        limits = (floor / margin, rows.max() * margin)
        return VerticalScale("log", limits, (rows > floor).any(axis=0))
    visible = (abs(rows) > VISIBLE * np.minimum(peaks, tallest)[:, None]).any(axis=0)
    if is_spike.any() and not is_signed:
        low, high = SPIKE_LIMITS
        return VerticalScale("linear", (low * tallest, high * tallest), visible)
    if np.ptp(rows) < ROUND_OFF * tallest:  # or round-off would fill the panel
        return VerticalScale("linear", limits_from_zero(rows.min(), rows.max()), visible)
    return VerticalScale("linear", None, visible)


def limits_from_zero(low: float, high: float) -> tuple[float, float]:
    """Limits that include 0, for values that are nearly constant."""
    return min(0, HEADROOM * low), max(0, HEADROOM * high)


def spans_decades(rows: np.ndarray, any_tail: bool = False) -> bool:
    """Whether most profiles have tails that a linear scale would hide.

    A profile's width at TAIL_LEVEL is compared with that at BODY_LEVEL. The ratio is 1.7 for a
    Gaussian, 3 for an exponential, and far more for a power law, so HEAVY_TAIL_RATIO lies between
    the first two. With `any_tail` a few cells suffice. That is for a logarithmic axis, whose wide
    cells hold a large count at a low density.
    """
    peaks = rows.max(axis=1, keepdims=True)
    body = (rows > BODY_LEVEL * peaks).sum(axis=1)
    whole = (rows > TAIL_LEVEL * peaks).sum(axis=1)
    if any_tail:
        has_tail = whole > body + ANY_TAIL_CELLS
    else:
        has_tail = whole > np.maximum(HEAVY_TAIL_RATIO * body, body + HEAVY_TAIL_CELLS)
    return bool(has_tail.mean() >= 0.5)


def log_floor(rows: np.ndarray, on_log_axis: bool = False) -> float:
    """The lowest value worth showing. Below it, tails run on to underflow."""
    rows = rows[rows.max(axis=1) > 0]
    peaks = rows.max(axis=1)
    least = np.where(rows > 0, rows, np.inf).min(axis=1)
    is_whole = least > peaks / 10**MOST_DECADES
    # At twice as many decades below its peak, a power law is twice as wide, but a lognormal only
    # 1.4 times. POWER_LAW_RATIO lies between those.
    near, far = ((rows > peaks[:, None] / 10**k).sum(axis=1) for k in (DECADES, 2 * DECADES))
    depths = np.where(on_log_axis & (far > POWER_LAW_RATIO * near), MOST_DECADES, DECADES)
    floor = np.where(is_whole, least, peaks / 10.0**depths).min()
    return float(max(floor, peaks.max() * LOWEST_FLOOR))


def axis_scale(result: xr.Dataset, axis: str, log: LogNames) -> str:
    """Logarithmic if named, or if its cells grow tenfold, as a geometric axis's do."""
    if log is not None and not log:  # log=False
        return "linear"
    if log and axis in log:
        return "log"
    lower, upper = cell_ends(result, axis)
    widths = upper - lower
    is_positive = lower[0] > LEAST_FIRST_EDGE * widths[0]
    return "log" if is_positive and widths[-1] > GEOMETRIC_GROWTH * widths[0] else "linear"


def cell_edges(result: xr.Dataset, axis: str, scale: str) -> np.ndarray:
    lower, upper = cell_ends(result, axis)
    edges = np.append(lower, upper[-1]) if lower[0] <= lower[-1] else np.append(upper, lower[-1])
    if scale == "log":  # which has no place for an edge at zero
        least = edges[edges > ROUND_OFF * abs(upper - lower).min()].min()
        return np.maximum(edges, least if edges.min() == least else least / ZERO_EDGE_DIVISOR)
    return edges


def axis_limits(
    edges: np.ndarray, visible: Sequence[np.ndarray], scale: str
) -> tuple[float, float]:
    """The whole axis, or if much of it stays empty, the part with the visible cells."""
    cells = np.flatnonzero(np.any(visible, axis=0))
    if cells.size:
        margin = max(LEAST_MARGIN_CELLS, (cells[-1] - cells[0]) // MARGIN_DIVISOR)
        part = edges[max(cells[0] - margin, 0) : cells[-1] + margin + 2]
        measure = np.log if scale == "log" else np.asarray
        if 0 < np.ptp(measure(part)) < CROP_SHARE * np.ptp(measure(edges)):
            edges = part
    return edges.min(), edges.max()


def values_scale(values: np.ndarray, name: str, log: LogNames, on_log_axis: bool = False) -> str:
    """For a curve: logarithmic if a linear scale would flatten most of it."""
    values = values[np.isfinite(values)]
    if log is not None or not values.size:
        return "log" if log and name in log and (values > 0).any() else "linear"
    is_flattened = on_log_axis or np.median(values) < CURVE_MEDIAN * values.max()
    as_good_as_zero = NEGLIGIBLE * min(abs(values.max()), 1)
    is_wide = as_good_as_zero < values.min() < values.max() / CURVE_RANGE
    return "log" if is_flattened and is_wide else "linear"


def parameter_scale(values: xr.DataArray, log: LogNames) -> str:
    """Logarithmic if named, or if the values are spaced more by ratios than by steps."""
    low, high = float(values.min()), float(values.max())
    if log is not None and (not log or values.name in log):
        return "log" if log and low > 0 else "linear"
    is_wide = 0 < PARAMETER_RANGE * low < high
    return "log" if is_wide and np.median(values) < PARAMETER_MEDIAN * high else "linear"


def line_colors(low: float, high: float, scale: str = "linear") -> Any:
    from matplotlib import cm, colormaps, colors

    norm = colors.LogNorm if scale == "log" else colors.Normalize
    shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0, LINE_COLOR_END, 256)))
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
    if min(-low, high) > DIVERGING_SHARE * max(-low, high):
        return {"norm": colors.Normalize(min(low, -high), max(-low, high)), "cmap": "RdBu_r"}
    if high - low <= ROUND_OFF * abs(high):  # or round-off would span all the colours
        high = max(high, 0) if low != 0 else 1
        low = min(low, 0)
    return {"norm": colors.Normalize(low, high), "cmap": "viridis"}
