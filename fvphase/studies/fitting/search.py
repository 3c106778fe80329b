"""Iteratively reweighted least squares, around SciPy's trust-region reflective method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvphase.studies.fitting import sampling
from fvphase.studies.fitting.errors import Uncertainty, estimate_errors
from fvphase.studies.fitting.trials import Trials

NO_SLOPE = "The search had no slope to follow. Start from values that come nearer to the data."
# If the model's own values fail, points are tried at these fractions of the way to the bounds.
OTHER_START_FRACTIONS = (0.01, 0.5, 0.95)

# The minimisation is repeated, at most MOST_ROUNDS times in all, while the variables' weights are
# wrong by more than REWEIGHTING_RATIO, or a parameter's scale by more than RESCALING_DECADES.
MOST_ROUNDS = 6
REWEIGHTING_RATIO = 1.5
RESCALING_DECADES = 2
LEAST_FREEDOM = 5  # degrees of freedom needed to estimate a variable's noise, and so its weight
NOISE_FLOOR = 100  # times the solver's tolerance. It bounds the weight of data without noise.

# Tolerances of `least_squares`. The one on the gradient is absolute, and is as good as off, since
# small residuals would meet it early.
COST_TOLERANCE = 1e-9
STEP_TOLERANCE_DIVISOR = 10  # the tolerance on the step is the solver's, divided by this
GRADIENT_TOLERANCE = 1e-15
MOST_STEPS_PER_PARAMETER = 60
RECENT_RUNS_PER_PARAMETER = 10  # a failure among this many last runs may have stopped the search


@dataclass(frozen=True)
class Best:
    values: np.ndarray
    predicted: np.ndarray
    errors: Uncertainty
    failure: str | None


class _Minimum(NamedTuple):
    values: np.ndarray
    predicted: np.ndarray
    derivatives: np.ndarray  # of the prediction with respect to the parameters
    scales: np.ndarray  # of the parameters, as the search used them
    converged: bool


def _usable_start(trials: Trials) -> np.ndarray:
    """The model's values, or failing that the first point towards a bound that can be run."""
    if trials.predict(trials.start) is not None:
        return trials.start
    error = trials.last_error
    assert error is not None
    for values in _other_starts(trials):
        if trials.predict(values) is not None:
            return values
    error.add_note("The fit could run neither the model's own parameters, nor any tried instead.")
    raise error


def _other_starts(trials: Trials) -> Iterator[np.ndarray]:
    start = trials.start
    reach = np.where(start == 0, 1, 2 * np.abs(start))  # stands in for an infinite bound
    lower = np.where(np.isfinite(trials.lower), trials.lower, start - reach)
    upper = np.where(np.isfinite(trials.upper), trials.upper, start + reach)
    for fraction in OTHER_START_FRACTIONS:
        for goal in ((lower + upper) / 2, lower, upper):
            yield start + fraction * (goal - start)


def search(trials: Trials) -> Best:
    """The best values near the start, or near a better point if the start lies on a plateau."""
    best = _reweighted_minimum(trials, _usable_start(trials))
    if best.failure == NO_SLOPE:
        elsewhere = min([best.values, *_other_starts(trials)], key=trials.misfit)
        if elsewhere is not best.values:
            return _reweighted_minimum(trials, elsewhere)
    return best


