"""Noisy leaky integrate-and-fire neurons, which fire at a threshold and start again from a reset.

    dv/dt = drive − v + √(2 noise) ξ(t)        at v = 1: a spike, and v → reset

`rate` is the share of the neurons that fire per unit time. All start at the reset, so they first
fire together, and then lose step. The rate settles at Siegert's value,

    1 / rate = √π ∫ exp(s²) (1 + erf s) ds     from (reset − drive) / σ to (1 − drive) / σ

with σ = √(2 noise).
"""

import numpy as np

import fvphase as fv

problem = fv.Problem(
    fv.Model(
        velocity={"v": lambda v, drive: drive - v},
        diffusion={"v": lambda noise: noise},
        boundary={"v": ("closed", fv.Outflow("rate"))},
        source=fv.Point(lambda rate: rate, v="reset"),
        parameters={"drive": 0.8, "noise": 0.05, "reset": 0.0},
    ),
    fv.Grid(v=fv.Axis(-1, 1, 200, long_name="membrane potential v")),
    initial=fv.Point(1.0, v="reset"),
    times=np.linspace(0, 10, 51),
)
