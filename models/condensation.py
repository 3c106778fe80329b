"""Cloud droplets that grow by condensation, which narrows their spread of radii.

    dr/dt = ξ / r

    u(r, t) = (r / s) u0(s)        s = √(r² − 2 ξ t)

Radii are in micrometres and times in seconds. The case is from an example of
github.com/open-atmos/PyMPDATA, after Olesik et al. (2022). Its axis ends at 25 µm, which 0.2% of
the droplets pass; this one goes on to 60 µm.
"""

import numpy as np

import fvphase as fv

R_MIN, R_MAX = 1, 60


def initial(r: np.ndarray) -> np.ndarray:
    return np.exp(-22 * np.log10(r / 7) ** 2) / r


def exact(r: np.ndarray, t: float, xi: float) -> np.ndarray:
    squared = r**2 - 2 * xi * t
    start = np.sqrt(np.maximum(squared, R_MIN**2))
    return np.where(squared >= R_MIN**2, r / start * initial(start), 0)


problem = fv.Problem(
    fv.Model(velocity={"r": lambda r, xi: xi / r}, parameters={"xi": 0.075}),
    fv.Grid(r=fv.Axis.geometric(R_MIN, R_MAX, 800, units="µm", long_name="radius r")),
    initial=initial,
    times=[0, 295.8, 744.9, 1749.2],
    exact=exact,
)
