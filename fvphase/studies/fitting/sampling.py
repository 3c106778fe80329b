"""Counts weighed as counts: the variance of each is what the model expects there.

Least squares with these weights, renewed until they settle, maximises the multinomial likelihood.
"""

import numpy as np

from fvphase.studies.fitting.trials import Trials

# Of the mean count. A stray individual where the model expects none must not decide the fit,
# and still less the dispersion.
WEIGHT_FLOOR, DISPERSION_FLOOR = 1e-5, 0.2
SIGNIFICANT = 0.01


def weights(trials: Trials, predicted: np.ndarray) -> np.ndarray:
    """Each value's weight within its variable."""
    result = np.ones(predicted.size)
    for k, each in enumerate(trials.variables):
        if each.is_sample:
            part = trials.variable == k
            relative = np.maximum(predicted[part], 0) / trials.measured[part].mean()
            result[part] = (relative + WEIGHT_FLOOR) ** -0.5
    return result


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
    spent = trials.variables[variable].data.sizes["t"] + len(trials.names)
    shares = expected / divisor  # what each count adds to the scatter, on average
    freedom = max(shares.sum() - spent * shares @ shares / max(shares.sum(), 1), 1)
    is_whole = np.allclose(seen, seen.round(), 1e-9, 1e-6) and seen.max() >= 1
    return 1.0 if is_whole and chdtrc(freedom, scatter) > SIGNIFICANT else float(scatter / freedom)
