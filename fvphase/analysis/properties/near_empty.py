"""How a flux depends on the densities: near an empty state, and under a change of sign."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fvphase.analysis.samples.points import ProbePoints

STATES = 24
# Half of the states are of any size. Half are near the typical one, where the flux is defined.
DECADES = np.where(np.arange(STATES) % 2, 24, 1)
SHRINKING = 10.0 ** np.array([*range(0, -25, -1), -60, -100])  # multiples of a density's size
STEPS = 10.0 ** np.arange(-45, 31)  # likewise
CLEAR_DECADES = 7  # above the least step that changes a value, rounding is 1e-7 of the change


class NearEmpty(NamedTuple):
    """What a function does as one density falls to 0."""

    vanishes: bool = False
    is_unbounded: bool = False
    # If above 0, it grows until about this density and no further, as 1 / (h + 1e-12) does.
    regularization: float = 0.0
    # If above 0, the function adds a constant to the density, and rounding would spoil a finite
    # difference with a smaller step than this.
    least_step: float = 0.0


def near_empty(points: ProbePoints, density: str, emptied: Collection[str]) -> NearEmpty:
    """`emptied` are the densities that are 0 in the empty state."""
    u = points.size(density) * SHRINKING
    sizes = np.abs(points.values_or_nan(points.with_density(_states(points), density, u[:, None])))
    # The last two densities are 40 decades apart, so these test for u^p with p ≥ 3/4 or p < -1/4.
    is_known = np.isfinite(sizes[-2])
    small, smaller = sizes[-2:, is_known]
    vanishes = bool(is_known.any() and (smaller <= 1e-30 * small).all())
    is_unbounded = bool((smaller > 1e10 * small).any())
    # A function like 1/u grows tenfold in each decade.
    grows = sizes[1:] > 5 * sizes[:-1]
    steep = u[2:][(grows[1:] & grows[:-1]).any(axis=1)]
    regularization = 2 * steep.item(-1) if steep.size and not is_unbounded else 0.0
    return NearEmpty(vanishes, is_unbounded, regularization, _least_step(points, density, emptied))


def has_parity(
    points: ProbePoints, axis: str, end: int, reflected: Collection[str], sign: int
) -> bool:
    """Whether, on an end of the axis, negating some densities multiplies the function by `sign`."""
    state = _states(points) | {axis: points.scales.grid[axis].edges[[-end]]}
    for name in points.variables:
        density = points.function.density if name == "u" else name
        state[name] = np.stack([state[name], -state[name] if density in reflected else state[name]])
    values = points.values_or_nan(state) + np.zeros((2, 1))
    here, image = values[:, np.isfinite(values[0])]
    return bool((np.abs(here - sign * image) <= 1e-9 * np.abs(here)).all())


def _states(points: ProbePoints) -> dict[str, np.ndarray]:
    state = points.scattered(points.variables, STATES, until=1)
    densities = [name for name in points.variables if points.is_density(name)]
    state |= points.scattered(densities, STATES, DECADES)
    if "u" in state:
        state |= points.function.own(state["u"])
    return state


def _least_step(points: ProbePoints, density: str, emptied: Collection[str]) -> float:
    """Where a constant is added to the density, the function rises from the empty state in stairs.

    The first stair is one rounding error of that constant.
    """
    state = {name: values[:4:2] for name, values in _states(points).items()}
    for name in emptied:
        state = points.with_density(state, name, np.zeros(2))
    steps = points.size(density) * STEPS
    u = np.concatenate([[0], steps, steps * (1 + 1e-9)])
    values = points.values_or_nan(points.with_density(state, density, u[:, None]))
    least = 0.0
    for rises, rises_nearby in (values[1:] - values[0]).T.reshape(-1, 2, steps.size):
        first = int(np.argmax(rises != 0))
        clear = first + CLEAR_DECADES
        is_stair = first > 0 and clear < steps.size and rises[first] == rises_nearby[first]
        # Beyond the stair the function must be about linear, which a threshold is not.
        if is_stair and 0.1 < abs(rises[clear] / rises[first]) / 10**CLEAR_DECADES < 10:
            least = max(least, steps.item(clear))
    return least
