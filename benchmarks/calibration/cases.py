"""Small problems of many kinds, each with a closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fvphase as fv

TAU = 2 * math.pi
AREA = 0.05 * math.sqrt(TAU)  # of the bump
DRIFT = fv.Model({"x": 1.0})
BURGERS = fv.Model({"x": lambda u: u / 2}, boundary={"x": "extrapolate"})
RING = {"x": "periodic"}
TORUS = {"x": "periodic", "y": "periodic"}


@dataclass(frozen=True)
class Case:
    problem: fv.Problem
    is_smooth: bool
    curves: dict[str, Callable[[np.ndarray], np.ndarray]] = field(default_factory=dict)


def bump(x: Any) -> Any:
    return np.exp(-(((x - 0.3) / 0.05) ** 2) / 2)


def block(x: Any) -> Any:
    return 1.0 * ((x > 0.2) & (x < 0.513))


def wave(x: Any) -> Any:
    return 1 + np.sin(TAU * x) / 2


def problem_from_exact(
    model: fv.Model, times: Any, exact: Any, odes: Any = None, **axes: fv.Axis
) -> fv.Problem:
    """A problem on one line of 100 cells, unless axes are given, that starts as `exact` does."""
    grid = fv.Grid(**({"x": fv.Axis(0, 1, 100)} | axes))
    starts = {"x": lambda x: exact(x, 0.0), "xy": lambda x, y: exact(x, y, 0.0)}
    initial = {"u": starts["".join(grid)], **(odes or {})}
    return fv.Problem(model, grid, initial=initial, times=times, exact=exact)


def steepened(x: Any, t: Any) -> Any:
    """Burgers' equation before its shock, by iterating along the characteristics."""
    u = wave(x)
    for _ in range(60):
        u = wave(x - u * t)
    return u


def turned(x: Any, y: Any, t: Any) -> Any:
    return np.exp(-((x - 0.25 * np.cos(t)) ** 2 + (y - 0.25 * np.sin(t)) ** 2) / 0.03)


def sheared(x: Any, y: Any, t: Any) -> Any:
    return wave(x + (np.cos(TAU * y) - np.cos(TAU * (y - t))) / (4 * TAU)) * wave(y - t)


def relaxed(x: Any, t: Any) -> Any:
    variance = 1 - 0.75 * np.exp(-2 * t)
    return np.exp(-((x - 2 * np.exp(-t)) ** 2) / (2 * variance)) / np.sqrt(TAU * variance)


def distance_on_resource(t: Any) -> Any:
    """The distance covered at the speed c, where c' = −total c² and c(0) = 1."""
    return np.log(1 + AREA * t) / AREA


def dose(t: Any) -> Any:
    """A brief inflow, which adds 2% to the count of `wave`."""
    return 4.0 * ((t > 0.3131) & (t < 0.3181))


def staged(x: Any, t: Any) -> Any:
    return np.where(x < 0.5, bump(x - t), bump(0.5 + (x - 0.5) / 0.7 - t) / 0.7)


def growing(axis: fv.Axis) -> Case:
    model = fv.Model(
        {"x": lambda x: 0.5 * x}, source=lambda u: -0.1 * u, integrals={"N": lambda x, u: x * u}
    )
    problem = problem_from_exact(
        model, [0, 0.5, 1], lambda x, t: np.exp(-0.6 * t) * bump(x * np.exp(-t / 2)), x=axis
    )
    return Case(problem, True, {"N": lambda t: 0.3 * AREA * np.exp(0.4 * t)})


