"""Shares a Point among cells, linearly between their centres, which keeps its mean position."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis, Grid

ON_A_CENTER = 1e-13  # of a cell: the round-off of finding the place among the centres


def amount_at(amount: UserFunction, coordinates: Mapping[str, float]) -> UserFunction:
    """The amount as a function of its other arguments."""
    taken = {name: coordinates[name] for name in amount.names if name in coordinates}
    if not callable(amount.function) or not taken:
        return amount
    names = tuple(name for name in amount.names if name not in taken)
    return replace(amount, function=partial(amount.function, **taken), names=names)


def unit_densities(
    coordinates: Mapping[str, float], grid: Grid, periodic_axes: Collection[str]
) -> dict[str, np.ndarray]:
    """By axis, the density in each cell of a unit amount at these coordinates."""
    return {
        name: _shares(grid[name], place, name in periodic_axes) / grid[name].widths
        for name, place in coordinates.items()
    }


def _shares(axis: Axis, place: float, is_periodic: bool) -> np.ndarray:
    centers = axis.centers
    if is_periodic:
        period = axis.edges[-1] - axis.edges[0]
        place = centers[0] + (place - centers[0]) % period
        centers = np.append(centers, centers[0] + period)
    position = float(np.interp(place, centers, np.arange(centers.size)))
    if abs(position - round(position)) < ON_A_CENTER:
        position = round(position)
    cell, fraction = divmod(position, 1)
    shares = np.zeros(axis.cells)
    shares[int(cell) % axis.cells] += 1 - fraction
    shares[(int(cell) + 1) % axis.cells] += fraction
    return shares
