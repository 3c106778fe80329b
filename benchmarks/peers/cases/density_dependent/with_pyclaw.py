"""Also tried, and no faster: superbee, van Leer, lower Courant numbers, and 4 to 25 lines."""

import numpy as np

from ...case import Entry
from ...tools import claw
from . import CASE, END, LARGEST_S, LINES, as_burgers, counts_in_s


def solve(cells: int, courant: float, limiter: str, lines_at_once: int) -> np.ndarray:
    """Lines of like speed are laid end to end, where w is all but zero, and stepped together."""
    w, factor = as_burgers(cells)
    fastest_first = np.argsort(-w.max(axis=1))
    for group in np.split(fastest_first, range(lines_at_once, LINES, lines_at_once)):
        moved = claw.burgers(w[group].ravel(), LARGEST_S / cells, END, courant, limiter)
        w[group] = moved.reshape(-1, cells)
    return w * factor


OPTIONS = {"courant": 0.98, "limiter": "MC", "lines_at_once": 8}
ENTRIES = [Entry(CASE, "PyClaw", "classic", solve, OPTIONS, counts_in_s)]
