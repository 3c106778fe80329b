"""The options of `solve`, checked."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvphase.errors import ModelError, UnknownKeyword, suggest
from fvphase.problem import checks
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes, sides
from fvphase.problem.names import CURVE
from fvphase.problem.problem import Problem
from fvphase.results.dataset import variable_names

SCHEMES = ("upwind", "muscl", "weno5", "remap")
LIMITERS = ("minmod", "vanleer", "mc", "koren", "superbee")
DEFAULTS: dict[str, Any] = {
    "scheme": "muscl",
    "rtol": 1e-6,
    **dict.fromkeys(["limiter", "cfl", "max_step", "until", "keep", "out"]),
    **dict.fromkeys(["threads", "comm", "progress"]),
}
DEFAULT_LIMITER = "koren"
DEFAULT_CFL = {"upwind": 0.9, "muscl": 0.9, "weno5": 0.5}
LEAST_RTOL = 1e-14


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
    scheme = _choice(stated["scheme"], "scheme", SCHEMES)
    if scheme == "remap":
        _check_remap_applies(problem)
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
        rtol=_rtol(stated["rtol"]),
        max_step=_max_step(stated["max_step"]),
        until=_until(stated["until"], problem),
        keep=_keep(stated["keep"], variable_names(problem)),
        out=stated["out"],
        threads=None if threads is None else checks.positive_integer(threads, "threads"),
        comm=stated["comm"],
        progress=None if progress is None else bool(progress),
    )


def _choice(value: Any, what: str, known: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ModelError(f"There is no {what} {checks.brief(value)}. {suggest(value, known)}")
    return str(value)


def _limiter(limiter: Any, scheme: str) -> str | None:
    if limiter is None:
        return DEFAULT_LIMITER if scheme == "muscl" else None
    limiter = _choice(limiter, "limiter", LIMITERS)
    if scheme != "muscl":
        raise ModelError(
            f"limiter is {limiter!r}, but the scheme {scheme!r} takes none. "
            "Leave it out, or use scheme='muscl'."
        )
    return str(limiter)


def _cfl(cfl: Any, scheme: str) -> float | None:
    if cfl is not None and not 0 < checks.finite_number(cfl, "cfl") <= 1:
        raise ModelError(f"cfl is {cfl:g}. Give a fraction of the largest safe step, in (0, 1].")
    if scheme == "remap":
        return None  # every step is safe
    return DEFAULT_CFL[scheme] if cfl is None else float(cfl)


def _rtol(rtol: Any) -> float:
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
    if not callable(until):
        raise ModelError(
            f"until is {checks.brief(until)}. Give a function that changes sign where the run "
            "should end, such as `lambda c: c - 0.1`."
        )
    return problem._names.bind(until, "the function `until`", CURVE)


def _keep(keep: Any, known: tuple[str, ...]) -> tuple[str, ...]:
    if keep is None:
        return known
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    if not names:
        raise ModelError(f"keep is empty. Name at least one of {', '.join(known)}.")
    chosen = {_choice(name, "variable to keep named", known) for name in names}
    return tuple(name for name in known if name in chosen)


def _check_remap_applies(problem: Problem) -> None:
    model, terms = problem.model, problem._terms
    reasons = []
    if len(moving := moving_axes(model)) > 1:
        reasons.append(f"it moves along {len(moving)} axes ({', '.join(moving)}), not one")
    if model.diffusion:
        reasons.append("it has diffusion")
    for term in terms.acting_on_density():
        reasons += [f"{term.label} uses the window {n!r}" for n in term.names if n in model.windows]
    reasons += [f"{v.label} depends on u" for v in terms.velocity.values() if "u" in v.names]
    if terms.source and "u" not in terms.source.names and terms.source.function != 0:
        reasons.append("its source is not proportional to u, as deaths are")
    for axis in moving:
        for side in dict.fromkeys(sides(model, axis)):
            if isinstance(side, Prescribed) or side == "extrapolate":
                reasons.append(f"the boundary {side!r} of {axis!r} can let something in")
    if reasons:
        raise ModelError(
            f"The scheme 'remap' cannot solve this model: {'; '.join(reasons)}. "
            "Use scheme='muscl' or scheme='weno5'."
        )
