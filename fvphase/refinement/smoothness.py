"""How smooth a density is, judged from its cell values."""

import math

import numpy as np

JUMP = 1.0  # the smoothness of a jump
# A kink has the smoothness 2, and allows that order of convergence. Measured values scatter, so
# a smoothness or an order counts as that of a kink or a jump up to this.
KINK_LIMIT = 2.3
DIFFERENCE_ORDER = 6  # above the order of every scheme
ROUND_OFF = 1e-9  # relative to the counts; differences below it are mostly amplified round-off


def smoothness(counts: np.ndarray, dimension: int, coarsenings: int = 1) -> float:
    """The power s of the cell width h at which high differences along a dimension fall in L1.

    It is 0 for a spike, 1 for a jump, 2 for a kink, and up to `DIFFERENCE_ORDER` for a feature
    that is well resolved. Merging the cells in pairs doubles h, and so multiplies the differences
    by 2ˢ. The result is the least s of so many mergers, or infinite if the differences vanish.
    """
    lines = np.moveaxis(counts, dimension, 0)
    round_off = ROUND_OFF * np.abs(lines).sum()
    least = math.inf
    finer = _size_of_differences(lines)
    for _ in range(coarsenings):
        lines = lines[:-1:2] + lines[1::2]
        coarser = _size_of_differences(lines)
        if finer > round_off:
            least = min(least, math.log2(max(coarser / finer, 1)))
        finer = coarser
    return least


def _size_of_differences(lines: np.ndarray) -> float:
    return float(np.abs(np.diff(lines, DIFFERENCE_ORDER, axis=0)).sum())
