"""Ostwald ripening (Lifshitz–Slyozov–Wagner): large particles grow as small ones dissolve.

    dr/dt = (1 / r̄ − 1 / r) / r        r̄ = R / P        R = ∫ r u        P = ∫ u

The volume V = ∫ r³ u is constant. The run starts from the self-similar state, for which

    u = (r0³ / r̄⁴) h(r / r̄)        r̄³ = r0³ + 4 t / 9

    h(z) = (4/9) z² (3 / (3 + z))^(7/3) (3 / (3 − 2z))^(11/3) exp(2z / (2z − 3))   for z < 3/2

The velocity is infinite at r = 0, so the axis starts just above it and particles leave there. That
leaves out a share of about (4/27) (r_min / r̄)³ of them, which moves u by 0.07% here. So the
self-similar state is not given as `exact`.
"""

import numpy as np

import fvphase as fv


def shape(z: np.ndarray) -> np.ndarray:
    """h(z), whose integral and mean are both 1."""
    z = np.where(z < 1.5, z, 0)
    powers = (3 / (3 + z)) ** (7 / 3) * (3 / (3 - 2 * z)) ** (11 / 3)
    return 4 / 9 * z**2 * powers * np.exp(2 * z / (2 * z - 3))


def self_similar(r: np.ndarray, t: float, r0: float) -> np.ndarray:
    mean = np.cbrt(r0**3 + 4 * t / 9)
    return r0**3 / mean**4 * shape(r / mean)


problem = fv.Problem(
    fv.Model(
        velocity={"r": lambda r, R, P: (P / R - 1 / r) / r},
        integrals={"P": lambda u: u, "R": lambda r, u: r * u, "V": lambda r, u: r**3 * u},
        boundary={"r": "open"},
        parameters={"r0": 1.0},
    ),
    # Wider cells at small radii, whose speed would otherwise force tiny steps.
    fv.Grid(
        r=fv.Axis.from_edges(np.linspace(0.1**1.5, 3.1**1.5, 301) ** (2 / 3), long_name="radius r")
    ),
    initial=lambda r, r0: self_similar(r, 0, r0),
    times=np.linspace(0, 15.75, 8),  # until the mean radius has doubled
)
