"""Water fleas that grow, breed and die, feeding on algae that regrow.

    dx/dt = max(f − x, 0)        f = S / (1 + S)        source = −mortality u

    births at x = 0:  fertility f Q        Q = ∫ x² u

    dS/dt = regrowth S (1 − S / capacity) − f Q

At the equilibrium X = ∫ x u is 1.298077, and u is singular at the largest length, x = f.

The equations and that figure are from the Daphnia demo of github.com/jaideep777/libpspm, after
de Roos.
"""

import numpy as np

import fvphase as fv


def feeding(S: float) -> float:
    return S / (1 + S)


def algae(S: float, Q: float, regrowth: float, capacity: float) -> float:
    return regrowth * S * (1 - S / capacity) - feeding(S) * Q


problem = fv.Problem(
    fv.Model(
        velocity={"x": lambda x, S: max(feeding(S) - x, 0.0)},
        source=lambda u, mortality: -mortality * u,
        boundary={"x": (fv.Inflow(lambda S, Q, fertility: fertility * feeding(S) * Q), "closed")},
        integrals={"X": lambda x, u: x * u, "Q": lambda x, u: x**2 * u},
        odes={"S": algae},
        parameters={"mortality": 0.1, "fertility": 0.75, "regrowth": 0.5, "capacity": 3.0},
    ),
    fv.Grid(x=fv.Axis(0, 1, 300, long_name="length x")),
    initial={"u": lambda x: np.exp(-8 * x**3), "S": 3.0},
    times=np.linspace(0, 150, 76),
)
