"""Tells one model from another by what its functions return, not by how they are written.

A fingerprint is JSON that holds its own probe points, so a file stays comparable when the times
are extended, or when a later release picks other points.
"""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fvphase.closures.silence import silenced_warnings
from fvphase.problem import names as roles
from fvphase.problem.boundaries import side_name, sides
from fvphase.problem.checks import brief
from fvphase.problem.densities import density_names
from fvphase.problem.functions import UserFunction
from fvphase.problem.other_point import other_coordinates
from fvphase.problem.problem import Problem
from fvphase.results.weight_probe import summed_around

FINGERPRINT = "model_fingerprint"
# Nothing says how large t, u or an integral gets, so the probes span many sizes.
SIZES = (0.37, 1.3, 0.071, 9.7, 0.83, 0.0023, 61.0, 530.0)
GOLDEN = (math.sqrt(5) - 1) / 2
TOLERANCE = 1e-9  # allows for reordered arithmetic and another maths library

Points = Mapping[str, list[float]]


def fingerprint(problem: Problem) -> str:
    points = _points(problem)
    description = _describe(problem, points, problem.model.parameters)
    return json.dumps({"points": points, **description}, separators=(",", ":"))


def model_differences(
    problem: Problem, saved: str, parameters: Mapping[str, float], reached: float = math.inf
) -> Iterator[str]:
    """How the problem's model differs from the one that left `saved` with these parameters.

    Events may be given more times, after their last and after the time that the run `reached`.
    """
    old = json.loads(saved)
    new = _describe(problem, old["points"], {**problem.model.parameters, **parameters})
    if (before := old.get("densities", ["u"])) != (now := new.get("densities", ["u"])):
        yield f"the densities were ({', '.join(before)}), and are now ({', '.join(now)})"
        return
    for kind in ("boundaries", "windows"):
        for name, now in new[kind].items():
            if (before := old[kind].get(name, now)) != now:
                what = "boundary of" if kind == "boundaries" else "reach of the window"
                yield f"the {what} {name!r} was {before}, and is now {now}"
    if (before := old.get("outflows", {})) != (now := new.get("outflows", {})):
        yield f"the outflows were {before}, and are now {now}"
    for k, (before, now) in enumerate(
        zip(old.get("events", []), new.get("events", []), strict=False)
    ):
        if now[: len(before)] != before or any(t <= reached for t in now[len(before) :]):
            yield f"the times of event {k + 1} were {brief(before)}, and are now {brief(now)}"
    for key in {**old["functions"], **new["functions"]}:
        before, now = old["functions"].get(key), new["functions"].get(key)
        if before is None or now is None:
            yield f"the model {'now has' if before is None else 'no longer has'} the {key}"
        elif before["arguments"] != now["arguments"]:
            took, takes = (", ".join(each["arguments"]) for each in (before, now))
            yield f"the {key} took ({took}), and now takes ({takes})"
        elif change := _first_change(before["values"], now["values"]):
            probe, gave, gives = change
            points = {name: old["points"].get(name) for name in now["arguments"]}
            where = ", ".join(f"{name}={at[probe]:g}" for name, at in points.items() if at)
            yield f"the {key} gave {gave}{where and ' at '}{where}, and now gives {gives}"


def was_periodic(saved: str, axis: str) -> bool:
    return json.loads(saved)["boundaries"].get(axis) == "periodic/periodic"


def was_probed_on(saved: str, axis: str, edges: np.ndarray) -> bool:
    """Whether these are the edges of the whole axis, to judge by where its probes lie."""
    points = json.loads(saved)["points"]
    expected = _axis_points(edges, list(points).index(axis))
    return np.allclose(points[axis], expected, rtol=0, atol=1e-3 * np.diff(edges).min())


def _first_change(before: list[Any], now: list[Any]) -> tuple[int, str, str] | None:
    for probe, (a, b) in enumerate(zip(before, now, strict=True)):
        if a != b and (a is None or b is None or not math.isclose(a, b, rel_tol=TOLERANCE)):
            gave, gives = ("no number" if value is None else f"{value:.10g}" for value in (a, b))
            return probe, gave, gives
    return None


