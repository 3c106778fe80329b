"""What each scheme is made of."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvphase.engine import muscl, stencils, weno
from fvphase.engine.collocation import remap_step
from fvphase.engine.compiling import Routine
from fvphase.engine.curves import integrate
from fvphase.engine.euler import euler_stage
from fvphase.engine.godunov import godunov_flux
from fvphase.engine.profile import fit_profile
from fvphase.engine.records import GHOSTS, Method
from fvphase.engine.remap import remap
from fvphase.engine.runge_kutta import SSPRK43, SSPRK104, runge_kutta_step
from fvphase.engine.sources import add_source
from fvphase.engine.tracing import trace
from fvphase.engine.windows import fill_windows
from fvphase.run.options import Options
from fvphase.run.program import Program

ROUGHNESS_SHARE = 0.1  # about one step's error in space, per unit of the high difference


@dataclass(frozen=True)
class Scheme:
    reconstruct: Routine | None  # the remap has none
    stencil: Callable[[np.ndarray], np.ndarray]
    stepper: dict[str, Any]
    face_cap: float  # its inverse is the Courant number up to which an Euler stage is safe
    ghost_degree: int
    roughness_order: int
    copies: int  # of a group's state, besides the state itself

    @property
    def uses_profile(self) -> bool:
        return self.ghost_degree > 1


SCHEMES = {
    "upwind": Scheme(muscl.upwind, stencils.muscl, SSPRK43, 1, 0, 2, 2),
    "muscl": Scheme(muscl.muscl, stencils.muscl, SSPRK43, 2, 1, 3, 2),
    "weno5": Scheme(weno.weno5, stencils.weno, SSPRK104, weno.FACE_CAP, 3, 5, 3),
    "remap": Scheme(None, stencils.muscl, {"error_order": 4}, 1, 3, 0, 2),
}


def build_method(options: Options, program: Program) -> Method:
    """Only the routines that this problem needs are loaded, or compiled."""
    scheme = SCHEMES[options.scheme]
    routines = {"integrate": integrate}
    if scheme.reconstruct is None:
        routines |= {"step": remap_step, "update": remap, "trace": trace}
    else:
        routines |= {"step": runge_kutta_step, "update": euler_stage}
        routines["reconstruct"] = scheme.reconstruct
        if program.source is not program.absent:
            routines["add_source"] = add_source
    if scheme.uses_profile:
        routines["fit_profile"] = fit_profile
    if any(velocity.uses_density for velocity in program.velocity.values()):
        routines["godunov"] = godunov_flux
    if program.integrands:
        routines["fill_windows"] = fill_windows
    return Method(
        **scheme.stepper,
        **{role: routine.address for role, routine in routines.items()},
        roughness_weights=ROUGHNESS_SHARE * _difference_weights(scheme.roughness_order),
        limiter=muscl.LIMITERS.index(options.limiter) if options.limiter else 0,
        ghost_degree=scheme.ghost_degree,
        face_cap=scheme.face_cap,
        cfl=options.cfl or 1.0,
        rtol=options.rtol,
    )


def _difference_weights(order: int) -> np.ndarray:
    weights = np.zeros(2 * GHOSTS + 1)
    for k in range(order + 1):
        weights[GHOSTS - order // 2 + k] = (-1) ** k * math.comb(order, k)
    return weights
