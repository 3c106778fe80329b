"""The classes that a rising list of numbers stands for, from how the numbers are spaced."""

import numpy as np

# Bounds on `_unevenness`. Rounding to three digits makes even spacing look uneven.
ROUNDED = 0.15
NEARLY_EVEN = ROUNDED / 3
# A long geometric series has small steps, which rounding disturbs more.
LONG_SERIES = 20
ROUNDED_LONG_SERIES = 3 * ROUNDED
# Numbers are also regular if this share of their steps is within SAME_STEP of the smallest.
REGULAR_SHARE = 0.7
SAME_STEP = 1.001
# On a lattice, steps are whole multiples of the smallest, and at least half are 1 or 2 times it.
LATTICE_TOLERANCE = 1e-6
LATTICE_MEDIAN_LIMIT = 2.1
ROUND_OFF = 1e-9  # widths that differ by less than this fraction of a step are equal
THREE_DIGITS = np.log10(1.005)  # the most that rounding to three digits changes a logarithm


def _unevenness(numbers: np.ndarray) -> float:
    """The range of the steps between the numbers, relative to the mean step."""
    steps = np.diff(numbers)
    return float(np.ptp(steps) / steps.mean())


def is_logarithmic(numbers: np.ndarray) -> bool:
    """Whether the numbers are more evenly spaced in their logarithm."""
    return (
        numbers.size > 2 and numbers[0] > 0 and _unevenness(np.log(numbers)) < _unevenness(numbers)
    )


def is_regular(numbers: np.ndarray) -> bool:
    """Whether they rise by one step or by one factor, but for rounding and a few left out."""
    steps = np.diff(numbers)
    if np.mean(steps < SAME_STEP * steps.min()) >= REGULAR_SHARE:
        return True
    return _unevenness(np.log(numbers) if is_logarithmic(numbers) else numbers) < NEARLY_EVEN


def beyond(numbers: np.ndarray, logarithmic: bool) -> tuple[float, float]:
    """The numbers that would come before the first and after the last."""
    ends, inner = numbers[[0, -1]], numbers[[1, -2]]
    before, after = ends**2 / inner if logarithmic else 2 * ends - inner
    return before, after


def around_middles(middles: np.ndarray, logarithmic: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The lower and upper edges of classes with these middles, if the spacing shows them."""
    steps = np.diff(middles)
    unevenness = _unevenness(np.log(middles) if logarithmic else middles)
    if unevenness > NEARLY_EVEN and _is_on_lattice(middles):  # the empty classes are left out
        return middles - steps.min() / 2, middles + steps.min() / 2
    is_long_series = logarithmic and middles.size > LONG_SERIES
    if unevenness < (ROUNDED_LONG_SERIES if is_long_series else ROUNDED):
        return halfway(middles, logarithmic)
    return _by_reflection(middles)


def _by_reflection(middles: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Edges from the recurrence edge[k + 1] = 2 middle[k] − edge[k], which needs one known edge.

    Three are tried: halfway between the first two equal classes, a first edge of 0, and halfway
    between the first two middles. A wrong choice makes the widths alternate, and is rejected.
    """
    steps = np.diff(middles)
    signs = (-1.0) ** np.arange(middles.size + 1)
    from_zero = signs * np.append(0, np.cumsum(2 * middles * signs[1:]))

    def with_halfway_edge_after(k: int) -> np.ndarray:
        shift = (middles[k] + steps[k] / 2 - from_zero[k + 1]) * signs[k + 1]
        return from_zero + shift * signs

    candidates = [from_zero + 0.0, with_halfway_edge_after(0)]  # adding 0 turns −0 into 0
    equal_steps = np.flatnonzero(np.isclose(steps[1:], steps[:-1]))
    if equal_steps.size:
        candidates.insert(0, with_halfway_edge_after(equal_steps[0]))
    for edges in candidates:
        widths = np.diff(edges)
        changes = np.diff(widths)
        changes = changes[np.abs(changes) > ROUND_OFF * steps.min()]
        reversals = np.count_nonzero(np.diff(np.sign(changes)))
        if widths.min() > 0 and reversals <= 1:
            return edges[:-1], edges[1:]
    return None


def halfway(middles: np.ndarray, logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper edges that lie halfway between the middles."""
    before, after = beyond(middles, logarithmic)
    around = np.array([before, *middles, after])
    edges = np.sqrt(around[1:] * around[:-1]) if logarithmic else (around[1:] + around[:-1]) / 2
    return edges[:-1], edges[1:]


def _is_on_lattice(numbers: np.ndarray) -> bool:
    multiples = np.diff(numbers) / np.diff(numbers).min()
    are_whole = np.allclose(multiples, multiples.round(), rtol=0, atol=LATTICE_TOLERANCE)
    return bool(are_whole and np.median(multiples) < LATTICE_MEDIAN_LIMIT)


def decades(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each class's width in log₁₀.

    A particle sizer has a whole number of equal classes in each decade, but prints their edges
    rounded. If rounding explains the differences between the widths, the exact width is used.
    """
    widths = np.log10(upper / lower)
    per_decade = max(round(1 / widths.mean()), 1)
    drift = np.cumsum(widths - 1 / per_decade)
    if np.abs(drift).max() < 2 * THREE_DIGITS:  # the rounding of two edges
        return np.full(widths.size, 1 / per_decade)
    return widths