def _reweighted_minimum(trials: Trials, values: np.ndarray) -> Best:
    """Minimise, and repeat while the parameters' scales or the variables' weights change much."""
    weights = np.ones(trials.scales.size)
    pointwise = np.array([bool(each.binning) for each in trials.variables])[trials.variable]
    for _ in range(MOST_ROUNDS):
        row_weights = weights[trials.variable]
        values, predicted, derivatives, scales, converged = _minimise(trials, values, row_weights)
        residuals = row_weights * sampling.misfits(trials, predicted)[0]
        row_weights = row_weights * sampling.weights(trials, predicted)
        jacobian = row_weights[:, None] * derivatives
        known = row_weights**2 * sampling.variances(trials, predicted)
        errors = estimate_errors(
            trials.names, values, jacobian, residuals, trials.variable, pointwise, known, trials.aim
        )
        # Each variable's weight should be inversely proportional to its noise.
        correction = 1 / np.maximum(errors.noise, trials.aim**2 * NOISE_FLOOR * weights)
        noise_is_known = errors.freedom.min() >= LEAST_FREEDOM
        reweigh = noise_is_known and correction.max() > REWEIGHTING_RATIO * correction.min()
        rescale = np.any(np.abs(np.log10(_scales(trials) / scales)) > RESCALING_DECADES)
        if not converged or not (reweigh or rescale):
            break
        if reweigh:
            weights = weights * correction / (weights * correction).max()
    failure = _failure(trials, values, jacobian, residuals, converged)
    return Best(values, predicted, errors, failure)


def _scales(trials: Trials) -> np.ndarray:
    """The change in each parameter that would change the predictions by about their own size."""
    return np.minimum(trials.steps / trials.aim, trials.upper - trials.lower)


def _minimise(trials: Trials, start: np.ndarray, weights: np.ndarray) -> _Minimum:
    from scipy.optimize import least_squares

    def linearised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        center = trials.predict(values)
        assert center is not None  # SciPy asks only at points that it has accepted
        return center, trials.jacobian(values, center)

    latest = first = linearised(start)
    scales = _scales(trials)

    # SciPy's first step and its tolerances are relative to |x|, so x is 1 at the start, never 0.
    def unscaled(x: np.ndarray) -> np.ndarray:
        return np.clip(start + (x - 1) * scales, trials.lower, trials.upper)

    def residuals(x: np.ndarray) -> np.ndarray:
        predicted = trials.predict(unscaled(x))
        return weights * (np.inf if predicted is None else sampling.misfits(trials, predicted)[0])

    def jacobian(x: np.ndarray) -> np.ndarray:
        nonlocal latest
        latest = first if np.all(x == 1) else linearised(unscaled(x))
        predicted, derivatives = latest
        _, slopes = sampling.misfits(trials, predicted)
        return (weights * slopes)[:, None] * derivatives * scales

    with np.errstate(all="ignore"):
        found = least_squares(
            residuals,
            np.ones(start.size),
            jacobian,
            bounds=(1 + (trials.lower - start) / scales, 1 + (trials.upper - start) / scales),
            ftol=COST_TOLERANCE,
            xtol=trials.aim**2 / STEP_TOLERANCE_DIVISOR,
            gtol=GRADIENT_TOLERANCE,
            max_nfev=MOST_STEPS_PER_PARAMETER * start.size,
        )
    return _Minimum(unscaled(found.x), *latest, scales, found.success)


def _failure(
    trials: Trials, values: np.ndarray, jacobian: np.ndarray, residuals: np.ndarray, converged: bool
) -> str | None:
    """Why the search failed, or None if it found a minimum."""
    if not converged:
        return "The search ran out of steps. Fit again from these values, or free fewer parameters."
    if np.abs(jacobian * _scales(trials)).max() <= trials.aim * np.abs(residuals).max():
        return NO_SLOPE
    # SciPy also reports convergence when failing runs have shrunk its steps. The Gauss–Newton step
    # is then still longer than a finite-difference step, which is the unit of length here.
    gauss_newton_step = np.linalg.lstsq(jacobian * trials.steps, -residuals, rcond=trials.aim)[0]
    room = (
        np.where(gauss_newton_step > 0, trials.upper - values, values - trials.lower) / trials.steps
    )
    recently = trials.runs - RECENT_RUNS_PER_PARAMETER * values.size
    has_failed = trials.failed_runs and trials.failed_runs[-1] > recently
    if has_failed and np.all(room > 1) and np.any(np.abs(gauss_newton_step) > 1):
        return (
            "The best values seem to lie where the model cannot be run. The last such run said: "
            f"{trials.last_error}"
        )
    return None
