"""What each scheme is made of."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fvphase.engine.mesh import stencils
from fvphase.engine.native.compiling import Routine
from fvphase.engine.schemes import muscl, swept, weno

MARGIN = 0.9  # of the limit that a step aims for, so that it is seldom retaken
GENEROUS_CAP = 4.0


@dataclass(frozen=True)
class Scheme:
    reconstruct: Routine | None  # the remap has none
    stencil: Callable[[np.ndarray], np.ndarray]
    stages: int  # of its Runge–Kutta method
    face_cap: float  # its inverse is the Courant number up to which an Euler stage is safe
    ghost_degree: int
    roughness_order: int
    sweep: Routine | None = None  # the flux of a one-stage step
    cfl_scale: float = 1.0  # turns the user's cfl into a fraction of the limit that face_cap sets

    @property
    def uses_profile(self) -> bool:
        return self.ghost_degree > 1

    @property
    def copies(self) -> int:
        """Of a group's state, besides the state itself."""
        return 3 if self.stages > 4 else 2


SCHEMES = {
    "upwind": Scheme(muscl.upwind, stencils.muscl, 4, 1, 0, 2),
    "muscl": Scheme(muscl.muscl, stencils.muscl, 4, 2, 1, 3, swept.sweep_slopes),
    "weno5": Scheme(weno.weno5, stencils.weno, 10, 1 / 0.45, 3, 5),
    "quartic": Scheme(weno.weno5, stencils.weno, 10, GENEROUS_CAP, 3, 5, swept.sweep_quartics),
    "remap": Scheme(None, stencils.muscl, 0, 1, 3, 0),
}


def scheme_named(name: str, cfl: float | None) -> Scheme:
    scheme = SCHEMES[name]
    if name != "weno5" or cfl is None:
        return scheme
    # WENO5 spends the room that a smaller cfl leaves on a more generous cap.
    cap = min(max(scheme.face_cap * MARGIN / cfl, scheme.face_cap), GENEROUS_CAP)
    return replace(scheme, face_cap=cap, cfl_scale=cap / scheme.face_cap)
