"""A periodic axis is a circle. Its statistics are those of a line, once the circle is cut."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from fvphase.results.dataset import PERIODIC_ENDS
from fvphase.results.fingerprint import FINGERPRINT, was_periodic, was_probed_on
from fvphase.results.statistics.marginals import cell_ends

# A cut is used only if it lowers the variance by more than round-off, in periods squared.
LEAST_GAIN = 1e-12
END_TOLERANCE = 1e-6  # of the period, for cells that should lie within the axis's stored ends


class Circle(NamedTuple):
    start: float
    period: float
    certain: bool = True  # if False, the period is only known to be at least this

    def turns(self, centers: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Whether each cell moves up by one period, for the least variance along the last axis.

        `centers` increase. Moving the cells below a cut, which hold the share P of the count,
        adds P (1 − P) + 2 Σ p (x − mean) to the variance, in units of the period.
        """
        x = (centers - self.start) / self.period
        weights = np.abs(shares)
        weights /= weights.sum(axis=-1, keepdims=True)
        offsets = x - (weights * x).sum(axis=-1, keepdims=True)
        moved = np.cumsum(weights, axis=-1)
        added = moved * (1 - moved) + 2 * np.cumsum(weights * offsets, axis=-1)
        least = added.min(axis=-1, keepdims=True)
        # The first of equal cuts, so that round-off does not choose between them.
        last = np.argmax(added <= least + LEAST_GAIN, axis=-1, keepdims=True)
        return (np.arange(x.size) <= last) & (least < -LEAST_GAIN)

    def wrap(self, positions: np.ndarray) -> np.ndarray:
        turns = (positions - self.start) / self.period
        return positions - self.period * np.where((turns < 0) | (turns > 1), np.floor(turns), 0)


def circle_of(result: xr.Dataset, axis: str) -> Circle | None:
    """The circle that the axis's cells lie on, even if they are only some of its cells."""
    if not result.sizes[axis]:
        return None
    lower, upper = (np.sort(ends) for ends in cell_ends(result, axis))
    spanned = Circle(lower[0], upper[-1] - lower[0])
    if PERIODIC_ENDS in result[axis].attrs:
        start, end = result[axis].attrs[PERIODIC_ENDS]
        tolerance = END_TOLERANCE * (end - start)
        is_within = start - tolerance < lower[0] and upper[-1] < end + tolerance
        # If the user has shifted the coordinate, the attribute no longer applies.
        return Circle(start, end - start) if is_within else spanned
    # Results of fvphase 0.1.0 record a periodic axis only in their fingerprint.
    if FINGERPRINT in result.attrs and was_periodic(result.attrs[FINGERPRINT], axis):
        edges = np.append(lower, upper[-1])
        return spanned._replace(certain=was_probed_on(result.attrs[FINGERPRINT], axis, edges))
    return None
