"""Residuals and variances for sampled counts, whose variance equals their expected value.

Minimising the sum of the squared deviance residuals maximises the multinomial likelihood.
"""

from collections.abc import Iterator

import numpy as np

from fvphase.data.samples import METHOD
from fvphase.studies.fitting.trials import Trials

# These shares of the mean count are added to the expected counts. Without them, one individual
# where the model expects none would dominate the likelihood and Pearson's statistic.
LIKELIHOOD_FLOOR = 1e-5
DISPERSION_FLOOR = 0.2
SIGNIFICANCE_LEVEL = 0.01  # of the χ² test for overdispersion
# For a smaller relative difference the deviance loses its digits to cancellation, and Pearson's
# residual is used, which is its limit.
LEAST_DIFFERENCE = 1e-4
# Counts this close to whole numbers are whole: they have been through a density and back.
WHOLE_RTOL = 1e-9
WHOLE_ATOL = 1e-6


def misfits(trials: Trials, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's residual, and its derivative by the prediction."""
    residuals = predicted - trials.measured
    slopes = weights(trials, predicted)
    for part, counted, expected in _samples(trials, predicted):
        residuals[part] = (expected - counted) * slopes[part]
        apart = np.abs(expected - counted) > LEAST_DIFFERENCE * expected
        counted, expected, part = counted[apart], expected[apart], part[apart]
        deviance = expected - counted + counted * np.log(counted / expected)
        residuals[part] = np.sign(expected - counted) * np.sqrt(2 * deviance)
        slopes[part] = (1 - counted / expected) / residuals[part]
    return residuals, slopes


def weights(trials: Trials, predicted: np.ndarray) -> np.ndarray:
    """Each value's weight within its variable."""
    result = np.ones(predicted.size)
    for part, _, expected in _samples(trials, predicted):
        result[part] = expected**-0.5
    return result


def _samples(trials: Trials, predicted: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each sampled variable: its indices, and its counts and expectations plus the floor."""
    for k, each in enumerate(trials.variables):
        if each.is_sample:
            part = np.flatnonzero(trials.variable == k)
            floor = LIKELIHOOD_FLOOR * trials.measured[part].mean()
            yield part, trials.measured[part] + floor, np.maximum(predicted[part], 0) + floor


def variances(trials: Trials, predicted: np.ndarray) -> np.ndarray:
    """The variance of each sampled value, and NaN for the other values."""
    result = np.full(predicted.size, np.nan)
    for k, each in enumerate(trials.variables):
        if each.is_sample:
            part = trials.variable == k
            spread = dispersion(trials, predicted, k)
            result[part] = spread * np.maximum(predicted[part], 0) / trials.scales[k]
    return result


def dispersion(trials: Trials, predicted: np.ndarray, variable: int) -> float:
    """A count's variance over its mean, by Pearson's statistic.

    For whole numbers it is taken as 1, unless the χ² test shows them to be overdispersed, as when
    individuals are caught in groups.
    """
    from scipy.special import chdtrc

    part = trials.variable == variable
    scale = trials.scales[variable]
    counted = scale * trials.measured[part]
    expected = scale * np.maximum(predicted[part], 0)
    divisor = expected + DISPERSION_FLOOR * counted.mean()
    pearson = np.sum((counted - expected) ** 2 / divisor)
    observed = trials.variables[variable]
    constraints = observed.data.sizes["t"] + len(trials.names)  # totals and parameters
    shares = expected / divisor  # what each count adds to the statistic, on average
    freedom = max(shares.sum() - constraints * shares @ shares / max(shares.sum(), 1), 1)
    # A kernel estimate is as uncertain as its sample, but only its total is still a whole number.
    is_smoothed = observed.data.attrs.get(METHOD) == "kde"
    counts = counted.sum(keepdims=True) if is_smoothed else counted
    is_whole = np.allclose(counts, counts.round(), WHOLE_RTOL, WHOLE_ATOL) and counts.max() >= 1
    if is_whole and chdtrc(freedom, pearson) > SIGNIFICANCE_LEVEL:
        return 1.0
    return float(pearson / freedom)
