"""The resource of `competition` for the peers, which have no ODE variables of their own.

A peer holds the velocity fixed over a step, at the mean of c. That mean comes from extrapolating N,
and c is corrected once the new N is known. Both use a parabola through the last three values, so
the coupling does not limit the peers' accuracy.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...tools.cells import centers
from .. import growth


def coupled_steps(read_density: Callable[[], np.ndarray], longest: float) -> Iterator[float]:
    """Yield ∫ c dt for each step, about `longest` at most. The caller then moves the density.

    `read_density()` gives the current point values on (rate, n).
    """
    c, times, totals = 1.0, [0.0], [_biomass(read_density())]
    while (left := growth.COMPETITION_END - times[-1]) > 0:
        # The first steps have too little history for a parabola, so they are short.
        step = min(longest / c * min(len(times) / 3, 1), left)
        middle, end = _decay(times, totals, times[-1], np.array([step / 2, step]))
        yield c * step * (1 + 4 * middle + end) / 6
        times.append(times[-1] + step if step < left else growth.COMPETITION_END)
        totals.append(_biomass(read_density()))
        c *= _decay(times, totals, times[-2], step)


def _decay(times: list[float], totals: list[float], start: float, span: Any) -> Any:
    """The factor by which c falls in `span` from `start`, by the parabola through the last N."""
    recent = np.array(times[-3:]) - start
    parabola = np.linalg.solve(np.vander(recent), totals[-3:])
    return np.exp(-growth.GAMMA * np.polyval(np.polyint(parabola), span))


def _biomass(u: np.ndarray) -> float:
    """N by the midpoint rule, with the Euler–Maclaurin term at n = 0."""
    sizes = u.sum(axis=0) * growth.LARGEST_RATE / growth.LINES
    width = growth.LARGEST_SIZE / sizes.size
    at_zero = 1.5 * sizes[0] - 0.5 * sizes[1]
    return width * sizes @ centers(0, growth.LARGEST_SIZE, sizes.size) - width**2 / 24 * at_zero
