"""Find the features of a function that can only be called."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.analysis.tables import outline

HALVINGS = 70  # reach the last bit, except within a hair of 0
MOST_JUMPS = 100_000


def elementwise(function: Callable[..., Any], *, takes_arrays: bool = True) -> Callable[..., Any]:
    """The function on arrays that broadcast. It is NaN where it fails, as a probe may make it."""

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
        # `np.sum(x)` takes an array without complaint, but means something else.
        some = [0, result.size // 3, int(np.argmax(result))]
        alone = [at(*(array[k] for array in arrays)) for k in some]
        return result if np.allclose(alone, result[some], 1e-9, 0, equal_nan=True) else None

    def over(*operands: Any) -> np.ndarray:
        shape = np.broadcast_shapes(*map(np.shape, operands))
        arrays = [np.broadcast_to(operand, shape).ravel() for operand in operands]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not shape:
                return np.asarray(at(*map(np.float64, operands)))
            result = in_one_call(arrays) if takes_arrays and arrays[0].size > 8 else None
            if result is None:
                result = np.fromiter(map(at, *(array.tolist() for array in arrays)), float)
        return result.reshape(shape)

    return over


def sampled_features(
    rows_at: Callable[[np.ndarray], np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The jumps, and an outline of the rest, of some functions that are sampled at the points."""
    rows = np.nan_to_num(rows_at(points), nan=0, posinf=0, neginf=0)
    rises = np.diff(rows)
    sizes = np.pad(np.abs(rises), ((0, 0), (2, 2)))
    # The two sides of a pulse may be neighbours, so a rise is compared with the calmer side.
    calm = np.minimum(sizes[:, :-4] + sizes[:, 1:-3], sizes[:, 3:-1] + sizes[:, 4:])
    floor = 1e-9 * np.abs(rows).max(axis=1, keepdims=True)
    row, gap = (k[:MOST_JUMPS] for k in np.nonzero(np.abs(rises) > np.maximum(2 * calm, floor)))
    gap, first = np.unique(gap, return_index=True)
    row, each = row[first], np.arange(gap.size)
    lower, upper = points[gap], points[gap + 1]
    below, above = rows[row, gap], rows[row, gap + 1]
    for _ in range(HALVINGS if gap.size else 0):
        middle = (lower + upper) / 2
        if not np.any((lower < middle) & (middle < upper)):
            break
        value = rows_at(middle)[row, each]
        is_before = np.abs(value - below) >= np.abs(above - value)
        upper, above = np.where(is_before, middle, upper), np.where(is_before, value, above)
        lower, below = np.where(is_before, lower, middle), np.where(is_before, below, value)
    is_jump = np.abs(above - below) > 0.01 * np.abs(rises[row, gap])
    # What is left without the jumps is outlined.
    rises[:, gap[is_jump]] = 0
    if is_jump.any():
        inner = gap[is_jump].clip(1, rises.shape[1] - 2)
        rises[:, inner] = (rises[:, inner - 1] + rises[:, inner + 1]) / 2
    smooth = np.cumsum(np.column_stack([rows[:, 0], rises]), axis=1)
    return upper[is_jump], points[outline(points, smooth)]
