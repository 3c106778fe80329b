"""What a fit gives back, and its picture."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fvphase.results.plots.figures import label, new_figure, plain
from fvphase.studies.fitting.observed import Observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_IN_A_ROW = 3
PANEL_WIDTH = 4.5  # inches
PANEL_HEIGHT = 3.4
MOST_TIMES_DRAWN = 5


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The fitted `parameters` with their `stderr`, and the `result` of a run that uses them."""

    parameters: dict[str, float]
    stderr: dict[str, float]
    success: bool
    message: str
    result: xr.Dataset
    _comparisons: list[tuple[Observed, np.ndarray]]  # each variable's data, and the prediction

    def __repr__(self) -> str:
        width = max(map(len, self.parameters))
        lines = [
            f"  {name:<{width}} = {_with_error(value, self.stderr[name])}"
            for name, value in self.parameters.items()
        ]
        return "\n".join(["Fit, with standard errors:", *lines, self.message])

    def plot(self, **figure_options: Any) -> "Figure":
        """The data against the model: each curve, and a distribution along each of its axes."""
        panels = [
            (observed, predicted, axis)
            for observed, predicted in self._comparisons
            for axis in observed.data.dims[1:] or ("t",)
        ]
        columns = min(len(panels), PANELS_IN_A_ROW)
        rows = math.ceil(len(panels) / columns)
        size = (PANEL_WIDTH * columns, PANEL_HEIGHT * rows)
        figure = new_figure(**{"figsize": size, **figure_options})
        for number, (observed, predicted, axis) in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, number)
            if axis == "t":
                self._draw_curve(axes, observed, predicted)
            else:
                _draw_distribution(axes, observed.data, predicted, str(axis))
            axes.legend()
        return figure

    def _draw_curve(self, axes: "Axes", observed: Observed, predicted: np.ndarray) -> None:
        times = observed.data["t"]
        if observed.name in self.result:
            model = observed.taken_from(self.result)
        else:
            model = observed.data.copy(data=predicted).sortby("t")
        axes.plot(times, observed.data, "o", markersize=4, label="observed")
        axes.plot(model["t"], model, label="model")
        axes.set(xlabel="time", ylabel=plain(observed.label))


def _draw_distribution(axes: "Axes", data: xr.DataArray, predicted: np.ndarray, axis: str) -> None:
    def marginal(density: xr.DataArray) -> xr.DataArray:
        for other in set(density.dims) - {"t", axis}:
            density = (density * density[f"{other}_width"]).sum(str(other), min_count=1)
        return density

    measured, model = marginal(data), marginal(data.copy(data=predicted))
    times = np.unique(data["t"])
    chosen = np.unique(np.linspace(0, times.size - 1, MOST_TIMES_DRAWN).round().astype(int))
    for color, time in enumerate(times[chosen]):
        rows = data["t"].values == time
        axes.plot(data[axis], measured.values[rows].T, "o", markersize=3, color=f"C{color}")
        axes.plot(data[axis], model.values[rows][0], color=f"C{color}", label=f"t = {time:.4g}")
    name = "density" if data.name == "u" else f"density of {data.name}"
    axes.set(xlabel=label(data[axis]), ylabel=name, title="observed (dots) and model (lines)")


def _with_error(value: float, error: float) -> str:
    """The value to the second digit of its error, and to at least three of its own."""
    digits = 6
    if value and 0 < error < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:.{min(max(digits, 3), 10)}g} ± {error:.2g}"
