"""Find the jumps and the bumps of a function that can only be called with numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.analysis.tables import outline
from fvphase.closures.silence import silenced_warnings

ROUND_OFF = 1e-9  # relative differences below this are put down to the order of the arithmetic
# Bisection then reaches neighbouring floats, except very near 0: a float has 53 bits.
MOST_BISECTIONS = 70
MOST_JUMPS = 100_000  # bounds the work on a function that is noise
# Bisection leaves the rise across a jump as it is, and shrinks the rise of a steep slope to 0.
SURVIVING_SHARE = 0.01


def elementwise(function: Callable[..., Any], *, takes_arrays: bool = True) -> Callable[..., Any]:
    """The function on arrays that broadcast. It is NaN where it fails, as it may at a probe."""

    def at(*point: Any) -> float:
        try:
            return float(function(*point))
        except Exception:
            return np.nan

    def in_one_call(arrays: list[np.ndarray]) -> np.ndarray | None:
        try:
            result = np.asarray(function(*(array.copy() for array in arrays)), dtype=float)
        except Exception:
            return None
        if result.shape != arrays[0].shape:
            return None
        # `x / np.sum(x)` takes an array without complaint, but means something else.
        checked = [0, result.size // 3, int(np.argmax(result))]
        alone = [at(*(array[k] for array in arrays)) for k in checked]
        agrees = np.allclose(alone, result[checked], rtol=ROUND_OFF, atol=0, equal_nan=True)
        return result if agrees else None

    def over(*operands: Any) -> np.ndarray:
        shape = np.broadcast_shapes(*map(np.shape, operands))
        arrays = [np.broadcast_to(operand, shape).ravel() for operand in operands]
        with silenced_warnings():
            if not shape:
                return np.asarray(at(*map(np.float64, operands)))
            result = in_one_call(arrays) if takes_arrays and arrays[0].size > 1 else None
            if result is None:
                result = np.fromiter(map(at, *(array.tolist() for array in arrays)), float)
        return result.reshape(shape)

    return over


def sampled_features(
    rows_at: Callable[[np.ndarray], np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The places of the jumps, and the points that outline the rest, of several functions.

    `rows_at(points)` has a row for each function.
    """
    rows = np.nan_to_num(rows_at(points), nan=0, posinf=0, neginf=0)
    rises = np.diff(rows)
    row, gap = _suspected_jumps(rows, rises)
    places, heights = _bisect(
        lambda middles: rows_at(middles)[row, np.arange(gap.size)],
        (points[gap], points[gap + 1]),
        (rows[row, gap], rows[row, gap + 1]),
    )
    is_jump = np.abs(heights) > SURVIVING_SHARE * np.abs(rises[row, gap])
    smooth = _without_jumps(rows[:, 0], rises, gap[is_jump])
    return places[is_jump], points[outline(points, smooth)]


def _suspected_jumps(rows: np.ndarray, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the gap between points of each rise that is far larger than its neighbours.

    It must be over twice the sum of the two rises on its calmer side. Only one side counts,
    because the other edge of a brief pulse may lie on the other.
    """
    sizes = np.pad(np.abs(rises), ((0, 0), (2, 2)))
    calm = np.minimum(sizes[:, :-4] + sizes[:, 1:-3], sizes[:, 3:-1] + sizes[:, 4:])
    noise = ROUND_OFF * np.abs(rows).max(axis=1, keepdims=True)
    row, gap = np.nonzero(np.abs(rises) > np.maximum(2 * calm, noise))
    gap, first = np.unique(gap[:MOST_JUMPS], return_index=True)
    return row[first], gap


def _bisect(
    values_at: Callable[[np.ndarray], np.ndarray],
    ends: tuple[np.ndarray, np.ndarray],
    values: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the half of each interval with the larger rise. Gives its upper end and its rise."""
    lower, upper = ends
    below, above = values
    for _ in range(MOST_BISECTIONS):
        middle = (lower + upper) / 2
        if not np.any((lower < middle) & (middle < upper)):
            break
        value = values_at(middle)
        is_in_lower_half = np.abs(value - below) >= np.abs(above - value)
        upper = np.where(is_in_lower_half, middle, upper)
        above = np.where(is_in_lower_half, value, above)
        lower = np.where(is_in_lower_half, lower, middle)
        below = np.where(is_in_lower_half, below, value)
    return upper, above - below


def _without_jumps(starts: np.ndarray, rises: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The rows, with the rise in each of these gaps replaced by the mean of its neighbours."""
    rises = rises.copy()
    rises[:, gaps] = 0
    if gaps.size:
        inner = gaps.clip(1, rises.shape[1] - 2)
        rises[:, inner] = (rises[:, inner - 1] + rises[:, inner + 1]) / 2
    return np.cumsum(np.column_stack([starts, rises]), axis=1)
