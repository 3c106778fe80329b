"""An infection that spreads through a population of all ages: SIR, by age.

    da/dt = 1        S → I at the rate λ = β ∫ I        I → R at the rate γ

The newborn are susceptible, and all die at 70. At rest S = exp(−λ a) / 70, and
I = λ (exp(−λ a) − exp(−γ a)) / (70 (γ − λ)). The run starts with a fifth too many susceptible, so
that epidemics recur every three years or so, and slowly die down.
"""
# ruff: noqa: E741

import numpy as np

import fvphase as fv

LIFE = 70.0


def susceptible(age: np.ndarray) -> np.ndarray:
    return np.exp(-0.12 * age) / LIFE


def infected(age: np.ndarray) -> np.ndarray:
    return 0.005 * susceptible(age) * -np.expm1(-26 * age)


problem = fv.Problem(
    fv.Model(
        densities=["S", "I", "R"],
        velocity={"age": 1},
        source={
            "S": lambda S, force: -force * S,
            "I": lambda S, I, force, gamma: force * S - gamma * I,
            "R": lambda I, gamma: gamma * I,
        },
        integrals={"force": lambda I, beta: beta * I},
        boundary={"age": {"S": (fv.Inflow(1 / LIFE), "open"), "I": "open", "R": "open"}},
        parameters={"beta": 260, "gamma": 26},
    ),
    fv.Grid(age=fv.Axis(0, LIFE, 1400, units="years")),
    initial={
        "S": susceptible,
        "I": infected,
        "R": lambda age: 1 / LIFE - susceptible(age) - infected(age),
    },
    times=np.linspace(0, 20, 201),
)
