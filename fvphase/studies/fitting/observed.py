"""What was measured, and the same quantities taken from a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from fvphase.errors import DataError
from fvphase.problem.problem import Problem
from fvphase.results.densities import with_ledger_of

SAME_TIME = 1e-12  # of the largest time. It allows for the digits lost in a text file.


@dataclass(frozen=True)
class Observed:
    """One variable's measurements."""

    name: str
    data: xr.DataArray  # along t, and for a density along some of the axes; NaN in the gaps
    # For a density, by axis: the matrix from cells to observed bins, or the cells' widths to
    # integrate over the axis, or None if the bins are the cells.
    binning: Mapping[str, np.ndarray | None] = field(default_factory=dict)
    weight: np.ndarray | float = 1.0
    is_sample: bool = False  # the weighted values are counts, and only their shape is fitted
    ledger_of: str = "u"  # for a curve of the ledger: the density

    @property
    def label(self) -> str:
        return self.name if self.ledger_of == "u" else f"{self.name} of {self.ledger_of}"

    def taken_from(self, result: xr.Dataset) -> xr.DataArray:
        return with_ledger_of(result, self.ledger_of)[self.name]

    def predicted(self, result: xr.Dataset) -> np.ndarray:
        """The result's values, laid out like `data`."""
        values = self.taken_from(result).sel(t=self.data["t"].values, method="nearest").values
        for matrix in self.binning.values():
            values = np.moveaxis(values, 1, -1)
            if matrix is not None:
                values = values @ matrix
        return self._with_observed_totals(values) if self.is_sample else values

    def _with_observed_totals(self, values: np.ndarray) -> np.ndarray:
        """Scale the prediction at each time to the observed total."""
        measured = self.data.values
        bins = tuple(range(1, self.data.ndim))
        measured_total, predicted_total = (
            np.sum(each * self.weight, bins, where=~np.isnan(measured), keepdims=True)
            for each in (measured, values)
        )
        return measured_total * np.divide(
            values, predicted_total, out=np.zeros(values.shape), where=predicted_total > 0
        )

    def flat(self, values: np.ndarray) -> np.ndarray:
        """The weighted values at the places that were measured."""
        return (values * self.weight)[~np.isnan(self.data.values)]

    def laid_out(self, flat: np.ndarray) -> np.ndarray:
        """The inverse of `flat`."""
        values = self.data.values.copy()
        values[~np.isnan(values)] = flat
        return values / self.weight


def run_times(problem: Problem, variables: list[Observed], *others: np.ndarray) -> np.ndarray:
    """The start, the observed times and any others, with no two closer than round-off."""
    start = problem.times[0]
    times = np.unique(np.concatenate([*(each.data["t"].values for each in variables), *others]))
    times = np.concatenate([[start], times[times > start]])
    return times[np.diff(times, prepend=-np.inf) > SAME_TIME * np.abs(times).max()]


def check_not_early(times: np.ndarray, problem: Problem, place: str) -> None:
    start = problem.times[0]
    if times.min() < start - SAME_TIME * np.abs(times).max():
        raise DataError(
            f"{place}: t = {times.min():.15g} is before the problem's start, {start:.15g}. "
            "Start the problem earlier, or leave out the early observations."
        )
