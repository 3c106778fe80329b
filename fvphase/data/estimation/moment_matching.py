"""Removing the variance that smoothing adds, by exponential tilting.

The estimate is multiplied by the exponential of a quadratic. Of all distributions with the
sample's means and covariances, that gives the nearest in relative entropy, and it stays positive.
The quadratic's coefficients c minimise the convex function log Σ mass exp(c · m(x)) − c · target,
where m are the monomials of degree 1 and 2. Newton's method finds them, with a line search.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from fvphase.problem.averaging import along

# Newton's method is taken to have failed beyond these, as it does if the target is infeasible.
MOST_ITERATIONS = 25
MOST_HALVINGS = 20
TOLERANCE = 1e-9  # of the moments, in units of the sample's standard deviations
ESTIMATE_SHARE = 1e-4  # of the fallback target. It keeps that target strictly feasible.


def match_moments(
    mass: np.ndarray, edges: Mapping[int, np.ndarray], points: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """`mass` with the first and second moments of `points`, along the dimensions in `edges`."""
    if not edges:
        return mass
    centers, exact, binned = [], [], []
    for x, axis in zip(points, edges.values(), strict=True):
        mean = x @ shares
        span = np.ptp(x)  # dividing by it keeps the squares from overflowing
        deviation = span * np.sqrt(((x - mean) / span) ** 2 @ shares)
        centers.append(((axis[1:] + axis[:-1]) / 2 - mean) / deviation)
        exact.append((x - mean) / deviation)
        binned.append(centers[-1][np.searchsorted(axis[1:-1], x, side="right")])
    others = tuple(k for k in range(mass.ndim) if k not in edges)
    marginal = mass.sum(axis=others)
    units = np.eye(len(edges), dtype=int)
    pairs = itertools.combinations_with_replacement(units, 2)
    powers = np.array([*units, *(first + second for first, second in pairs)])
    of_sample, of_histogram = (
        np.array([_monomial(sample, power) @ shares for power in powers])
        for sample in (exact, binned)
    )
    # The sample's moments may be infeasible on these cells, as when it lies on a line. The
    # fallback is the moments of its histogram, mixed with a little of the estimate.
    of_estimate = _moments(marginal, centers)[tuple(powers.T)]
    of_mixture = (1 - ESTIMATE_SHARE) * of_histogram + ESTIMATE_SHARE * of_estimate
    for target in (of_sample, of_mixture):
        if (factor := _tilting_factor(marginal, centers, powers, target)) is not None:
            return mass * np.expand_dims(factor, others)
    return mass


def _moments(mass: np.ndarray, centers: list[np.ndarray]) -> np.ndarray:
    """The moments, indexed by the power of each coordinate, up to the fourth."""
    for x in centers:
        mass = np.tensordot(mass, np.vander(x, 5, increasing=True), (0, 0))
    return mass


def _tilting_factor(
    mass: np.ndarray, centers: list[np.ndarray], powers: np.ndarray, target: np.ndarray
) -> np.ndarray | None:
    """What to multiply each cell by, or None if nothing gives the target moments."""
    coordinates = [along(x, k, mass.ndim) for k, x in enumerate(centers)]

    def tilt(coefficients: np.ndarray) -> tuple[np.ndarray, float]:
        terms = (
            c * _monomial(coordinates, power) for c, power in zip(coefficients, powers, strict=True)
        )
        exponent = np.where(mass > 0, sum(terms), -np.inf)
        factor = np.exp(exponent - exponent.max())
        total = np.vdot(mass, factor)
        return factor / total, exponent.max() + np.log(total) - coefficients @ target

    coefficients = np.zeros(len(powers))
    factor, objective = tilt(coefficients)
    for _ in range(MOST_ITERATIONS):
        moments = _moments(mass * factor, centers)
        means = moments[tuple(powers.T)]
        if np.abs(means - target).max() < TOLERANCE:
            return factor
        hessian = moments[tuple((powers[:, None] + powers).T)] - np.outer(means, means)
        step = np.linalg.lstsq(hessian, target - means)[0]
        for _ in range(MOST_HALVINGS):
            factor, new_objective = tilt(coefficients + step)
            if new_objective < objective + TOLERANCE:
                break
            step /= 2
        coefficients = coefficients + step
        objective = new_objective
        # For a feasible target, the objective is never below the logarithm of the least mass.
        if objective < np.log(mass[mass > 0].min()):
            break
    return None


def _monomial(coordinates: list[np.ndarray], powers: np.ndarray) -> np.ndarray:
    first, *rest = (x**power for x, power in zip(coordinates, powers, strict=True) if power)
    return first * rest[0] if rest else first
