"""A fish community in which the large eat the small, after fishing begins.

    dx/dt = efficiency f intake w^(−1/3)        x = ln w, for the weight w in grams

    source = −(predation + fishing s(x)) u

Fish search the volume V = search w^0.8 in a year, and prefer prey of 1/ratio their weight, by the
log-normal φ. The feeding level f says how full they are, and a full fish hunts less:

    food = ∫ φ(x − x_) w_ u(x_) dx_

    f = E / (E + intake w^(2/3))        E = V (food + plankton)

    predation = ∫ φ(x_ − x) (1 − f(x_)) V(x_) u(x_) dx_

The plankton is a fixed spectrum below the smallest fish. Nets s(x) take fish of over 100 g.

The equations are of the kind in Andersen, "Fish Ecology, Evolution, and Exploitation".
The parameters are illustrative.
"""

import math

import numpy as np

import fvphase as fv

SMALLEST = math.log(0.01)


def preference(distance: float, ratio: float, width: float) -> float:
    return np.exp(-((distance - np.log(ratio)) ** 2) / (2 * width**2))


def plankton(x: float, ratio: float, width: float) -> float:
    """The food in the spectrum u = 1 / w, below the smallest fish."""
    beyond = (x - math.log(ratio) - SMALLEST) / (width * math.sqrt(2))
    return width * math.sqrt(math.pi / 2) * math.erfc(beyond)


def feeding(
    x: float, food: float, ratio: float, width: float, search: float, intake: float
) -> float:
    met = search * np.exp(0.8 * x) * (food + plankton(x, ratio, width))
    return met / (met + intake * np.exp(2 * x / 3))


def growth(
    x: float,
    food: float,
    ratio: float,
    width: float,
    search: float,
    intake: float,
    efficiency: float,
) -> float:
    return efficiency * feeding(x, food, ratio, width, search, intake) * intake * np.exp(-x / 3)


def hunting(
    x: float, u: float, food: float, ratio: float, width: float, search: float, intake: float
) -> float:
    return (1 - feeding(x, food, ratio, width, search, intake)) * search * np.exp(0.8 * x) * u


def netted(x: float) -> float:
    return 1 / (1 + np.exp(-2 * (x - math.log(100))))


problem = fv.Problem(
    fv.Model(
        velocity={"x": growth},
        source=lambda x, u, predation, fishing: -(predation + fishing * netted(x)) * u,
        windows={
            "food": fv.Kernel(
                lambda x, x_, ratio, width: preference(x - x_, ratio, width),
                lambda x, u: np.exp(x) * u,
            ),
            "predation": fv.Kernel(
                lambda x, x_, ratio, width: preference(x_ - x, ratio, width), hunting
            ),
        },
        boundary={"x": (fv.Value(np.exp(-SMALLEST)), "open")},
        integrals={
            "biomass": lambda x, u: np.exp(x) * u,
            "catch": lambda x, u, fishing: fishing * netted(x) * np.exp(x) * u,
        },
        parameters={
            "ratio": 100.0,
            "width": 2.0,
            "search": 3.0,
            "intake": 10.0,
            "efficiency": 0.4,
            "fishing": 0.6,
        },
    ),
    fv.Grid(x=fv.Axis(SMALLEST, math.log(1e4), 120, long_name="log weight x")),
    initial=lambda x: np.exp(-x),
    times=np.linspace(0, 10, 21),
)
