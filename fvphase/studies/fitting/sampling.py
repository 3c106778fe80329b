"""Counts weighed as counts: the variance of each is what the model expects there.

The least sum of their squared deviance residuals is the greatest multinomial likelihood.
"""

from collections.abc import Iterator

import numpy as np

from fvphase.data.samples import METHOD
from fvphase.studies.fitting.trials import Trials

# Of the mean count. A stray individual where the model expects none must not decide the fit,
# and still less the dispersion.
LIKELIHOOD_FLOOR, DISPERSION_FLOOR = 1e-5, 0.2
SIGNIFICANT = 0.01


def misfits(trials: Trials, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's residual, and its derivative by the prediction."""
    residuals, slopes = predicted - trials.measured, weights(trials, predicted)
    for part, seen, expected in _samples(trials, predicted):
        residuals[part] = (expected - seen) * slopes[part]
        apart = np.abs(expected - seen) > 1e-4 * expected  # elsewhere the deviance is round-off
        seen, expected, part = seen[apart], expected[apart], part[apart]
        deviance = expected - seen + seen * np.log(seen / expected)
        residuals[part] = np.sign(expected - seen) * np.sqrt(2 * deviance)
        slopes[part] = (1 - seen / expected) / residuals[part]
    return residuals, slopes


def weights(trials: Trials, predicted: np.ndarray) -> np.ndarray:
    """Each value's weight within its variable."""
    result = np.ones(predicted.size)
    for part, _, expected in _samples(trials, predicted):
        result[part] = expected**-0.5
    return result


def _samples(trials: Trials, predicted: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each sampled variable: its indices, and its seen and expected values above the floor."""
    for k, each in enumerate(trials.variables):
        if each.is_sample:
            part = np.flatnonzero(trials.variable == k)
            floor = LIKELIHOOD_FLOOR * trials.measured[part].mean()
            yield part, trials.measured[part] + floor, np.maximum(predicted[part], 0) + floor


def variances(trials: Trials, predicted: np.ndarray) -> np.ndarray:
    """Those of the samples' values, and NaN for the others."""
    result = np.full(predicted.size, np.nan)
    for k, each in enumerate(trials.variables):
        if each.is_sample:
            part = trials.variable == k
            spread = dispersion(trials, predicted, k)
            result[part] = spread * np.maximum(predicted[part], 0) / trials.scales[k]
    return result


def dispersion(trials: Trials, predicted: np.ndarray, variable: int) -> float:
    """A count's variance over its mean, by Pearson's statistic.

    It is 1 for whole numbers, unless they scatter too much for that, as catches from shoals do.
    """
    from scipy.special import chdtrc

    part, scale = trials.variable == variable, trials.scales[variable]
    seen, expected = scale * trials.measured[part], scale * np.maximum(predicted[part], 0)
    divisor = expected + DISPERSION_FLOOR * seen.mean()
    scatter = np.sum((seen - expected) ** 2 / divisor)
    observed = trials.variables[variable]
    spent = observed.data.sizes["t"] + len(trials.names)
    shares = expected / divisor  # what each count adds to the scatter, on average
    freedom = max(shares.sum() - spent * shares @ shares / max(shares.sum(), 1), 1)
    # Smoothing hides the scatter of a sample, and takes away none of its uncertainty.
    is_smoothed = observed.data.attrs.get(METHOD) == "kde"
    counts = seen.sum(keepdims=True) if is_smoothed else seen
    is_whole = np.allclose(counts, counts.round(), 1e-9, 1e-6) and counts.max() >= 1
    return 1.0 if is_whole and chdtrc(freedom, scatter) > SIGNIFICANT else float(scatter / freedom)
