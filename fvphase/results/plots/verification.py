"""The figure of a report from `verify`."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fvphase.results.plots.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLORS = {"passed": "C0", "inconclusive": "C1", "failed": "C3"}
ROUND_OFF = 1e-12  # a curve's error is not drawn if it falls to this


def is_verification(dataset: xr.Dataset) -> bool:
    return "reference" in dataset.attrs and {"error", "order", "cells"} <= set(dataset.variables)


def plot_verification(report: xr.Dataset) -> "Figure":
    """The error against the number of cells, with the order between each pair of levels."""
    cells, errors, orders = (np.atleast_1d(report[name]) for name in ("cells", "error", "order"))
    # A report that an earlier release saved has neither an outcome nor the errors of curves.
    outcome = report.attrs.get("outcome", "passed" if report["passed"] else "failed")
    figure = new_figure(figsize=(6.4, 5.2))
    panel = figure.subplots()
    measured = "the worst density" if "density_error" in report else "u"
    panel.plot(cells, errors, "o-", color=COLORS[outcome], label=measured)
    if "curve_error" in report:
        by_level = report["curve_error"].values.reshape(errors.size, -1)
        worst = by_level[0].argmax()
        if by_level[:, worst].min() > ROUND_OFF:
            name = plain(str(np.atleast_1d(report["curve"])[worst]))
            panel.plot(
                cells, by_level[:, worst], "s--", color="C7", label=f"{name}, the worst curve"
            )
            panel.legend()
    panel.set_xscale("log")
    # An error of zero has no place on a logarithmic scale.
    logarithmic = bool((errors > 0).any() and not (errors == 0).any())
    if logarithmic:
        panel.set_yscale("log")
    for level in np.flatnonzero(np.isfinite(orders[1:])) + 1:
        pair = slice(level - 1, level + 1)
        height = np.sqrt(errors[pair]).prod() if logarithmic else errors[pair].mean()
        middle = np.sqrt(cells[pair]).prod(), height
        panel.annotate(f"order {orders[level]:.2f}", middle, (6, 6), textcoords="offset points")
    panel.set_xticks(cells, [f"{count:,.0f}" for count in cells])
    panel.set_xticks([], minor=True)
    panel.set(xlabel="cells", ylabel=f"relative {report.attrs.get('norm', 'L1')} error")
    panel.grid(alpha=0.3)
    panel.set_title(plain(textwrap.fill(report.attrs["verdict"], 80)), fontsize="small")
    figure.suptitle(plain(f"{report.attrs['scheme']} against {report.reference}: {outcome}"))
    return figure
