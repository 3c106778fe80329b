"""The weights of each reconstruction on cells of any widths.

Every function takes the widths with GHOSTS extra cells at each end. Its table has a column for
each cell, from the one before the first to the one after the last. The weights multiply the four
differences between a cell's five-cell stencil, so a constant u is reproduced exactly.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fvphase.engine.native.structs import TILE

GHOSTS = 3
FEWEST_CELLS_FOR_CUBICS = 8  # on a shorter axis the ghost cells are of too low a degree
LARGEST_GHOST_RATIO = 2  # of neighbouring widths, so that one odd end cell is not continued

# Row k gives u[k] - u[2] from the four differences.
FROM_DIFFERENCES = np.array(
    [[-1, -1, 0, 0], [0, -1, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1]]
)


def with_ghosts(widths: np.ndarray, periodic: bool) -> np.ndarray:
    """The widths, continued past each boundary in geometric progression."""
    if periodic or widths.size < 2:
        return np.pad(widths, GHOSTS, mode="wrap")
    ratios = widths[[0, -1]] / widths[[1, -2]]
    ratios = np.clip(ratios, 1 / LARGEST_GHOST_RATIO, LARGEST_GHOST_RATIO)
    growth = ratios[:, None] ** np.arange(1, GHOSTS + 1)
    return np.concatenate([widths[0] * growth[0, ::-1], widths, widths[-1] * growth[1]])


def muscl(widths: np.ndarray) -> np.ndarray:
    """The factors from the differences behind and ahead to the change over half the cell."""
    own = widths[2:-2]
    return np.array([own / (own + widths[1:-3]), own / (own + widths[3:-1])])


def profile(widths: np.ndarray) -> np.ndarray:
    """Row 4 (p - 1) + k weighs difference k in the coefficient of sᵖ, for s from -½ to ½."""
    return np.ascontiguousarray(_polynomial(widths, 0, 5)[:, 1:].reshape(-1, 16).T)


def weno(widths: np.ndarray) -> np.ndarray:
    """Nine rows for a cell's lower end, and then nine for its upper end.

    Each of the three parabolas has three rows: its linear weight γ, and γ times the weights of its
    two differences. With those γ, the parabolas add up to the quartic.
    """
    quartic = _polynomial(widths, 0, 5)
    parabolas = [_polynomial(widths, k, 3) for k in range(3)]
    rows = []
    for end in (-0.5, 0.5):
        whole = end ** np.arange(5) @ quartic
        parts = [end ** np.arange(3) @ parabola for parabola in parabolas]
        # Only the outer parabolas see the outer differences, which fixes their share.
        first, last = whole[:, 0] / parts[0][:, 0], whole[:, 3] / parts[2][:, 3]
        for k, share in enumerate((first, 1 - first - last, last)):
            rows += [share, share * parts[k][:, k], share * parts[k][:, k + 1]]
    return np.array(rows)


def faces(widths: np.ndarray | None, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the cubic with the averages of the four cells around each face.

    These widths have no ghost cells, and None stands for a uniform axis.

    The first table has a column for each face, and weighs three differences. Rows 0 to 2 give the
    value at the face, less the average of the cell behind. Rows 3 to 5 give the slope there, times
    the distance between the two centres.

    The second has a row for each boundary. It weighs the three nearest averages, each less the
    value on the boundary, to give the inward slope times half a cell.
    """
    if widths is None:
        return _uniform_faces()
    padded = with_ghosts(widths, periodic)
    cubic = _polynomial(padded, 1, 4)[:-1, :, 1:]
    value = 0.5 ** np.arange(4) @ cubic  # sᵖ at s = ½
    slope = np.array([0, 1, 1, 0.75]) @ cubic  # and its derivative
    distance = 0.5 * (1 + padded[3:-2] / padded[2:-3])
    powers = np.arange(2, 5)
    ends = []
    for cells in (widths[:3], widths[:-4:-1]):
        edges = np.append(0, np.cumsum(cells / cells[0]))[:, None]
        averages = np.diff(edges**powers / powers, axis=0) / np.diff(edges, axis=0)  # of s, s², s³
        ends.append(0.5 * np.linalg.inv(averages)[0])
    return np.ascontiguousarray(np.vstack([value.T, slope.T * distance])), np.array(ends)


@cache
def _uniform_faces() -> tuple[np.ndarray, np.ndarray]:
    weights, ends = faces(np.ones(3), False)
    return np.repeat(weights[:, :1], TILE + 1, axis=1), ends


def _polynomial(widths: np.ndarray, first: int, cells: int) -> np.ndarray:
    """The polynomial with the averages of so many of the stencil's cells, from `first` on.

    Entry [i, p, k] weighs difference k in the coefficient of sᵖ, for cell i.
    """
    stencil = sliding_window_view(widths, 5) / widths[2:-2, None]
    edges = np.cumsum(np.pad(stencil, ((0, 0), (1, 0))), axis=1)
    edges = (edges - edges[:, 2:3] - 0.5)[:, first : first + cells + 1, None]
    powers = np.arange(1, cells + 1)
    averages = np.diff(edges**powers / powers, axis=1) / np.diff(edges, axis=1)
    return np.linalg.solve(averages, FROM_DIFFERENCES[first : first + cells].astype(float))
