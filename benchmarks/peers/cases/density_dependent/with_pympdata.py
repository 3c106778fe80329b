"""Also tried, and slower to the target: the plain infinite gauge, and 3 iterations without it.

From a Courant number of 0.95 on, the error grows or the run blows up.
"""

from typing import Any

import numpy as np

from ...case import Entry
from ...tools import mpdata
from . import CASE, END, LARGEST_S, as_burgers, counts_in_s


def solve(cells: int, courant: float, **options: Any) -> np.ndarray:
    w, factor = as_burgers(cells)
    return mpdata.burgers(w, LARGEST_S / cells, END, courant, options) * factor


OPTIONS = {"courant": 0.85, "infinite_gauge": True, "nonoscillatory": True, "divergent_flow": True}
ENTRIES = [Entry(CASE, "PyMPDATA", "line by line", solve, OPTIONS, counts_in_s)]
