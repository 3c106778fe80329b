"""Standard errors of a least-squares fit, and what they say about its parameters."""

import itertools
from dataclasses import dataclass

import numpy as np

CONFOUNDED = 0.99  # estimates that are correlated more strongly get a warning
# A parameter is unidentifiable if its component in the Jacobian's null space exceeds the
# Jacobian's relative error by NULL_SPACE_MARGIN. That error is capped so that the threshold stays
# well below 1, the largest possible component.
NULL_SPACE_MARGIN = 30
WORST_PRECISION = 1e-2
LEAST_UNEXPLAINED = (
    1e-2  # bounds 1 − leverage from below, where a squared residual is divided by it
)


@dataclass(frozen=True)
class Uncertainty:
    stderr: np.ndarray
    noise: np.ndarray  # each variable's standard deviation about the fit
    freedom: np.ndarray  # each variable's share of the degrees of freedom
    doubts: list[str]


def estimate_errors(
    names: list[str],
    values: np.ndarray,
    jacobian: np.ndarray,
    residuals: np.ndarray,
    variable: np.ndarray,
    pointwise: np.ndarray,
    known: np.ndarray,
    precision: float,
) -> Uncertainty:
    """Propagate the variances of the residuals through the pseudoinverse of the Jacobian.

    `variable` gives each residual's variable, whose residuals share one estimated variance. Where
    `pointwise` is set, each residual has its own variance r² / (1 − leverage) instead, because a
    histogram is far noisier at its peak than in its tails. `known` holds the variances that need
    no estimate, and NaN elsewhere. `precision` is the relative accuracy of the Jacobian: once its
    columns are normalised, smaller singular values count as zero.
    """
    norms = np.array([np.hypot.reduce(np.abs(column)) for column in jacobian.T])
    has_no_effect = norms == 0
    norms[has_no_effect] = 1
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    is_resolved = singular > precision
    null_threshold = NULL_SPACE_MARGIN * min(precision, WORST_PRECISION)
    is_unidentifiable = np.linalg.norm(right[~is_resolved], axis=0) > null_threshold

    leverage = (left[:, is_resolved] ** 2).sum(axis=1)
    unexplained = np.maximum(1 - leverage, 0)
    freedom = np.bincount(variable, unexplained)
    pooled = residuals @ residuals / max(freedom.sum(), 1)
    own_variance = np.bincount(variable, residuals**2) / np.maximum(freedom, 1)
    noise = np.where(freedom >= 1, own_variance, pooled)
    pointwise_variance = residuals**2 / np.maximum(unexplained, LEAST_UNEXPLAINED)
    variance = np.where(pointwise, pointwise_variance, noise[variable])
    variance = np.where(np.isnan(known), variance, known)
    pseudoinverse = (right[is_resolved].T / singular[is_resolved]) @ left[:, is_resolved].T
    stderr = np.where(is_unidentifiable, np.inf, np.sqrt(pseudoinverse**2 @ variance) / norms)

    doubts = []
    if has_no_effect.any():
        doubts.append(
            f"The observations do not change with {_listed(names, has_no_effect)} near here. "
            "Observe something that does, or start from another value."
        )
    if (tied := is_unidentifiable & ~has_no_effect).any():
        doubts.append(
            f"The parameters {_listed(names, tied)} cannot be told apart: only a combination of "
            "them affects the observations. Fix one, or observe something that separates them."
        )
    if freedom.sum() < 0.5:  # a whole number, but for round-off
        stderr[:] = np.inf
        doubts.append("The errors are unknown, with no more observations than parameters.")
    else:
        doubts += _confounded(
            names, pseudoinverse, np.isfinite(stderr), stderr > np.abs(values) / 2
        )
    return Uncertainty(stderr, np.sqrt(noise), freedom, doubts)


def _confounded(
    names: list[str], pseudoinverse: np.ndarray, known: np.ndarray, is_uncertain: np.ndarray
) -> list[str]:
    """A warning for each strongly correlated pair of which at least one is poorly determined."""
    doubts = []
    for i, j in itertools.combinations(np.flatnonzero(known), 2):
        rows = pseudoinverse[[i, j]]
        correlation = rows[0] @ rows[1] / np.linalg.norm(rows, axis=1).prod()
        if abs(correlation) > CONFOUNDED and (is_uncertain[i] or is_uncertain[j]):
            doubts.append(
                f"The parameters {names[i]!r} and {names[j]!r} cannot be told apart at this level "
                f"of noise: their correlation is {correlation:.4f}. Fix one, or observe more."
            )
    return doubts


def _listed(names: list[str], chosen: np.ndarray) -> str:
    *most, last = map(repr, itertools.compress(names, chosen))
    return f"{', '.join(most)} and {last}" if most else last
