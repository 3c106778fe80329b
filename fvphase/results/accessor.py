"""`result.fv`: statistics and plots of any result, fresh or reopened."""

import os
from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError
from fvphase.results.plots.animation import animate_result
from fvphase.results.plots.result import plot_result
from fvphase.results.plots.selection import Log
from fvphase.results.plots.verification import is_verification, plot_verification
from fvphase.results.statistics import marginals, positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("fv")
class Accessor:
    """Each statistic keeps the dimensions that are not axes: time and swept parameters.

    For a model with `densities` it also has the dimension `density`, of those that were kept.

    A periodic axis is cut where the spread is least. Its mean and quantiles lie within the axis,
    and the quantiles count upward from the cut.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def marginal(self, *axes: str) -> xr.DataArray:
        """The density along some axes: u integrated over all the others.

        Args:
            *axes: The axes to keep.

        Examples:
            >>> from fvphase_models.unlimited import problem
            >>> fv.solve(problem).fv.marginal("n").dims
            ('t', 'n')
        """
        return marginals.marginal(self._result, axes)

    def mean(self, axis: str) -> xr.DataArray:
        """The mean position, with each cell's count at its centre.

        Args:
            axis: The axis's name.

        Examples:
            >>> level = fv.Problem(fv.Model(), fv.Grid(x=fv.Axis(0, 4, 4)), initial=1, times=[0, 1])
            >>> fv.solve(level).fv.mean("x").values
            array([2., 2.])
        """
        return positions.mean(self._result, axis)

    def std(self, axis: str) -> xr.DataArray:
        """The standard deviation, with each cell's count at its centre.

        Args:
            axis: The axis's name.

        Examples:
            >>> level = fv.Problem(fv.Model(), fv.Grid(x=fv.Axis(0, 4, 2)), initial=1, times=[0, 1])
            >>> fv.solve(level).fv.std("x").values
            array([1., 1.])
        """
        return positions.std(self._result, axis)

    def quantile(self, axis: str, q: ArrayLike) -> xr.DataArray:
        """The position below which a fraction of the count lies, spread evenly over each cell.

        Args:
            axis: The axis's name.
            q: The fraction. A list of them adds the dimension `quantile`.

        Examples:
            >>> level = fv.Problem(fv.Model(), fv.Grid(x=fv.Axis(0, 4, 4)), initial=1, times=[0, 1])
            >>> fv.solve(level).fv.quantile("x", 0.25).values
            array([1., 1.])
        """
        return positions.quantile(self._result, axis, q)

    def plot(self, *axes: str, log: Log = None, times: ArrayLike | None = None) -> "Figure":
        """Draw each density at a few times, and under them the curves that change.

        The picture leaves out ends of an axis that stay empty, and cuts off a spike that would
        flatten the rest. A report from `verify` is drawn as error against cells.

        Args:
            axes: The one or two axes to show, by default the first two. The densities are
                integrated over the others.
            log: The axes, densities or curves to draw on a logarithmic scale: a name or a list.
                Other densities and curves are then linear, and with `False` so is a geometric
                axis. By default, what spans many decades is logarithmic.
            times: The times at which to draw the densities. Each gets the nearest output.

        Returns:
            A matplotlib `Figure`. A notebook displays it, `.savefig(path)` saves it and `.show()`
            opens a window.

        Examples:
            >>> import fvphase as fv
            >>> from fvphase_models.competition import problem
            >>> figure = fv.solve(problem).fv.plot("n", log=["u", "c"], times=[0, 0.03])
            >>> figure.axes[0].get_yscale()
            'log'
        """
        if not is_verification(self._result):
            return plot_result(self._result, axes, log, times)
        if axes or log is not None or times is not None:
            raise ModelError("A report has one picture. Call plot() without arguments.")
        return plot_verification(self._result)

    def animate(
        self,
        path: str | os.PathLike[str],
        *axes: str,
        log: Log = None,
        times: ArrayLike | None = None,
    ) -> None:
        """Write a GIF of the densities, with a frame for each output.

        Args:
            path: The file to write. Its name ends in `.gif`.
            axes: As in `plot`.
            log: As in `plot`.
            times: The times of the frames. By default all outputs, or 120 spread over them.

        Examples:
            >>> import pathlib, tempfile
            >>> import fvphase as fv
            >>> from fvphase_models.competition import problem
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     fv.solve(problem).fv.animate(pathlib.Path(folder, "sizes.gif"), "n")
        """
        animate_result(self._result, path, axes, log, times)
