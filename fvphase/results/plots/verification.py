"""The figure of a report from `verify`."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fvphase.results.plots.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def is_verification(dataset: xr.Dataset) -> bool:
    return "reference" in dataset.attrs and {"error", "order", "cells"} <= set(dataset.variables)


def plot_verification(report: xr.Dataset) -> "Figure":
    """The error against the number of cells, with the order between each pair of levels."""
    cells, errors, orders = (np.atleast_1d(report[name]) for name in ("cells", "error", "order"))
    figure = new_figure(figsize=(6.4, 4.8))
    panel = figure.subplots()
    panel.plot(cells, errors, "o-", color="C0" if report["passed"] else "C3")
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
    panel.set(xlabel="cells", ylabel="relative L1 error")
    panel.grid(alpha=0.3)
    panel.set_title(plain(textwrap.fill(report.attrs["verdict"], 80)), fontsize="small")
    outcome = "passed" if report["passed"] else "failed"
    figure.suptitle(plain(f"{report.attrs['scheme']} against {report.reference}: {outcome}"))
    return figure
