"""Also tried, and slower to the target: the non-oscillatory option, and third-order terms."""

import numpy as np

from ...case import Entry
from ...tools import mpdata
from . import CASE, END, start


def solve(cells: int, courant: float, **options: bool) -> np.ndarray:
    return mpdata.burgers(start(cells)[None], 1 / cells, END, courant, options)[0]


OPTIONS = {"courant": 0.85, "infinite_gauge": True, "divergent_flow": True}
ENTRIES = [Entry(CASE, "PyMPDATA", "1-D", solve, OPTIONS)]
