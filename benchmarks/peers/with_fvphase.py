"""fvphase's entries for any case. What is timed is the whole `solve` call."""

import warnings
from functools import cache
from typing import Any

import numpy as np

import fvphase as fv

from .case import Case, Entry


def entries(case: Case) -> list[Entry]:
    problem = cache(case.problem)

    def final_state(cells: int, **options: Any) -> np.ndarray:
        # The ladder starts on grids that are too coarse, and fvphase says so.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return case.state(fv.solve(problem(cells), **options))

    return [
        Entry(case, "fvphase", name, final_state, options, threads=(1, 2), ladder=case.ladder)
        for name, options in case.settings.items()
    ]
