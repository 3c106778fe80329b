"""The classes that a rising list of numbers stands for, from how the numbers are spaced."""

import numpy as np

ROUNDING = 0.15  # of a step: what printing three digits can do to even spacing


def _unevenness(places: np.ndarray) -> float:
    steps = np.diff(places)
    return float(np.ptp(steps) / steps.mean())


def is_logarithmic(numbers: np.ndarray) -> bool:
    """Whether the numbers are more evenly spaced in their logarithm."""
    return (
        numbers.size > 2 and numbers[0] > 0 and _unevenness(np.log(numbers)) < _unevenness(numbers)
    )


def is_regular(numbers: np.ndarray) -> bool:
    """Whether they rise by one step or by one factor, but for rounding and a few left out."""
    steps = np.diff(numbers)
    if np.mean(steps < 1.001 * steps.min()) >= 0.7:
        return True
    return _unevenness(np.log(numbers) if is_logarithmic(numbers) else numbers) < ROUNDING / 3


def beyond(numbers: np.ndarray, logarithmic: bool) -> tuple[float, float]:
    """The numbers that would come before the first and after the last."""
    ends, inner = numbers[[0, -1]], numbers[[1, -2]]
    before, after = ends**2 / inner if logarithmic else 2 * ends - inner
    return before, after


def around_middles(middles: np.ndarray, logarithmic: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The lower and upper edges of classes with these middles, if the spacing shows them."""
    steps, unevenness = np.diff(middles), _unevenness(np.log(middles) if logarithmic else middles)
    if unevenness > ROUNDING / 3 and _is_on_lattice(middles):  # the empty classes are left out
        return middles - steps.min() / 2, middles + steps.min() / 2
    if unevenness < ROUNDING or (logarithmic and middles.size > 20 and unevenness < 3 * ROUNDING):
        return halfway(middles, logarithmic)
    # Each edge is the mirror image of the last, if one is known: between two equal classes, or 0.
    signs = (-1.0) ** np.arange(middles.size + 1)
    from_zero = signs * np.append(0, np.cumsum(2 * middles * signs[1:]))
    runs = np.flatnonzero(np.isclose(steps[1:], steps[:-1]))
    for k in [*runs[:1], None, 0]:
        shift = 0 if k is None else (middles[k] + steps[k] / 2 - from_zero[k + 1]) * signs[k + 1]
        edges = from_zero + shift * signs
        widths = np.diff(edges)
        turns = np.diff(
            np.sign([step for step in np.diff(widths) if abs(step) > 1e-9 * steps.min()])
        )
        if widths.min() > 0 and np.count_nonzero(turns) <= 1:  # a wrong start makes them zigzag
            return edges[:-1], edges[1:]
    return None


def halfway(middles: np.ndarray, logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    before, after = beyond(middles, logarithmic)
    around = np.array([before, *middles, after])
    edges = np.sqrt(around[1:] * around[:-1]) if logarithmic else (around[1:] + around[:-1]) / 2
    return edges[:-1], edges[1:]


def _is_on_lattice(numbers: np.ndarray) -> bool:
    multiples = np.diff(numbers) / np.diff(numbers).min()
    return bool(np.allclose(multiples, multiples.round(), 0, 1e-6) and np.median(multiples) < 2.1)


def decades(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each class's width in log₁₀. A sizer has so many to a decade, and prints them rounded."""
    widths = np.log10(upper / lower)
    to_a_decade = max(round(1 / widths.mean()), 1)
    drift = np.cumsum(widths - 1 / to_a_decade)
    three_digits = np.log10(1.005)
    return (
        np.full(widths.size, 1 / to_a_decade) if np.abs(drift).max() < 2 * three_digits else widths
    )
