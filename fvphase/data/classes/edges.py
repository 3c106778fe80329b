"""The edges of the classes that a table's labels stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fvphase.data.classes import spacing
from fvphase.data.notation.labels import ClassLabel
from fvphase.errors import DataError, warn
from fvphase.problem.grid import Axis

ROUND_OFF = 1e-9  # edges that differ by less than this fraction are the same edge
STEP_TOLERANCE = 1e-6  # the round-off allowed in a gap between classes, relative to the last digit
LEAST_SHARE_ON_AXIS = 0.9  # if less of a class lies on the axis, its edges were probably misjudged


@dataclass(frozen=True)
class Classes:
    """In rising order, and perhaps with gaps between them. An open end is infinite."""

    lower: np.ndarray
    upper: np.ndarray
    places: list[str]  # of the labels, for messages
    # What each label states. The other edges are inferred, and may be moved to a grid's end.
    written: np.ndarray


def rising_order(labels: Sequence[ClassLabel]) -> np.ndarray:
    return np.lexsort(([each.upper for each in labels], [each.lower for each in labels]))


def find_classes(
    labels: Sequence[ClassLabel], places: list[str], at: str | None, logarithmic: bool
) -> Classes:
    """`labels` are in rising order. `at` says where in its class a single number lies."""
    written = np.array([(each.lower, each.upper) for each in labels])
    lower, upper = written.T.copy()
    repeats = np.flatnonzero((written[1:] == written[:-1]).all(axis=1))
    if repeats.size:
        k = repeats[0]
        raise DataError(
            f"{places[k + 1]} is a class that the table has already. Select the rows of one date "
            "or group, or give each a column of its own."
        )
    for k in np.flatnonzero([each.ends_at_next for each in labels[:-1]]):
        upper[k] = lower[k + 1]
    is_single = np.array([each.lower == each.upper for each in labels])
    if is_single.all() and len(labels) == 1:
        raise DataError(f"{places[0]} alone does not show its width. Write it as in '10-15'.")
    step = min((each.step for each in labels if each.step), default=0.0)
    if is_single.any():
        at = at or _likely_position(lower, upper, is_single)
        _infer_edges(lower, upper, is_single, at, logarithmic, places)
    _close_gaps(lower, upper, is_single, step)
    if np.isnan(upper[0]):  # a pan holds what passes the finest sieve
        upper[0] = lower[1] if len(labels) > 1 else np.inf
    is_disjoint = upper[:-1] - lower[1:] <= ROUND_OFF * np.abs(lower[1:])
    if not is_disjoint.all():
        k = np.argmin(is_disjoint)
        raise DataError(
            f"{places[k + 1]} overlaps the class before it, from {lower[k]:g} to {upper[k]:g}. "
            "Leave out a class that sums others up. For plain numbers, check at= (--at)."
        )
    touches = np.isclose(upper[:-1], lower[1:], rtol=ROUND_OFF, atol=0)
    upper[:-1] = np.where(touches, lower[1:], upper[:-1])
    return Classes(lower, upper, places, written)


def warn_of_omitted_classes(classes: Classes) -> None:
    """Warn of edges such as 10, 11, 12, 15, 16, where empty classes may have been left out."""
    widths = classes.upper - classes.lower
    if np.any(classes.written[:, 0] != classes.written[:, 1]):
        return
    multiples = widths / widths.min()
    narrow = np.flatnonzero(np.isclose(multiples, 1))
    if np.allclose(multiples, multiples.round()) and 2 * narrow.size > widths.size:
        wide = np.setdiff1d(np.arange(narrow[0], narrow[-1]), narrow)
        if wide.size:
            k = wide[0]
            warn(
                f"{classes.places[k]} was taken as the class from {classes.lower[k]:g} to "
                f"{classes.upper[k]:g}, among classes {widths.min():g} wide. If empty classes "
                "were left out, list them with a count of 0."
            )


def _likely_position(lower: np.ndarray, upper: np.ndarray, is_single: np.ndarray) -> str:
    """Whether single numbers are the "middle" or the "lower" edge of their classes.

    By themselves they are middles. Beside labels such as "Pan", "3+" or "1-4" they are lower
    edges, unless their distance from an open class at either end shows them to be middles.
    """
    numbers = lower[is_single]
    if is_single.all():
        return "middle"
    if lower[0] == -np.inf and upper[0] < numbers[0] and is_single[1] and numbers.size > 1:
        whole_step = np.isclose(numbers[0] - upper[0], numbers[1] - numbers[0])
        return "lower" if whole_step else "middle"
    half_step = numbers.size > 1 and np.isclose(2 * (lower[-1] - numbers[-1]), np.diff(numbers)[-1])
    return "middle" if upper[-1] == np.inf and half_step else "lower"


def _infer_edges(
    lower: np.ndarray,
    upper: np.ndarray,
    is_single: np.ndarray,
    at: str,
    logarithmic: bool,
    places: list[str],
) -> None:
    """Set `lower` and `upper`, in place, for the classes whose label is a single number."""
    numbers = lower[is_single]
    logarithmic = numbers[0] > 0 and (logarithmic or spacing.is_logarithmic(numbers))
    if at == "middle" and numbers.size > 1:
        if (edges := spacing.around_middles(numbers, logarithmic)) is None:
            edges = spacing.halfway(numbers, logarithmic)
            warn(
                f"{places[0]} begins classes whose middles are unevenly spaced, so their edges "
                "were put halfway between. To state them, give at='lower' or 'upper' (--at), or "
                "labels such as '10-15'."
            )
        lower[is_single], upper[is_single] = edges
        if not is_single[-1] and is_single[-2] and upper[-1] == np.inf:
            lower[-1] = upper[-2]
        if not is_single[0] and is_single[1] and lower[0] == -np.inf:
            upper[0] = lower[1]
        return
    known = np.unique([each for each in (*lower, *upper) if np.isfinite(each)])
    before, after = -np.inf, np.inf
    if known.size > 1:
        before, after = spacing.beyond(known, logarithmic)
    if at == "upper":
        previous_uppers = np.nan_to_num(upper[:-1], nan=0, posinf=np.inf)  # a pan's is NaN
        lower[is_single] = np.append(before, previous_uppers)[is_single]
    else:
        upper[is_single] = np.append(lower[1:], after)[is_single]
        # In 2, 3, >3 the class 3 would have no width, so it continues the spacing.
        if is_single[-2:].tolist() == [True, False] and upper[-2] == lower[-2]:
            lower[-1] = upper[-2] = after


def _close_gaps(lower: np.ndarray, upper: np.ndarray, is_single: np.ndarray, step: float) -> None:
    """Read 0-4, 5-9 as [0, 5), [5, 10), in place. `step` is one unit in the last nonzero decimal.

    That is done if more neighbours are one step apart than share an edge.
    """
    gaps = lower[1:] - upper[:-1]
    closed = np.isfinite(upper - lower)
    one_digit = np.isclose(gaps, step, rtol=STEP_TOLERANCE, atol=0) & (step > 0)
    touching = (gaps == 0) & ~is_single[:-1] & closed[:-1] & closed[1:]
    includes_upper_ends = (one_digit & (closed[:-1] | closed[1:])).sum() > touching.sum()
    if includes_upper_ends:
        upper[closed & ~is_single] += step
        gaps = lower[1:] - upper[:-1]
    within_a_digit = np.abs(gaps) <= step * (1 + STEP_TOLERANCE)
    if gaps.size and within_a_digit[0] and lower[0] == -np.inf:
        upper[0] = lower[1]
    if gaps.size and within_a_digit[-1] and upper[-1] == np.inf:
        lower[-1] = upper[-2]
    meets = np.abs(lower[1:] - upper[:-1]) < STEP_TOLERANCE * step
    upper[:-1][meets] = lower[1:][meets]


def edges_on_axis(classes: Classes, occupied: np.ndarray, name: str, axis: Axis) -> np.ndarray:
    """Each class's (lower, upper), clipped to the axis. Only an empty class may lie beyond it."""
    first, last = axis.edges[[0, -1]]
    edges = np.column_stack([classes.lower, classes.upper])
    if np.isnan(classes.written[0, 1]):
        edges[0, 0] = 0  # a sieve's pan begins at 0
    inside = edges.clip(first, last)
    stated = np.where(np.isfinite(classes.written), classes.written, first)
    tolerance = ROUND_OFF * np.abs(stated)
    outside = ((stated < first - tolerance) | (stated > last + tolerance)).any(axis=1)
    is_lost = occupied & (outside | (inside[:, 1] <= inside[:, 0]))
    if is_lost.any():
        k = np.argmax(is_lost)
        raise DataError(
            f"{classes.places[k]} is the class from {edges[k, 0]:g} to {edges[k, 1]:g}, which the "
            f"axis {name!r} does not hold: it runs from {first:g} to {last:g}. Widen the axis, or "
            "check the units and at= (--at)."
        )
    is_open = ~np.isfinite(classes.written + edges).all(axis=1)
    is_clipped = np.diff(inside)[:, 0] < LEAST_SHARE_ON_AXIS * np.diff(edges)[:, 0]
    for k in np.flatnonzero(occupied & is_clipped & ~is_open):
        if edges[k, 0] < first == 0 and classes.written[k, 0] > 0:
            continue  # sizes begin at 0, wherever the spacing would put the first edge
        warn(
            f"{classes.places[k]} was taken as the class from {edges[k, 0]:g} to {edges[k, 1]:g}, "
            f"and its count put in the part that the axis {name!r} holds. Widen the axis, or say "
            "with at= (--at) whether the numbers are lower edges, middles or upper edges."
        )
    return inside
