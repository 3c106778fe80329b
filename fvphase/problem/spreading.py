"""Shares a Point among cells, linearly between their centres, which keeps its mean position."""

from dataclasses import replace
from functools import partial

import numpy as np

from fvphase.errors import ModelError
from fvphase.problem.deposit import AMOUNT, PLACE
from fvphase.problem.functions import sentence
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.model import Model, is_periodic
from fvphase.problem.statements import Statement

ROUNDING = 1e-9  # of a cell: so near a centre or an end, a place is on it


def places_of(point: Statement, model: Model) -> dict[str, float]:
    return {
        role.removeprefix(PLACE): function.at(model.parameters)
        for role, function in point.functions.items()
        if role != AMOUNT
    }


def check_places(point: Statement, model: Model, grid: Grid) -> None:
    for name, place in places_of(point, model).items():
        edges, slack = grid[name].edges, ROUNDING * grid[name].widths
        is_inside = edges[0] - slack[0] <= place <= edges[-1] + slack[-1]
        if not (is_inside or (is_periodic(model, name) and np.isfinite(place))):
            raise ModelError(
                f"{sentence(point.functions[PLACE + name].label)} is {place:g}, but that axis runs "
                f"from {edges[0]:g} to {edges[-1]:g}. Move the Point, or widen the axis."
            )


def spread(point: Statement, model: Model, grid: Grid) -> Statement:
    """The Point with its amount alone, and the setting "shapes": by axis, a unit's density."""
    places, amount = places_of(point, model), point.functions[AMOUNT]
    if callable(amount.function) and (taken := places.keys() & amount.names):
        amount = replace(
            amount,
            function=partial(amount.function, **{name: places[name] for name in taken}),
            names=tuple(name for name in amount.names if name not in taken),
        )
    shapes = {
        name: _shares(grid[name], place, is_periodic(model, name)) / grid[name].widths
        for name, place in places.items()
    }
    return replace(point, functions={AMOUNT: amount}, settings={"shapes": shapes})


def _shares(axis: Axis, place: float, wraps: bool) -> np.ndarray:
    centers, shares = axis.centers, np.zeros(axis.cells)
    if wraps:
        period = axis.edges[-1] - axis.edges[0]
        place = centers[0] + (place - centers[0]) % period
        centers = np.append(centers, centers[0] + period)
    position = float(np.interp(place, centers, np.arange(centers.size)))
    cell, beyond = divmod(round(position) if _is_whole(position) else position, 1)
    shares[int(cell) % axis.cells] += 1 - beyond
    shares[(int(cell) + 1) % axis.cells] += beyond
    return shares


def _is_whole(position: float) -> bool:
    return abs(position - round(position)) < 1e-4 * ROUNDING
