"""What each scheme is made of."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvphase.engine import muscl, stencils, weno
from fvphase.engine.across import find_changes, shift_states
from fvphase.engine.collocation import remap_step
from fvphase.engine.compiling import Routine
from fvphase.engine.curves import integrate
from fvphase.engine.euler import euler_stage
from fvphase.engine.fluxes import add_diffusion
from fvphase.engine.godunov import find_range, godunov_flux
from fvphase.engine.profile import fit_profile
from fvphase.engine.quadrature import place_points
from fvphase.engine.records import GHOSTS, Method
from fvphase.engine.remap import remap
from fvphase.engine.runge_kutta import SSPRK43, SSPRK104, runge_kutta_step
from fvphase.engine.sources import add_source
from fvphase.engine.tracing import trace
from fvphase.engine.until import check_until
from fvphase.engine.windows import fill_windows, load_windows
from fvphase.problem.model import Model, moving_axes
from fvphase.run.options import Options
from fvphase.run.program import Program

ROUGHNESS_SHARE = 0.1  # about one step's error in space, per unit of the high difference
MARGIN = 0.9  # of the limit that a step aims for, so that it is seldom retaken
GENEROUS_CAP = 4.0


@dataclass(frozen=True)
class Scheme:
    reconstruct: Routine | None  # the remap has none
    stencil: Callable[[np.ndarray], np.ndarray]
    stepper: dict[str, Any]
    face_cap: float  # its inverse is the Courant number up to which an Euler stage is safe
    ghost_degree: int
    roughness_order: int
    copies: int  # of a group's state, besides the state itself
    cfl_scale: float = 1.0  # turns the user's cfl into a fraction of the limit that face_cap sets

    @property
    def uses_profile(self) -> bool:
        return self.ghost_degree > 1


SCHEMES = {
    "upwind": Scheme(muscl.upwind, stencils.muscl, SSPRK43, 1, 0, 2, 2),
    "muscl": Scheme(muscl.muscl, stencils.muscl, SSPRK43, 2, 1, 3, 2),
    "weno5": Scheme(weno.weno5, stencils.weno, SSPRK104, 1 / 0.45, 3, 5, 3),
    "remap": Scheme(None, stencils.muscl, {"error_order": 4}, 1, 3, 0, 2),
}


def choose_scheme(options: Options, model: Model) -> Scheme:
    """With no moving axis, u is a set of point values, and there is nothing to reconstruct."""
    scheme = SCHEMES[options.scheme if moving_axes(model) else "upwind"]
    if scheme is not SCHEMES["weno5"] or options.cfl is None:
        return scheme
    # WENO5 spends the room that a smaller cfl leaves on a more generous cap.
    cap = min(max(scheme.face_cap * MARGIN / options.cfl, scheme.face_cap), GENEROUS_CAP)
    return replace(scheme, face_cap=cap, cfl_scale=cap / scheme.face_cap)


def build_method(options: Options, program: Program) -> Method:
    """Only the routines that this problem needs are loaded, or compiled."""
    model = program.problem.model
    scheme = choose_scheme(options, model)
    is_remap = scheme.reconstruct is None
    has_gauss_lines = scheme.uses_profile and len(moving_axes(model)) > 1
    is_nonlinear = any(velocity.uses_density for velocity in program.velocity.values())
    candidates = {
        "step": (remap_step if is_remap else runge_kutta_step, True),
        "update": (remap if is_remap else euler_stage, True),
        "reconstruct": (scheme.reconstruct, True),
        "integrate": (integrate, True),
        "trace": (trace, is_remap),
        "fit_profile": (fit_profile, scheme.uses_profile),
        "place_points": (place_points, scheme.uses_profile),
        "find_changes": (find_changes, has_gauss_lines),
        "shift_states": (shift_states, has_gauss_lines),
        "godunov": (godunov_flux, is_nonlinear),
        "find_range": (find_range, is_nonlinear),
        "add_source": (add_source, model.source is not None and not is_remap),
        "add_diffusion": (add_diffusion, model.diffusion),
        "fill_windows": (fill_windows, program.integrands),
        "load_windows": (load_windows, program.integrands),
        "check_until": (check_until, options.until),
    }
    return Method(
        **scheme.stepper,
        **{role: code.address for role, (code, needed) in candidates.items() if code and needed},
        roughness_weights=ROUGHNESS_SHARE * _difference_weights(scheme.roughness_order),
        limiter=muscl.LIMITERS.index(options.limiter) if options.limiter else 0,
        integrates_ahead=program.has_plain_integrals and not scheme.uses_profile,
        ghost_degree=scheme.ghost_degree,
        face_cap=scheme.face_cap,
        cfl=(options.cfl or 1.0) * scheme.cfl_scale,
        rtol=options.rtol,
    )


def _difference_weights(order: int) -> np.ndarray:
    weights = np.zeros(2 * GHOSTS + 1)
    for k in range(order + 1):
        weights[GHOSTS - order // 2 + k] = (-1) ** k * math.comb(order, k)
    return weights
