"""Standard errors of a least-squares fit, and what they say about its parameters."""

import itertools
from dataclasses import dataclass

import numpy as np

CONFOUNDED = 0.99  # a correlation between two estimates


@dataclass(frozen=True)
class Errors:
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
) -> Errors:
    """Carry the residuals' scatter through the linearised fit.

    `variable` numbers each residual's variable, which has one variance. Where `pointwise` is set,
    each residual stands for its own: a histogram is far noisier at its peak than in its tails.
    `known` holds the variances that need no estimate, and NaN elsewhere.
    `precision` is the relative accuracy of the Jacobian, below which a direction counts as unseen.
    """
    lengths = np.array([np.hypot.reduce(np.abs(column)) for column in jacobian.T])
    idle = lengths == 0
    lengths[idle] = 1
    left, singular, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
    seen = singular > precision
    unseen = np.linalg.norm(right[~seen], axis=0) > 30 * min(precision, 1e-2)

    slack = np.maximum(1 - (left[:, seen] ** 2).sum(axis=1), 0)
    freedom = np.bincount(variable, slack)
    pooled = residuals @ residuals / max(freedom.sum(), 1)
    own = np.bincount(variable, residuals**2) / np.maximum(freedom, 1)
    noise = np.where(freedom >= 1, own, pooled)
    variance = np.where(pointwise, residuals**2 / np.maximum(slack, 1e-2), noise[variable])
    variance = np.where(np.isnan(known), variance, known)
    response = (right[seen].T / singular[seen]) @ left[:, seen].T
    stderr = np.where(unseen, np.inf, np.sqrt(response**2 @ variance) / lengths)

    doubts = []
    if idle.any():
        doubts.append(
            f"The observations do not change with {_listed(names, idle)} near here. "
            "Observe something that does, or start from another value."
        )
    if (tied := unseen & ~idle).any():
        doubts.append(
            f"The parameters {_listed(names, tied)} cannot be told apart: only a combination of "
            "them affects the observations. Fix one, or observe something that separates them."
        )
    if freedom.sum() < 0.5:
        stderr[:] = np.inf
        doubts.append("The errors are unknown, with no more observations than parameters.")
    else:
        doubts += _confounded(names, response, np.isfinite(stderr), stderr > np.abs(values) / 2)
    return Errors(stderr, np.sqrt(noise), freedom, doubts)


def _confounded(
    names: list[str], response: np.ndarray, known: np.ndarray, loose: np.ndarray
) -> list[str]:
    """Pairs that the noise lets trade against each other, until one is hardly known."""
    doubts = []
    for i, j in itertools.combinations(np.flatnonzero(known), 2):
        correlation = response[i] @ response[j] / np.linalg.norm(response[[i, j]], axis=1).prod()
        if abs(correlation) > CONFOUNDED and (loose[i] or loose[j]):
            doubts.append(
                f"The parameters {names[i]!r} and {names[j]!r} cannot be told apart at this level "
                f"of noise: their correlation is {correlation:.4f}. Fix one, or observe more."
            )
    return doubts


def _listed(names: list[str], chosen: np.ndarray) -> str:
    *most, last = map(repr, itertools.compress(names, chosen))
    return f"{', '.join(most)} and {last}" if most else last
