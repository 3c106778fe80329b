"""How often the intervals of `fit(shape_only=True)` cover the truth, on synthetic samples.

    python benchmarks/intervals.py [REPEATS]

Lengths start normal and follow dx/dt = k (L - x), so they stay normal. The samples are drawn from
that closed form, with no grid, and counted in classes 2 wide on three dates.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import norm

import fvphase as fv

TRUTH = {"k": 0.4, "L": 60.0}
TIMES = (0.5, 1.5, 3.0)
EDGES = np.arange(0, 71, 2.0)
PROBLEM = fv.Problem(
    fv.Model({"x": lambda x, k, L: k * (L - x)}, parameters={"k": 0.3, "L": 65}),
    fv.Grid(x=fv.Axis(0, 70, 350)),
    initial=lambda x: np.exp(-((x - 20) ** 2) / 50),
    times=[0, 3],
)
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]
CASES: dict[str, Draw] = {
    "30 a date": lambda random, shares: random.multinomial(30, shares),
    "300 a date": lambda random, shares: random.multinomial(300, shares),
    "3,000 a date": lambda random, shares: random.multinomial(3000, shares),
    "300, as percentages": lambda random, shares: random.multinomial(300, shares) / 3,
    "300, in shoals of 5": lambda random, shares: 5 * random.multinomial(60, shares),
}


def shares_at(t: float) -> np.ndarray:
    left = np.exp(-TRUTH["k"] * t)
    below = norm(TRUTH["L"] - (TRUTH["L"] - 20) * left, 5 * left).cdf(EDGES)
    return np.diff(below) / np.ptp(below)


def deviations(draw: Draw, random: np.random.Generator) -> list[float]:
    """Each estimate's distance from the truth, in its standard errors."""
    table = pd.DataFrame({"x": EDGES[:-1], **{str(t): draw(random, shares_at(t)) for t in TIMES}})
    columns = {t: str(t) for t in TIMES}
    seen = fv.from_counts(table, PROBLEM.grid, classes="x", counts=columns, at="lower")
    fit = fv.fit(PROBLEM, seen, {"k": (0.05, 2), "L": (40, 70)}, shape_only=True, scheme="remap")
    return [(fit.parameters[name] - TRUTH[name]) / fit.stderr[name] for name in TRUTH]


def main(repeats: int) -> None:
    print("| Sample | 68%: k | L | 95%: k | L |\n| --- | --- | --- | --- | --- |")
    for seed, (name, draw) in enumerate(CASES.items()):
        random = np.random.default_rng(seed)
        found = np.abs([deviations(draw, random) for _ in range(repeats)])
        covered = [*np.mean(found < 1, axis=0), *np.mean(found < 1.96, axis=0)]
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in covered)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
