"""The CPU time of one step of one cell of one density, with one density and with three.

    python benchmarks/densities.py

Each of the three is a copy of the one, so a ratio of 1 means that nothing is lost. In the
exchange, each also passes on to the next what the single density loses to deaths.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import fvphase as fv

NAMES = ["A", "B", "C"]
REPEATS = 7
EXCHANGE = {"A": lambda u, C: C - u, "B": lambda u, A: A - u, "C": lambda u, B: B - u}
# The terms of the single density, and those that differ for the three.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "transport": ({}, {}),
    "coupled": (
        {"velocity": {"x": lambda k, N: 1 + k * N}, "integrals": {"N": lambda x, u: x * u}},
        {"integrals": {"N": lambda x, A, B, C: x * (A + B + C) / 3}},
    ),
    "exchange": ({"source": lambda u: -u}, {"source": EXCHANGE}),
    "a narrow pulse": ({}, {}),
}


def wave(x: np.ndarray) -> np.ndarray:
    return 1 + 0.5 * np.sin(2 * np.pi * x)


def pulse(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 0.3) / 0.01) ** 2))


def problem(terms: dict[str, Any], start: Callable[..., Any], end: float) -> fv.Problem:
    model = fv.Model({"x": lambda k: 1 + k}, boundary={"x": "periodic"}).replace(**terms)
    grid = fv.Grid(x=fv.Axis(0, 1, 1000), k=fv.Axis(0, 1, 16))
    initial = dict.fromkeys(model.densities or ["u"], start)
    return fv.Problem(model, grid, initial=initial, times=[0, end])


def nanoseconds(stated: fv.Problem, scheme: str) -> float:
    start = time.process_time()
    steps = fv.solve(stated, scheme=scheme, threads=1, keep="total").attrs["steps"]
    cells = np.prod(stated.grid.shape) * len(stated.initial)
    return float(1e9 * (time.process_time() - start) / (steps * cells))


def main() -> None:
    print(f"{'case':16}{'scheme':8}{'one':>8}{'three':>8}{'ratio':>7}  (ns, least of {REPEATS})")
    for case, (terms, changes) in CASES.items():
        start = pulse if case == "a narrow pulse" else wave
        for scheme, end in {"upwind": 0.2, "muscl": 0.5, "weno5": 0.02, "remap": 0.1}.items():
            if (scheme, case) == ("remap", "exchange"):
                continue
            pair = [problem(t, start, end) for t in (terms, terms | changes | {"densities": NAMES})]
            rounds = [[nanoseconds(each, scheme) for each in pair] for _ in range(REPEATS)]
            one, three = np.min(rounds, axis=0)
            print(f"{case:16}{scheme:8}{one:8.2f}{three:8.2f}{three / one:7.2f}", flush=True)


if __name__ == "__main__":
    main()
