"""A dam that breaks, in shallow water whose depth h and discharge q are taken at fixed x.

    dh/dt = −∂q/∂x
    dq/dt = −∂(q²/h + g h²/2)/∂x

The water is still, and deeper to the left of x = 0. A fan runs into the deep water, and a bore into
the shallow. Between them the depth is that at which both give the same velocity (Stoker 1957).
"""

from functools import lru_cache

import numpy as np

import fvphase as fv


@lru_cache
def middle_depth(deep: float, shallow: float) -> float:
    from scipy.optimize import brentq

    def mismatch(h: float) -> float:
        behind_bore = (h - shallow) * np.sqrt((h + shallow) / (2 * h * shallow))
        return float(2 * (np.sqrt(deep) - np.sqrt(h)) - behind_bore)

    return float(brentq(mismatch, shallow, deep, xtol=1e-15 * deep)) if shallow else 0.0


def depth_and_velocity(
    x: np.ndarray, t: float, g: float, deep: float, shallow: float
) -> tuple[np.ndarray, np.ndarray]:
    if not 0 <= shallow < deep:
        raise fv.ModelError(
            f"shallow is {shallow} and deep is {deep}, but the exact solution needs "
            "0 ≤ shallow < deep."
        )
    h, sound = middle_depth(float(deep), float(shallow)), np.sqrt(g * deep)
    velocity = 2 * (sound - np.sqrt(g * h))
    bore = h * velocity / (h - shallow) if shallow else velocity
    in_fan = np.clip((2 * sound - x / np.maximum(t, 1e-100)) / 3, np.sqrt(g * h), sound)
    is_reached = x < bore * t
    return np.where(is_reached, in_fan**2 / g, shallow), is_reached * 2 * (sound - in_fan)


def exact_h(x: np.ndarray, t: float, g: float, deep: float, shallow: float) -> np.ndarray:
    return depth_and_velocity(x, t, g, deep, shallow)[0]


def exact_q(x: np.ndarray, t: float, g: float, deep: float, shallow: float) -> np.ndarray:
    return np.multiply(*depth_and_velocity(x, t, g, deep, shallow))


problem = fv.Problem(
    fv.Model(
        densities=["h", "q"],
        flux={"x": {"h": lambda q: q, "q": lambda h, q, g: q * q / h + g * h * h / 2}},
        boundary={"x": "extrapolate"},
        parameters={"g": 9.81, "deep": 3.0, "shallow": 1.0},
    ),
    fv.Grid(x=fv.Axis(-5, 5, 400, long_name="distance from the dam")),
    initial={"h": lambda x, deep, shallow: shallow + (deep - shallow) * (x < 0), "q": 0},
    times=np.linspace(0, 0.6, 7),
    exact={"h": exact_h, "q": exact_q},
)
