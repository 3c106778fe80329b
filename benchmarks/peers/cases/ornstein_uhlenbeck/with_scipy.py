"""Central fluxes, stepped by LSODA with a banded Jacobian."""

import numpy as np
from scipy.integrate import odeint

from ...case import Entry
from ...tools.cells import edges
from . import ENDS, REACH, averages


def solve(cells: int, end: float, rtol: float, order: int) -> np.ndarray:
    width, flux = 2 * REACH / cells, np.zeros(cells + 1)
    velocity = -edges(-REACH, REACH, cells)[1:-1]
    behind, ahead = (velocity / 2 + 1 / width) / width, (velocity / 2 - 1 / width) / width
    # What the fourth-order value and slope at a face add, from the bends of u on either side.
    below, above = ((-velocity[1:-1] + sign / width) / (12 * width) for sign in (-1, 1))

    def slopes(u: np.ndarray, t: float) -> np.ndarray:
        flux[1:-1] = behind * u[:-1] + ahead * u[1:]
        if order == 4:
            bend = u[:-2] + u[2:] - 2 * u[1:-1]
            flux[2:-2] += below * bend[:-1] + above * bend[1:]
        return flux[:-1] - flux[1:]

    bands = {"ml": order // 2, "mu": order // 2}
    start = averages(0, cells)
    return odeint(slopes, start, [0, end], rtol=rtol, atol=rtol / 10, mxstep=10**5, **bands)[-1]


ENTRIES = [
    Entry(
        case,
        "SciPy",
        f"LSODA, order {order}",
        solve,
        {"end": end, "rtol": case.error * (1 if end == 1 else 10), "order": order},
        is_rival=order == 2,
    )
    for case, end in ENDS
    for order in (2, 4)
]
