"""One stage's equation, y = base + h f(y), and the guess at its solution."""

from fvphase.engine.implicit.linear import Linear
from fvphase.engine.implicit.sheets import Sheets
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.curves import find_slopes
from fvphase.engine.stepping.euler import Blend, Euler
from fvphase.engine.stepping.state import Snapshot


class Trial(Struct):
    sheets: Sheets
    linear: Linear
    euler: Euler
    blend: Blend
    h: float
    base: Snapshot
    guess: Snapshot
    # Where the terms are evaluated: the guess, raised to zero unless it may be negative. Below
    # zero they are continued in a straight line, so a user's function never sees what cannot be.
    point: Snapshot
    slopes: Snapshot  # of the scalars; its u is point + h du/dt, and then the correction to point
    # By density, and then by ODE variable.
    is_signed: Floats
    sizes: Floats  # that errors are relative to, at least
    feedback: float  # the fastest rate at which an integral answers to itself
    noise: Floats  # by ODE variable: what round-off does to its slope
    decay: Floats  # by ODE variable: its own rate


@kernel
def evaluate_terms(trial: Out[Trial], stepped: Out[Floats], slopes: Out[Floats]) -> None:
    """At the point, with the curves as the scope has them. `slopes` is laid out as the scalars."""
    blend, curves = trial.blend, trial.euler.curves
    blend.source, blend.start, blend.target, blend.h = (
        trial.point.u,
        trial.point.u,
        stepped,
        trial.h,
    )
    find_slopes(curves, slopes[len(slopes) - len(curves.odes) :])
    call(trial.euler.take, blend, slopes)