def _points(problem: Problem) -> Points:
    """Values for every name but the parameters. No two names get the same ones."""
    points = {}
    kinds = problem._names.kinds
    probes = range(len(SIZES))
    for k, name in enumerate(sorted(name for name in kinds if kinds[name] != roles.PARAMETER)):
        sizes = [SIZES[(probe + k) % len(SIZES)] * (1 + k / 64) for probe in probes]
        if kinds[name] == roles.AXIS:
            points[name] = _axis_points(problem.grid[name].edges, k)
        elif kinds[name] == roles.TIME:
            points[name] = [float(problem.times[0]) + size for size in sizes]
        elif kinds[name] == roles.ODE:
            [start] = _evaluate(
                [(problem._ode_starts[name].isolated(), [problem.model.parameters])]
            )[0]
            points[name] = [(start or 1.0) * size for size in sizes]
        else:
            points[name] = sizes
    for name, axis in other_coordinates(problem._terms, problem._names).items():
        points[name] = points[axis][1:] + points[axis][:1]
    return points


def _axis_points(edges: np.ndarray, k: int) -> list[float]:
    """The probes along an axis that is the k-th of the names."""
    count = len(SIZES)
    fractions = [(GOLDEN * (k + 1) + (3 * probe + 0.5) / count) % 1 for probe in range(count)]
    cells = [int(fraction * (edges.size - 1)) for fraction in fractions]
    return [edges.item(i) + GOLDEN * (edges.item(i + 1) - edges.item(i)) for i in cells]


def _describe(problem: Problem, points: Points, parameters: Mapping[str, float]) -> dict[str, Any]:
    model, functions = problem.model, _functions(problem)
    probes = [
        {**dict(zip(points, values, strict=True)), **parameters}
        for values in zip(*points.values(), strict=True)
    ]
    values = _evaluate([(function, probes) for function in functions.values()])
    return {
        **({"densities": list(model.densities)} if model.densities else {}),
        **({"events": [e.times.tolist() for e in problem._terms.events]} if model.events else {}),
        **({"outflows": _outflows(problem)} if problem._terms.outflows else {}),
        "boundaries": {axis: _boundary(problem, axis) for axis in problem.grid},
        "windows": {
            name: ", ".join(f"{axis}={reach}" for axis, reach in sorted(window.reach.items()))
            for name, window in model.windows.items()
        },
        "functions": {
            key: {"arguments": sorted(function.names), "values": found}
            for (key, function), found in zip(functions.items(), values, strict=True)
        },
    }


def _boundary(problem: Problem, axis: str) -> str:
    """Once if all densities have the same, and otherwise for each in turn."""
    model = problem.model
    each = ["/".join(map(side_name, sides(model, axis, name))) for name in density_names(model)]
    return each[0] if len(set(each)) == 1 else ", ".join(each)


def _outflows(problem: Problem) -> dict[str, list[str]]:
    terms = problem._terms
    return {
        name: sorted(s.stored_place for s in terms.statements if s.provides == name)
        for name in terms.outflows
    }


def _functions(problem: Problem) -> dict[str, UserFunction]:
    """By keys that are part of the file format, unlike the functions' labels."""
    terms = problem._terms
    stated: dict[str, UserFunction] = {}
    for statement in terms.statements:
        stated |= statement.stored_functions()
    stated |= {f"integrand of '{name}'": f for name, f in terms.integrals.items()}
    stated |= {f"ODE for '{name}'": f for name, f in terms.odes.items()}
    functions = {key: function.isolated() for key, function in stated.items()}
    for name, weight in terms.weights.items():
        key = f"sum around a point of the weight of '{name}'"
        functions[key] = summed_around(weight.isolated(), problem)
    return functions


def _evaluate(calls: list[tuple[UserFunction, list[Any]]]) -> list[list[float | None]]:
    """The functions are isolated copies, since a probe may lie where the run never goes."""
    with silenced_warnings():  # once is cheaper than at each call
        return [[_value(function, probe) for probe in probes] for function, probes in calls]


def _value(function: UserFunction, probe: Mapping[str, float]) -> float | None:
    try:
        value = function.at(probe)
    except Exception:
        return None
    return value if math.isfinite(value) else None
