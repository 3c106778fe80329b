"""Also tried, and slower to the target: SharpClaw, and other limiters."""

import numpy as np

from ...case import Entry
from ...tools import claw
from . import CASE, END, start


def solve(cells: int, courant: float, limiter: str) -> np.ndarray:
    return claw.burgers(start(cells), 1 / cells, END, courant, limiter)


ENTRIES = [Entry(CASE, "PyClaw", "classic", solve, {"courant": 0.98, "limiter": "superbee"})]
