"""Cells that grow steadily and divide in two, until their sizes settle to a stable shape.

    du/dt = −g ∂u/∂x − b u(x) + 4 b u(2x)

The count grows as exp(b t). Whatever the start, u over the count tends to Hall and Wake's

    (2 b / (g Q)) Σ aₙ exp(−2ⁿ⁺¹ b x / g)        a₀ = 1        aₙ = −2 aₙ₋₁ / (2ⁿ − 1)

where Q = Π (1 − 2⁻ⁿ) = 0.2888. The mean size, M over the count, tends to g / b.
"""

import numpy as np

import fvphase as fv

problem = fv.Problem(
    fv.Model(
        velocity={"x": lambda g: g},
        source=fv.Breakage("x", lambda b: b, (0.5, 0.5)),
        integrals={"M": lambda x, u: x * u},
        parameters={"g": 1.0, "b": 1.0},
    ),
    fv.Grid(x=fv.Axis(0, 10, 500, long_name="cell size x")),
    initial=lambda x: np.exp(-(((x - 2) / 0.3) ** 2)) / (0.3 * np.sqrt(np.pi)),
    times=np.linspace(0, 12, 13),
)
