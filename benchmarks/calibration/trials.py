"""Runs that are known to be right or wrong, for `verify` to tell apart."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import fvphase as fv
from benchmarks.calibration import faults
from benchmarks.calibration.cases import CASES, DRIFT, bump, problem_from_exact
from fvphase.studies.verification import levels

KNOWN = {name: case.problem for name, case in CASES.items()}
UNKNOWN = {name: problem.replace(exact=None) for name, problem in KNOWN.items()}


@dataclass(frozen=True)
class Trial:
    problem: fv.Problem
    options: dict[str, Any] = field(default_factory=dict)
    solver: faults.Solver = fv.solve

    def verify(self) -> xr.Dataset:
        with mock.patch.object(levels, "solve", self.solver), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a hopeless grid is warned of, too
            return fv.verify(self.problem, threads=1, **self.options)


def misstated(name: str, rate: float = 1, height: float = 1, shift: float = 0) -> fv.Problem:
    """A known problem whose `exact` runs at the wrong rate, is too high, or is shifted."""
    exact: Any = KNOWN[name].exact
    if len(KNOWN[name].grid) > 1:
        return KNOWN[name].replace(exact=lambda x, y, t: height * exact(x - shift, y, rate * t))
    return KNOWN[name].replace(exact=lambda x, t: height * exact(x - shift, rate * t))


def on_cells(problem: fv.Problem, cells: int) -> fv.Problem:
    axes = {name: fv.Axis(a.edges[0], a.edges[-1], cells) for name, a in problem.grid.items()}
    return problem.replace(grid=fv.Grid(**axes))


def on_line(model: fv.Model, times: Any, initial: Any = bump) -> fv.Problem:
    return fv.Problem(model, KNOWN["drift"].grid, initial=initial, times=times)


# In each, all of the count gathers at one point or at a few.
SPIKES = {
    "pile-up": on_line(fv.Model({"x": 1.0}, boundary={"x": "closed"}), [0, 0.72, 1]),
    "sink": on_line(fv.Model({"x": lambda x: 0.5237 - x}), [0, 4, 8]),
    "opinions": on_line(
        fv.Model(
            {"x": lambda x, M, W: M - x * W},
            windows={"W": fv.Window(x=0.2), "M": fv.Window(lambda x, u: x * u, x=0.2)},
            boundary={"x": "closed"},
        ),
        [0, 20, 40, 60],
        1.0,
    ),
}
# The sum over the three cells of `a` is 39% off in N, although u is right in each cell.
THREE_RATES = fv.Problem(
    fv.Model({"x": 1.0}, source=lambda a, u: 27 * a * u, integrals={"N": lambda x, u: x * u}),
    fv.Grid(x=fv.Axis(0, 1, 200), a=fv.Axis(0, 1, 3)),
    initial=bump,
    times=[0, 0.4],
    exact=lambda x, a, t: bump(x - t) * np.exp(27 * a * t),
)
NEEDLE = problem_from_exact(DRIFT, [0, 0.4], lambda x, t: bump(0.3 + 25 * (x - t - 0.3)))
RIPPLES = problem_from_exact(
    KNOWN["ring"].model, [0, 1], lambda x, t: 1 + np.sin(80 * math.pi * (x - t))
)
MANY_TURNS = problem_from_exact(KNOWN["ring"].model, [0, 30], lambda x, t: bump((x - t) % 1))

RIGHT = {
    **{f"{name}, exact": Trial(problem) for name, problem in KNOWN.items()},
    **{f"{name}, no exact": Trial(problem) for name, problem in UNKNOWN.items()},
    **{f"{name}, spikes": Trial(problem) for name, problem in SPIKES.items()},
    **{
        f"{name}, {value}": Trial(KNOWN[name], {option: value})
        for option, value, names in [
            ("scheme", "upwind", ["ring", "shock", "fan", "steepening"]),
            ("scheme", "weno5", ["drift", "jumps", "shock", "births", "resource", "relaxing"]),
            ("scheme", "quartic", ["drift", "jumps", "shock", "crowding"]),
            ("scheme", "quartic", ["rotation", "shear", "band"]),
            ("scheme", "remap", ["growth", "jumps", "oscillator", "stages"]),
            *(("limiter", name, ["drift"]) for name in ["minmod", "vanleer", "mc", "superbee"]),
            ("rtol", 1e-3, ["swaying"]),
        ]
        for name in names
    },
}
WRONG = {
    **{
        f"{name}, exact with {flaw}={size}, {scheme}": Trial(
            misstated(name, **{flaw: size}), {"scheme": scheme}
        )
        for flaw, size in [("rate", 1.01), ("height", 1.005), ("shift", 0.002)]
        for name, scheme in [
            *((name, "muscl") for name in ["drift", "jumps", "shock", "fan", "births", "window"]),
            ("ring", "upwind"),
            ("resource", "weno5"),
            ("growth", "remap"),
            ("jumps", "quartic"),
            ("shear", "quartic"),
        ]
    },
    **{
        f"{name}, hopeless, {'no exact' if blind else 'exact'}": Trial(
            problem.replace(exact=None) if blind else problem
        )
        for blind in (False, True)
        for name, problem in {
            "8 cells": on_cells(KNOWN["drift"], 8),
            "6 by 6 cells": on_cells(KNOWN["rotation"], 6),
            "needle": NEEDLE,
            "ripples": RIPPLES,
            "many turns": on_cells(MANY_TURNS, 30),
            "three rates": THREE_RATES,
        }.items()
    },
    **{
        f"{name}, {fault.__name__}, {'exact' if problems is KNOWN else 'no exact'}": Trial(
            problems[name], solver=fault
        )
        for fault, problems, names in [
            (faults.hasty, KNOWN, ["shock", "cooling", "rotation"]),
            (faults.hasty, UNKNOWN, ["growth", "jumps"]),
            (faults.leaky, KNOWN, ["births", "crowding"]),
            (faults.leaky, UNKNOWN, ["resource"]),
            (faults.smearing, KNOWN, ["ring"]),
            (faults.smearing, UNKNOWN, ["drift"]),
            (faults.first_order, KNOWN, ["ring", "steepening"]),
            (faults.unstable, UNKNOWN, ["drift", "seasons"]),
            (faults.erratic, KNOWN, ["births"]),
            (faults.erratic, UNKNOWN, ["fan"]),
            (faults.creeping, UNKNOWN, ["crowding", "shock"]),
            (faults.blind_to_pulses, KNOWN, ["dose"]),
            (faults.blind_to_pulses, UNKNOWN, ["dose"]),
            (faults.freezing, UNKNOWN, ["green light"]),
            (faults.careless_with_odes, UNKNOWN, ["oscillator"]),
        ]
        for name in names
    },
}
