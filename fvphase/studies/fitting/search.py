"""The search for the least sum of squares, on top of SciPy's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fvphase.studies.fitting import sampling
from fvphase.studies.fitting.errors import Errors, estimate_errors
from fvphase.studies.fitting.trials import Trials

NO_SLOPE = "The search had no slope to follow. Start from values that come nearer to the data."
MOST_ROUNDS = 6
MOST_STEPS_PER_PARAMETER = 60
LEAST_FREEDOM = 5  # to estimate one variable's noise well enough to weigh it by


@dataclass(frozen=True)
class Best:
    values: np.ndarray
    predicted: np.ndarray
    errors: Errors
    failure: str | None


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
    start, reach = trials.start, 2 * np.abs(trials.start) + (trials.start == 0)
    lower = np.where(np.isfinite(trials.lower), trials.lower, start - reach)
    upper = np.where(np.isfinite(trials.upper), trials.upper, start + reach)
    for fraction in (0.01, 0.5, 0.95):
        yield from (
            start + fraction * (goal - start) for goal in ((lower + upper) / 2, lower, upper)
        )


def search(trials: Trials) -> Best:
    """The best values near the start, or near a better point if the start lies on a plateau."""
    best = _settle(trials, _usable_start(trials))
    if best.failure == NO_SLOPE:
        elsewhere = min([best.values, *_other_starts(trials)], key=trials.misfit)
        if elsewhere is not best.values:
            return _settle(trials, elsewhere)
    return best


def _settle(trials: Trials, values: np.ndarray) -> Best:
    """Minimise, and again if that has shown the parameters' scales or the weights to be wrong."""
    weights = np.ones(trials.scales.size)
    pointwise = np.array([bool(each.binning) for each in trials.variables])[trials.variable]
    for _ in range(MOST_ROUNDS):
        rows = weights[trials.variable]
        values, predicted, derivatives, scales, converged = _minimise(trials, values, rows)
        residuals = rows * sampling.misfits(trials, predicted)[0]
        rows = rows * sampling.weights(trials, predicted)
        jacobian = rows[:, None] * derivatives
        known = rows**2 * sampling.variances(trials, predicted)
        errors = estimate_errors(
            trials.names, values, jacobian, residuals, trials.variable, pointwise, known, trials.aim
        )
        # A variable counts in inverse proportion to its noise, down to the solver's own.
        correction = 1 / np.maximum(errors.noise, trials.aim**2 * 100 * weights)
        reweigh = (
            errors.freedom.min() >= LEAST_FREEDOM and correction.max() > 1.5 * correction.min()
        )
        rescale = np.any(np.abs(np.log10(_scales(trials) / scales)) > 2)
        if not converged or not (reweigh or rescale):
            break
        if reweigh:
            weights = weights * correction / (weights * correction).max()
    return Best(values, predicted, errors, _failure(trials, values, jacobian, residuals, converged))


def _scales(trials: Trials) -> np.ndarray:
    """The change in each parameter that would change the predictions by about their own size."""
    return np.minimum(trials.steps / trials.aim, trials.upper - trials.lower)


def _minimise(
    trials: Trials, start: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
    """The best values, their prediction and its Jacobian, the scales used, and if it ended."""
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
        predicted, derivatives = latest = first if np.all(x == 1) else linearised(unscaled(x))
        return (weights * sampling.misfits(trials, predicted)[1])[:, None] * derivatives * scales

    with np.errstate(all="ignore"):
        found = least_squares(
            residuals,
            np.ones(start.size),
            jacobian,
            bounds=(1 + (trials.lower - start) / scales, 1 + (trials.upper - start) / scales),
            ftol=1e-9,
            xtol=trials.aim**2 / 10,
            gtol=1e-15,
            max_nfev=MOST_STEPS_PER_PARAMETER * start.size,
        )
    return unscaled(found.x), *latest, scales, found.success


def _failure(
    trials: Trials, values: np.ndarray, jacobian: np.ndarray, residuals: np.ndarray, converged: bool
) -> str | None:
    if not converged:
        return "The search ran out of steps. Fit again from these values, or free fewer parameters."
    if np.abs(jacobian * _scales(trials)).max() <= trials.aim * np.abs(residuals).max():
        return NO_SLOPE
    # A search that presses against failing runs also takes ever shorter steps, and stops.
    newton = np.linalg.lstsq(jacobian * trials.steps, -residuals, rcond=trials.aim)[0]
    room = np.where(newton > 0, trials.upper - values, values - trials.lower) / trials.steps
    recent = trials.failed_runs and trials.failed_runs[-1] > trials.runs - 10 * values.size
    if recent and np.all(room > 1) and np.any(np.abs(newton) > 1):
        return (
            "The best values seem to lie where the model cannot be run. The last such run said: "
            f"{trials.last_error}"
        )
    return None
