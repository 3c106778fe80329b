"""Growth in proportion to the count of similar populations, within a window around each.

    dn/dt = α n δ W / (4 Δn Δα)        W = ∫∫ u over n ± Δn and α ± Δα

With 4 Δn Δα = δ, as here, this is the law dn/dt = α n W of Budko and Vermolen, "Phase-space
analysis of large ODE systems using a low-dimensional conservation law". They solve only its
midpoint approximation, the model `density_dependent`. Where that forms a shock, this model forms
a train of peaks.
"""

import numpy as np

import fvphase as fv


def initial(n: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 20) ** 2 + (alpha - 30) ** 2) / 100)


def windowed(n_reach: float, alpha_reach: float) -> fv.Model:
    """The model for any Δn and Δα, with the rate rescaled so that δ keeps its meaning."""
    area = 4 * n_reach * alpha_reach
    return fv.Model(
        velocity={"n": lambda n, alpha, W, delta: alpha * n * delta * W / area},
        windows={"W": fv.Window(n=n_reach, alpha=alpha_reach)},
        integrals={"N": lambda n, u: n * u},
        parameters={"delta": 0.1},
    )


problem = fv.Problem(
    windowed(n_reach=2.0, alpha_reach=0.0125),
    fv.Grid(
        n=fv.Axis(0, 80, 480, long_name="size n"),
        alpha=fv.Axis(0, 60, 25, long_name="growth rate α"),
    ),
    initial=initial,
    times=[0, 0.03, 0.054, 0.07, 0.09, 0.12],
)
