"""Drops that merge at a rate in proportion to their joint volume (Golovin's kernel).

    du/dt = ½ ∫ K(x − y, y) u(x − y) u(y) dy − u ∫ K(x, y) u(y) dy        K = b (x + y)

From u = exp(−x) the count falls as exp(−b t), the mass M stays 1, and

    u = (1 − T) / (x √T) I₁(2 x √T) exp(−(1 + T) x)        T = 1 − exp(−b t)
"""

import numpy as np

import fvphase as fv


def exact(x: np.ndarray, t: float, b: float) -> np.ndarray:
    from scipy.special import ive

    root = np.sqrt(np.maximum(-np.expm1(-b * t), 1e-100))
    return np.exp(-b * t - (1 - root) ** 2 * x) * ive(1, 2 * x * root) / (x * root)


problem = fv.Problem(
    fv.Model(
        source=fv.Aggregation("x", lambda x, x_, b: b * (x + x_)),
        integrals={"M": lambda x, u: x * u},
        parameters={"b": 1.0},
    ),
    fv.Grid(x=fv.Axis.geometric(1e-4, 1e5, 120, long_name="volume x")),
    initial=lambda x: np.exp(-x),
    times=np.linspace(0, 3, 7),
    exact=exact,
)
