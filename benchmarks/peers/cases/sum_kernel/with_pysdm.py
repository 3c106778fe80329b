"""Super-droplets, counted in 30 bins. The error is mostly noise, so it is fitted over many runs.

Also tried, and no faster to the target: adaptive steps, and equal multiplicities.
"""

from functools import cache
from math import ceil

import numpy as np
from PySDM import Formulae, Particulator
from PySDM.backends import Numba
from PySDM.dynamics import Coalescence
from PySDM.dynamics.collisions.collision_kernels import Golovin
from PySDM.environments import Box
from scipy.special import gammaincinv

from ...case import Entry
from . import CASE, END, LOWER, PEERS_ERROR, UPPER, moments

BINS = 30
MULTIPLICITY = 10**9  # on average


@cache
def backend() -> Numba:
    return Numba(Formulae(seed=1))


def solve(droplets: int, steps_per_root: float) -> np.ndarray:
    """The noise falls as the root of the droplets, so the steps grow as that."""
    edges = gammaincinv(2, np.arange(droplets) / droplets)  # each super-droplet has the same mass
    counts, space = -np.diff(np.exp(-edges), append=0), MULTIPLICITY * droplets
    steps = ceil(steps_per_root * droplets**0.5)
    dt = END / steps
    merging = Coalescence(collision_kernel=Golovin(1.0), adaptive=False, dt_coal_range=(dt, dt))
    particulator = Particulator(
        droplets,
        environment=Box(dt, space, backend=backend()),
        attributes={"volume": 1 / (droplets * counts), "multiplicity": counts * space},
        dynamics=[merging],
    )
    particulator.advance(steps)
    volumes, numbers = (particulator.attributes[n].to_ndarray() for n in ("volume", "multiplicity"))
    bins = np.geomspace(LOWER, UPPER, BINS + 1)
    return np.histogram(volumes, bins, weights=volumes * numbers / space)[0]


ENTRIES = [
    Entry(
        CASE,
        "PySDM",
        "box",
        solve,
        {"steps_per_root": 1.7},
        lambda _: moments(BINS, 1),
        ladder=[round(2 ** (k / 2)) for k in range(22, 40)],
        looser_error=PEERS_ERROR,
        span=4,
    )
]
