"""Many separate Lotka–Volterra communities, each with its own numbers of prey and predators.

    dx/dt = x (birth − predation y)        dy/dt = y (conversion x − death)

Both axes move. The communities circle the equilibrium, the outer ones more slowly. There is no
closed form, so `fv.verify` compares with `fv.ensemble`.
"""

import numpy as np

import fvphase as fv


def initial(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-((x - 1.5) ** 2) / 0.05 - (y - 1) ** 2 / 0.025)


problem = fv.Problem(
    fv.Model(
        velocity={
            "x": lambda x, y, birth, predation: x * (birth - predation * y),
            "y": lambda x, y, conversion, death: y * (conversion * x - death),
        },
        integrals={"prey": lambda x, u: x * u, "predators": lambda y, u: y * u},
        parameters={"birth": 1.0, "predation": 1.0, "conversion": 1.0, "death": 1.0},
    ),
    # Geometric axes resolve the orbits where they crowd together, at small numbers.
    fv.Grid(
        x=fv.Axis.geometric(0.33, 2.3, 120, long_name="prey x"),
        y=fv.Axis.geometric(0.33, 2.3, 120, long_name="predators y"),
    ),
    initial=initial,
    times=np.linspace(0, 3, 13),
)
