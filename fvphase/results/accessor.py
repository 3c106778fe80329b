"""`result.fv`: statistics and plots of any result, fresh or reopened."""

from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import ArrayLike

from fvphase.results.plots.result import plot_result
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
        """The density along these axes: u integrated over all the others."""
        return marginals.marginal(self._result, axes)

    def mean(self, axis: str) -> xr.DataArray:
        """The mean position along an axis, with each cell's count at its centre."""
        return positions.mean(self._result, axis)

    def std(self, axis: str) -> xr.DataArray:
        """The standard deviation along an axis, with each cell's count at its centre."""
        return positions.std(self._result, axis)

    def quantile(self, axis: str, q: ArrayLike) -> xr.DataArray:
        """The position below which the fraction `q` of the count lies.

        Each cell's count is spread evenly over it. A list of `q` adds the dimension `quantile`.
        """
        return positions.quantile(self._result, axis, q)

    def plot(self, *axes: str) -> "Figure":
        """Snapshots of each density, its distribution along the first axis, and the curves.

        `axes` are the one or two to show, by default the first two; u is integrated over the
        others. A report from `verify` is drawn as error against cells.
        """
        if is_verification(self._result):
            return plot_verification(self._result)
        return plot_result(self._result, axes)
