"""The edges of the classes that a table's labels stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvphase.data import spacing
from fvphase.data.labels import Label
from fvphase.errors import DataError, warn
from fvphase.problem.grid import Axis

SLACK = 1e-9


@dataclass(frozen=True)
class Classes:
    """In rising order, and perhaps with gaps between them. An open end is infinite."""

    lower: np.ndarray
    upper: np.ndarray
    places: list[str]  # of the labels, for messages
    # What each label states. The other edges are inferred, and may be moved to a grid's end.
    written: np.ndarray


def rising_order(labels: Sequence[Label]) -> np.ndarray:
    return np.lexsort(([each.upper for each in labels], [each.lower for each in labels]))


def find_classes(
    labels: Sequence[Label], places: list[str], at: str | None, logarithmic: bool
) -> Classes:
    """`labels` are in rising order. `at` says where in its class a plain number lies."""
    written = np.array([(each.lower, each.upper) for each in labels])
    lower, upper = written.T.copy()
    for k in np.flatnonzero((written[1:] == written[:-1]).all(axis=1)):
        raise DataError(
            f"{places[k + 1]} is a class that the table has already. Select the rows of one date "
            "or group, or give each a column of its own."
        )
    for k in np.flatnonzero([each.to_next for each in labels[:-1]]):
        upper[k] = lower[k + 1]
    plain = np.array([each.lower == each.upper for each in labels])
    if plain.all() and len(labels) == 1:
        raise DataError(f"{places[0]} alone does not show its width. Write it as in '10-15'.")
    step = min((each.step for each in labels if each.step), default=0.0)
    if plain.any():
        at = at or _likely_place(lower, upper, plain)
        _place_numbers(lower, upper, plain, at, logarithmic, places)
    _close_gaps(lower, upper, plain, step)
    if np.isnan(upper[0]):  # a pan holds what passes the finest sieve
        upper[0] = lower[1] if len(labels) > 1 else np.inf
    for k in np.flatnonzero(~(upper[:-1] - lower[1:] <= SLACK * np.abs(lower[1:]))):
        raise DataError(
            f"{places[k + 1]} overlaps the class before it, from {lower[k]:g} to {upper[k]:g}. "
            "Leave out a class that sums others up. For plain numbers, check at= (--at)."
        )
    upper[:-1] = np.where(np.isclose(upper[:-1], lower[1:], SLACK, 0), lower[1:], upper[:-1])
    return Classes(lower, upper, places, written)


def check_none_left_out(classes: Classes) -> None:
    """Among edges such as 10, 11, 12, 15, 16, one class is wide, or empty ones are not listed."""
    widths = classes.upper - classes.lower
    if np.any(classes.written[:, 0] != classes.written[:, 1]):
        return
    multiples = widths / widths.min()
    narrow = np.flatnonzero(np.isclose(multiples, 1))
    if np.allclose(multiples, multiples.round()) and 2 * narrow.size > widths.size:
        for k in np.setdiff1d(np.arange(narrow[0], narrow[-1]), narrow)[:1]:
            warn(
                f"{classes.places[k]} was taken as the class from {classes.lower[k]:g} to "
                f"{classes.upper[k]:g}, among classes {widths.min():g} wide. If empty classes "
                "were left out, list them with a count of 0."
            )


def _likely_place(lower: np.ndarray, upper: np.ndarray, plain: np.ndarray) -> str:
    """Beside "Pan", "3+" or "1-4", a number is a lower edge, unless the labels show otherwise."""
    numbers = lower[plain]
    if plain.all():
        return "middle"
    if lower[0] == -np.inf and upper[0] < numbers[0] and plain[1] and numbers.size > 1:
        whole_step = np.isclose(numbers[0] - upper[0], numbers[1] - numbers[0])
        return "lower" if whole_step else "middle"
    half_step = numbers.size > 1 and np.isclose(2 * (lower[-1] - numbers[-1]), np.diff(numbers)[-1])
    return "middle" if upper[-1] == np.inf and half_step else "lower"


def _place_numbers(
    lower: np.ndarray,
    upper: np.ndarray,
    plain: np.ndarray,
    at: str,
    logarithmic: bool,
    places: list[str],
) -> None:
    numbers = lower[plain]
    logarithmic = numbers[0] > 0 and (logarithmic or spacing.is_logarithmic(numbers))
    if at == "middle" and numbers.size > 1:
        if (edges := spacing.around_middles(numbers, logarithmic)) is None:
            edges = spacing.halfway(numbers, logarithmic)
            warn(
                f"{places[0]} begins classes whose middles are unevenly spaced, so their edges "
                "were put halfway between. To state them, give at='lower' or 'upper' (--at), or "
                "labels such as '10-15'."
            )
        lower[plain], upper[plain] = edges
        if not plain[-1] and plain[-2] and upper[-1] == np.inf:
            lower[-1] = upper[-2]
        if not plain[0] and plain[1] and lower[0] == -np.inf:
            upper[0] = lower[1]
        return
    known = np.unique([each for each in (*lower, *upper) if np.isfinite(each)])
    before, after = spacing.beyond(known, logarithmic) if known.size > 1 else (-np.inf, np.inf)
    if at == "upper":
        lower[plain] = np.append(before, np.nan_to_num(upper[:-1], nan=0, posinf=np.inf))[plain]
    else:
        upper[plain] = np.append(lower[1:], after)[plain]
        if plain[-2:].tolist() == [True, False] and upper[-2] == lower[-2]:  # 2, 3, >3
            lower[-1] = upper[-2] = after


def _close_gaps(lower: np.ndarray, upper: np.ndarray, plain: np.ndarray, step: float) -> None:
    """0-4 and 5-9 leave no gap: each runs on to just below its next digit."""
    gaps = lower[1:] - upper[:-1]
    closed = np.isfinite(upper - lower)
    one_digit = np.isclose(gaps, step, 1e-6, 0) & (step > 0)
    touching = (gaps == 0) & ~plain[:-1] & closed[:-1] & closed[1:]
    runs_on = (one_digit & (closed[:-1] | closed[1:])).sum() > touching.sum()
    if runs_on:
        upper[closed & ~plain] += step
        gaps = lower[1:] - upper[:-1]
    within_a_digit = np.abs(gaps) <= step * (1 + 1e-6)
    if gaps.size and within_a_digit[0] and lower[0] == -np.inf:
        upper[0] = lower[1]
    if gaps.size and within_a_digit[-1] and upper[-1] == np.inf:
        lower[-1] = upper[-2]
    meets = np.abs(lower[1:] - upper[:-1]) < 1e-6 * step
    upper[:-1][meets] = lower[1:][meets]


def within(classes: Classes, occupied: np.ndarray, name: str, axis: Axis) -> np.ndarray:
    """Each class's (lower, upper) on the axis. Only an empty one may lie beyond it."""
    first, last = axis.edges[[0, -1]]
    edges = np.column_stack([classes.lower, classes.upper])
    if np.isnan(classes.written[0, 1]):
        edges[0, 0] = 0  # of a pan
    inside = edges.clip(first, last)
    stated = np.where(np.isfinite(classes.written), classes.written, first)
    slack = SLACK * np.abs(stated)
    outside = ((stated < first - slack) | (stated > last + slack)).any(axis=1)
    for k in np.flatnonzero(occupied & (outside | (inside[:, 1] <= inside[:, 0]))):
        raise DataError(
            f"{classes.places[k]} is the class from {edges[k, 0]:g} to {edges[k, 1]:g}, which the "
            f"axis {name!r} does not hold: it runs from {first:g} to {last:g}. Widen the axis, or "
            "check the units and at= (--at)."
        )
    is_open = ~np.isfinite(classes.written + edges).all(axis=1)
    cut = np.diff(inside)[:, 0] < 0.9 * np.diff(edges)[:, 0]
    for k in np.flatnonzero(occupied & cut & ~is_open):
        if edges[k, 0] < first == 0 and classes.written[k, 0] > 0:
            continue  # sizes begin at 0, wherever the spacing would put the first edge
        warn(
            f"{classes.places[k]} was taken as the class from {edges[k, 0]:g} to {edges[k, 1]:g}, "
            f"and its count put in the part that the axis {name!r} holds. Widen the axis, or say "
            "with at= (--at) whether the numbers are lower edges, middles or upper edges."
        )
    return inside
