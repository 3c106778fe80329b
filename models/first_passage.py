"""A noisy decision: evidence drifts and diffuses from 0, until it first reaches −1 or 1.

    dx/dt = drift + √(2 noise) ξ(t)

`above` and `below` are the densities in time of the first passage through each end, and `chosen`
is the share that has left above. In the end that is 1 / (1 + exp(−drift / noise)). With
k = n π / 2, the density of those that remain is

    u = exp(drift x / (2 noise) − drift² t / (4 noise)) Σ cos(k x) exp(−noise k² t),   n = 1, 3, …
"""

import numpy as np

import fvphase as fv

problem = fv.Problem(
    fv.Model(
        velocity={"x": lambda drift: drift},
        diffusion={"x": lambda noise: noise},
        boundary={"x": (fv.Outflow("below"), fv.Outflow("above"))},
        odes={"chosen": lambda above: above},
        parameters={"drift": 1.0, "noise": 0.5},
    ),
    fv.Grid(x=fv.Axis(-1, 1, 200, long_name="evidence x")),
    initial={"u": fv.Point(1.0, x=0.0), "chosen": 0.0},
    times=np.linspace(0, 5, 101),
)
