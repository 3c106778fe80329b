"""Its continuous gain and loss rates, which are in the radius, stepped by SciPy.

Also tried, and slower to the target: RK45, and tolerances from 1e-3 to 0.1.
"""

import numpy as np
from particula.dynamics import (
    get_coagulation_gain_rate_continuous,
    get_coagulation_loss_rate_continuous,
)
from scipy.integrate import solve_ivp

from ...case import Entry
from . import CASE, END, LOWER, PEERS_ERROR, UPPER, golovin


def solve(points: int, method: str, rtol: float) -> np.ndarray:
    x = np.geomspace(LOWER, UPPER, points)
    radii, kernel = np.cbrt(x), np.add.outer(x, x)

    def change(t: float, u: np.ndarray) -> np.ndarray:
        gain = get_coagulation_gain_rate_continuous(radii, u, kernel)
        return gain - get_coagulation_loss_rate_continuous(radii, u, kernel)

    start = 3 * radii**2 * np.exp(-x)
    atol = 1e-3 * rtol / radii**4  # the same mass at every point
    run = solve_ivp(change, (0, END), start, method, t_eval=[END], rtol=rtol, atol=atol)
    return run.y[:, -1] * radii**4 / 3


def at_points(points: int) -> np.ndarray:
    x = np.geomspace(LOWER, UPPER, points)
    return x**2 * golovin(x)


OPTIONS = {"method": "RK23", "rtol": 0.3}
ENTRIES = [
    Entry(
        CASE,
        "particula",
        "continuous",
        solve,
        OPTIONS,
        at_points,
        ladder=range(70, 300, 10),
        looser_error=PEERS_ERROR,
    )
]