SMOOTH = {
    "drift": problem_from_exact(DRIFT, [0, 0.4133], lambda x, t: bump(x - t)),
    "ring": problem_from_exact(
        fv.Model({"x": 1.0}, boundary=RING), [0, 1.111, 2.333], lambda x, t: wave(x - t)
    ),
    "swaying": problem_from_exact(
        fv.Model({"x": lambda t: np.cos(9 * t) / 2}, boundary=RING),
        [0, 1, 2],
        lambda x, t: wave(x - np.sin(9 * t) / 18) ** 4,
    ),
    "steepening": problem_from_exact(
        fv.Model(BURGERS.velocity, boundary=RING), [0, 0.15], steepened
    ),
    "rotation": problem_from_exact(
        fv.Model({"x": lambda y: -y, "y": lambda x: x}),
        [0, 0.3],
        turned,
        x=fv.Axis(-1, 1, 40),
        y=fv.Axis(-1, 1, 40),
    ),
    "shear": problem_from_exact(  # splitting by axes adds an error of second order
        fv.Model({"x": lambda y: np.sin(TAU * y) / 4, "y": 1.0}, boundary=TORUS),
        [0, 0.37],
        sheared,
        x=fv.Axis(0, 1, 20),
        y=fv.Axis(0, 1, 20),
    ),
    "relaxing": problem_from_exact(
        fv.Model({"x": lambda x: -x}, diffusion={"x": 1.0}, boundary={"x": "closed"}),
        [0, 0.1],
        relaxed,
        x=fv.Axis(-3, 7, 60),
    ),
    "cooling": problem_from_exact(
        fv.Model({}, diffusion={"x": 0.1}, boundary={"x": fv.Value(0.0)}),
        [0, 0.2],
        lambda x, t: np.sin(math.pi * x) * np.exp(-0.1 * math.pi**2 * t),
        x=fv.Axis(0, 1, 40),
    ),
    "seasons": problem_from_exact(
        fv.Model({"x": 1.0}, boundary={"x": (fv.Inflow(lambda t: wave(-t)), "open")}),
        [0, 0.7, 1.5],
        lambda x, t: wave(x - t),
    ),
    "crowding": problem_from_exact(
        fv.Model({"x": 1.0}, source=lambda u: u * (1 - u), boundary=RING),
        [0, 0.5, 1.2],
        lambda x, t: 1 / (1 + (1 / wave(x - t) - 1) * np.exp(-t)),
    ),
    "window": problem_from_exact(
        fv.Model({"x": 1.0}, source=lambda W: -W, windows={"W": fv.Window(x=0.25)}, boundary=RING),
        [0, 0.8],
        lambda x, t: np.exp(-t / 2) + (wave(x - t) - 1) * np.exp(-t / math.pi),
    ),
    "rates": problem_from_exact(
        fv.Model({"x": lambda y: y}),
        [0, 0.2, 0.4],
        lambda x, y, t: bump(x - y * t),
        y=fv.Axis(0.2, 0.8, 4),
    ),
    "still": problem_from_exact(
        fv.Model({}, source=lambda x, u: -3 * x * u),
        [0, 1, 2],
        lambda x, t: bump(x) * np.exp(-3 * x * t),
        x=fv.Axis(0, 1, 60),
    ),
}
ROUGH = {
    "jumps": problem_from_exact(DRIFT, [0, 0.377], lambda x, t: block(x - t)),
    "kinks": problem_from_exact(
        DRIFT, [0, 0.207, 0.433], lambda x, t: np.maximum(0.15 - abs(x - t - 0.3), 0)
    ),
    "shock": problem_from_exact(
        BURGERS, [0, 0.31, 0.62, 0.93], lambda x, t: 1 - 0.8 * (x > 0.2 + 0.6 * t)
    ),
    "fan": problem_from_exact(
        BURGERS, [0, 0.7], lambda x, t: np.clip((x - 0.2) / (t + 1e-300), 0, 1)
    ),
    "green light": problem_from_exact(
        fv.Model({"x": lambda u: 1 - u}, boundary={"x": "extrapolate"}),
        [0, 0.4],
        lambda x, t: np.clip(0.5 - (x - 0.5) / (2 * t + 1e-300), 0.2, 0.8),
    ),
    "late light": problem_from_exact(  # coarse grids agree by chance on a jump inside a cell
        fv.Model({"x": lambda u: 1 - u}, boundary={"x": "extrapolate"}),
        [0, 0.37],
        lambda x, t: np.clip(0.5 - (x - 0.4955) / (2 * t + 1e-300), 0.2, 0.8),
        x=fv.Axis(0, 1, 110),
    ),
    "births": problem_from_exact(
        fv.Model({"x": 1.0}, source=lambda u: -u, boundary={"x": (fv.Inflow(1), "open")}),
        [0, 0.333, 0.777],
        lambda x, t: np.exp(-x) * (x < t),
    ),
    "band": problem_from_exact(
        fv.Model({"x": 1.0, "y": 0.5}, boundary=TORUS),
        [0, 0.2137],
        lambda x, y, t: block(x - t) * wave(y - t / 2),
        x=fv.Axis(0, 1, 30),
        y=fv.Axis(0, 1, 10),
    ),
    "late births": problem_from_exact(  # its front ends on an edge, where the order is lowest
        fv.Model({"x": 1.0}, source=lambda u: -2.5 * u, boundary={"x": (fv.Inflow(2), "open")}),
        [0, 0.246, 0.62],
        lambda x, t: 2 * np.exp(-2.5 * x) * (x < t),
        x=fv.Axis(0, 1, 50),
    ),
    "stages": problem_from_exact(
        fv.Model({"x": lambda x: np.where(x < 0.5, 1.0, 0.7)}), [0, 0.25], staged
    ),
    "dose": problem_from_exact(
        fv.Model({"x": 0.5}, source=lambda t: dose(t), boundary=RING),
        [0, 1],
        lambda x, t: wave(x - t / 2) + 4 * np.clip(t - 0.3131, 0, 0.005),
    ),
    "leaving": problem_from_exact(
        fv.Model({"x": 1.0}, boundary={"x": "open"}), [0, 0.351, 0.703], lambda x, t: block(x - t)
    ),
}
CASES = {
    **{name: Case(problem, True) for name, problem in SMOOTH.items()},
    **{name: Case(problem, False) for name, problem in ROUGH.items()},
    "growth": growing(fv.Axis(0, 1.2, 120)),
    "geometric": growing(fv.Axis.geometric(0.01, 1.2, 201)),
    "uneven": growing(fv.Axis.from_edges(1.2 * np.linspace(0, 1, 111) ** 1.5)),
    "resource": Case(
        problem_from_exact(
            fv.Model(
                {"x": lambda c: c},
                integrals={"M": lambda u: u, "N": lambda x, u: x * u},
                odes={"c": lambda c, M: -M * c * c},
            ),
            [0, 0.2, 0.4],
            lambda x, t: bump(x - distance_on_resource(t)),
            {"c": 1},
        ),
        True,
        {"c": lambda t: 1 / (1 + AREA * t), "N": lambda t: AREA * (0.3 + distance_on_resource(t))},
    ),
    "oscillator": Case(
        problem_from_exact(
            fv.Model(
                {"x": lambda p: p / 4},
                odes={"p": lambda q: -5 * q, "q": lambda p: 5 * p},
                boundary=RING,
            ),
            np.linspace(0, 6, 5),
            lambda x, t: wave(x - np.sin(5 * t) / 20),
            {"p": 1, "q": 0},
        ),
        True,
        {"p": lambda t: np.cos(5 * t)},
    ),
    "focusing": Case(
        problem_from_exact(
            fv.Model({"x": lambda x: 0.5 - x}, integrals={"N": lambda x, u: x * u}),
            [0, 0.3, 0.6],
            lambda x, t: np.exp(t) * bump(0.5 + (x - 0.5) * np.exp(t)),
        ),
        True,
        {"N": lambda t: AREA * (0.5 - 0.2 * np.exp(-t))},
    ),
}
