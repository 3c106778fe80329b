"""The options of `solve`, checked."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvphase.engine.schemes.table import (
    DEFAULT_LIMITER,
    DEFAULT_RTOL,
    DEFAULT_SCHEME,
    LIMITERS,
    SCHEMES,
)
from fvphase.errors import ModelError, UnknownKeyword, suggest
from fvphase.problem import checks
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import CURVE
from fvphase.problem.problem import Problem
from fvphase.results.dataset import storable_names, variable_names
from fvphase.run.scheme_choice import check_remap_applies, suited_scheme

SCHEME_CHOICES = (*SCHEMES, "auto")
DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(["scheme", "accuracy", "limiter", "cfl", "rtol", "max_step", "until"]),
    **dict.fromkeys(["keep", "out", "threads", "comm", "progress"]),
}
LEAST_RTOL = 1e-14  # below this, round-off would swamp the estimate of a step's error
# With accuracy=, the first run's rtol lies between these. Later runs tighten it if they need to.
TIGHTEST_FIRST_RTOL = 1e-7
LOOSE_RTOL = 1e-4
# It stands for until="steady". It is constant, so the search for a change of sign finds none.
STEADY = UserFunction("until='steady'", 1.0, ())


@dataclass(frozen=True)
class Options:
    scheme: str
    limiter: str | None
    cfl: float | None
    rtol: float
    max_step: float | None
    until: UserFunction | None
    keep: tuple[str, ...]
    out: str | os.PathLike[str] | None
    threads: int | None
    comm: Any
    progress: bool | None
    accuracy: float | None = None  # with it, rtol is that of the first run

    @property
    def until_steady(self) -> bool:
        return self.until is not None and self.until.label == STEADY.label

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result records."""
        names = ("scheme", "limiter", "cfl", "rtol", "max_step")
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def checked_options(problem: Problem, /, **given: Any) -> Options:
    checks.instance(problem, Problem, "The problem")
    for name in given:
        if name not in DEFAULTS:
            remedy = suggest(name, DEFAULTS)
            if name in ("parameters", "times", "grid", "initial", *problem.model.parameters):
                remedy = "Change the problem instead, with problem.replace(...)."
            raise UnknownKeyword(f"solve has no option {name!r}. {remedy}")
    stated = DEFAULTS | given
    accuracy = _accuracy(stated["accuracy"])
    scheme = _scheme(stated["scheme"], problem, stated["limiter"], accuracy)
    threads, progress = stated["threads"], stated["progress"]
    if not isinstance(progress, bool | np.bool_ | None):
        raise ModelError(f"progress is {checks.brief(progress)}. Give True, False or None.")
    if not isinstance(stated["out"], str | os.PathLike | None):
        raise ModelError(f"out is {checks.brief(stated['out'])}. Give the path of a file.")
    if stated["comm"] is not None and not hasattr(stated["comm"], "Allgather"):
        raise ModelError(
            f"comm is {checks.brief(stated['comm'])}. Give an mpi4py communicator, such as "
            "MPI.COMM_WORLD. To get one: pip install mpi4py mpich"
        )
    return Options(
        scheme=scheme,
        limiter=_limiter(stated["limiter"], scheme),
        cfl=_cfl(stated["cfl"], scheme),
        rtol=_rtol(stated["rtol"], accuracy, scheme),
        max_step=_max_step(stated["max_step"]),
        until=_until(stated["until"], problem),
        keep=_keep(stated["keep"], problem),
        out=stated["out"],
        threads=None if threads is None else checks.positive_integer(threads, "threads"),
        comm=stated["comm"],
        progress=None if progress is None else bool(progress),
        accuracy=accuracy,
    )


def _choice(value: Any, what: str, known: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ModelError(f"There is no {what} {checks.brief(value)}. {suggest(value, known)}")
    return str(value)


def _accuracy(accuracy: Any) -> float | None:
    if accuracy is not None and not 0 < checks.finite_number(accuracy, "accuracy") < 1:
        raise ModelError(
            f"accuracy is {accuracy:g}. Give the relative error to allow, between 0 and 1, "
            "such as 1e-4."
        )
    return None if accuracy is None else float(accuracy)


def _scheme(scheme: Any, problem: Problem, limiter: Any, accuracy: float | None) -> str:
    if scheme is None:
        scheme = DEFAULT_SCHEME if accuracy is None else "auto"
    if _choice(scheme, "scheme", SCHEME_CHOICES) == "auto":
        return suited_scheme(problem, accuracy) if limiter is None else "muscl"
    if scheme == "remap":
        check_remap_applies(problem)
    return str(scheme)


def _limiter(limiter: Any, scheme: str) -> str | None:
    if limiter is None:
        return DEFAULT_LIMITER if scheme == "muscl" else None
    limiter = _choice(limiter, "limiter", tuple(LIMITERS))
    if scheme != "muscl":
        raise ModelError(
            f"limiter is {limiter!r}, but the scheme {scheme!r} takes none. "
            "Leave it out, or use scheme='muscl'."
        )
    return str(limiter)


def _cfl(cfl: Any, scheme: str) -> float | None:
    if cfl is not None and not 0 < checks.finite_number(cfl, "cfl") <= 1:
        raise ModelError(f"cfl is {cfl:g}. Give a fraction of the largest safe step, in (0, 1].")
    default = SCHEMES[scheme].default_cfl
    return default if cfl is None or default is None else float(cfl)


def _rtol(rtol: Any, accuracy: float | None, scheme: str) -> float:
    if rtol is None and accuracy is not None:
        # A scheme of high order may meet the request on the first grids, if the steps allow it.
        is_high_order = SCHEMES[scheme].is_high_order
        return min(max(accuracy, TIGHTEST_FIRST_RTOL), LOOSE_RTOL) if is_high_order else LOOSE_RTOL
    if rtol is None:
        return DEFAULT_RTOL
    if not LEAST_RTOL <= checks.finite_number(rtol, "rtol") < 1:
        raise ModelError(f"rtol is {rtol:g}. Give a number from {LEAST_RTOL:g} to below 1.")
    return float(rtol)


def _max_step(max_step: Any) -> float | None:
    if max_step is None or (checks.is_number(max_step) and max_step == math.inf):
        return None
    if checks.finite_number(max_step, "max_step") <= 0:
        raise ModelError(f"max_step is {max_step:g}. Give a positive length of time.")
    return float(max_step)


def _until(until: Any, problem: Problem) -> UserFunction | None:
    if until is None:
        return None
    if isinstance(until, str) and until == "steady":
        return STEADY
    if not callable(until):
        raise ModelError(
            f"until is {checks.brief(until)}. Give a function that changes sign where the run "
            "should end, such as `lambda c: c - 0.1`, or 'steady'."
        )
    return problem._names.bind(until, "the function `until`", CURVE)


def _keep(keep: Any, problem: Problem) -> tuple[str, ...]:
    if keep is None:
        return variable_names(problem)
    known = storable_names(problem)
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    if not names:
        raise ModelError(f"keep is empty. Name at least one of {', '.join(known)}.")
    chosen = {_choice(name, "variable to keep named", known) for name in names}
    return tuple(name for name in known if name in chosen)
