"""The one table of the schemes and limiters: what each is made of, and what to expect of it.

It names its routines and does not import them, so that options can be checked without numba.
"""

import pkgutil
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

# The slope limiters of MUSCL, each with the order to expect on smooth data. Minmod flattens
# smooth peaks and superbee steepens them. The orders are those of tests/engine/test_orders.py.
LIMITERS = {"minmod": 1.6, "vanleer": 2.0, "mc": 2.0, "koren": 2.0, "superbee": 1.2}
DEFAULT_SCHEME, DEFAULT_LIMITER, DEFAULT_RTOL = "muscl", "koren", 1e-6

# A step aims for this fraction of the stability limit, so that it is seldom rejected.
USUAL_CFL = 0.9
# No non-negative parabola exceeds 4 times its average at a cell's end, so this cap on a face
# value costs no accuracy.
LARGEST_FACE_CAP = 4.0
# WENO5's cap at cfl=1, where each Euler stage has a Courant number of 0.45, and the step 2.7.
SMALLEST_WENO_CAP = 1 / 0.45


@dataclass(frozen=True, kw_only=True)
class Scheme:
    # Routines, as "module:name" within this folder.
    reconstruction: str | None  # of the values at a cell's ends; the remap has none
    step_flux_name: str | None = None  # the flux averaged over a whole step, if it has one
    stencil_name: str  # the function in `mesh/stencils.py` that gives its weights
    stages: int  # of its Runge–Kutta method
    # A face value is at most this many times its cell's average. So a forward Euler stage keeps
    # u non-negative up to a Courant number of 1 / face_cap.
    face_cap: float
    default_cfl: float | None  # None if every step is stable
    cfl_scale: float = 1.0  # turns the user's cfl into a fraction of the limit that face_cap sets
    ghost_degree: int  # of the polynomial that continues u beyond an end
    difference_order: int  # of the differences of u that measure its error in space
    assured_order: float  # that it reaches on any smooth problem along one axis
    highest_order: float  # that it can show, where the problem suits it
    cost: float  # of a step of one cell, relative to MUSCL's, as benchmarks/engine.py measures

    @property
    def is_high_order(self) -> bool:
        """Whether it fits a quartic in each cell, and averages the terms by Gauss's rule."""
        return self.ghost_degree > 1

    @property
    def follows_characteristics(self) -> bool:
        return self.reconstruction is None

    @property
    def copies(self) -> int:
        """How many copies of the densities a step needs, besides the densities themselves."""
        return 3 if self.stages > 4 else 2

    @property
    def reconstruct(self) -> Any:
        return self.reconstruction and _load(f"schemes.{self.reconstruction}")

    @property
    def step_flux(self) -> Any:
        return self.step_flux_name and _load(f"schemes.{self.step_flux_name}")

    @property
    def stencil(self) -> Any:
        return _load(f"mesh.stencils:{self.stencil_name}")


SCHEMES = {
    "upwind": Scheme(
        reconstruction="muscl:upwind",
        stencil_name="muscl",
        stages=4,
        face_cap=1,
        default_cfl=USUAL_CFL,
        ghost_degree=0,
        difference_order=2,
        assured_order=1,
        highest_order=1,
        cost=1,
    ),
    "muscl": Scheme(
        reconstruction="muscl:muscl",
        step_flux_name="step_flux:muscl_step_flux",
        stencil_name="muscl",
        stages=4,
        face_cap=2,
        default_cfl=USUAL_CFL,
        ghost_degree=1,
        difference_order=3,
        assured_order=2,
        highest_order=3,
        cost=1,
    ),
    "weno5": Scheme(
        reconstruction="weno:weno5",
        stencil_name="weno",
        stages=10,
        face_cap=SMALLEST_WENO_CAP,  # `scheme_named` raises it
        default_cfl=0.5,  # at which the cap reaches LARGEST_FACE_CAP
        ghost_degree=3,
        difference_order=5,
        assured_order=5,
        highest_order=5,
        cost=8,
    ),
    "quartic": Scheme(
        reconstruction="weno:weno5",
        step_flux_name="step_flux:quartic_step_flux",
        stencil_name="weno",
        stages=10,
        face_cap=LARGEST_FACE_CAP,
        default_cfl=USUAL_CFL,
        ghost_degree=3,
        difference_order=5,
        assured_order=2,
        highest_order=5,
        cost=2,
    ),
    "remap": Scheme(
        reconstruction=None,
        stencil_name="muscl",
        stages=0,
        face_cap=1,
        default_cfl=None,
        ghost_degree=3,
        difference_order=0,
        assured_order=4,
        highest_order=5,
        cost=50,
    ),
}


def scheme_named(name: str, cfl: float | None) -> Scheme:
    """WENO5 uses the room that a smaller cfl leaves to raise the cap on its face values."""
    scheme = SCHEMES[name]
    if name != "weno5" or cfl is None:
        return scheme
    allowed_cap = scheme.face_cap * USUAL_CFL / cfl
    cap = min(max(allowed_cap, scheme.face_cap), LARGEST_FACE_CAP)
    return replace(scheme, face_cap=cap, cfl_scale=cap / scheme.face_cap)


@cache
def _load(name: str) -> Any:
    return pkgutil.resolve_name(f"fvphase.engine.{name}")
