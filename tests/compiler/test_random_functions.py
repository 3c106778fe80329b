"""Random functions of ordinary constructs give plain Python's values on every path."""

import math
import os
import random
import re
import warnings
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from compiler.lines import bind, call
from scipy import special

from fvphase.compiler.callback import Callback
from fvphase.compiler.line import OK, VALUE, U, X, line_function
from fvphase.problem.functions import UserFunction

COUNT = int(os.environ.get("FVPHASE_RANDOM_FUNCTIONS", "40"))
# N is a number, B a boolean, I an index and L a list or an array.
GRAMMAR = {
    "N": [
        *("x", "u", "a", "0.5", "2", "SCALE", "OBJECT.rate", "RATES['k']", "RATES.get('z', 1)"),
        *("(N + N)", "(N - N)", "(N * N)", "(N / (1 + abs(N)))", "(N % 0.75)", "(N // 0.5)"),
        *("(N) ** 2", "2 ** -I", "max(N, N)", "min(N, N)", "(N if B else N)", "(N or N)"),
        *("(B + B)", "(B + B + B)", "(B * B + B)", "(B * N)", "(1 - B)", "~B", "sum((B, B))"),
        *("math.sin(N)", "math.floor(N)", "math.log(1 + abs(N), 3)", "round(N)", "float(N)"),
        *("np.cos(N)", "np.abs(N)", "np.maximum(N, N)", "np.where(B, N, N)", "np.clip(N, 0, 1)"),
        *("np.interp(N, [0, 1], A)", "np.select([B, B], [N, N], N)", "np.max([N, N])"),
        *("np.piecewise(x, [B], [lambda y: y + N, N])", "special.erf(N)", "special.expit(N)"),
        *("L[I]", "L[-1]", "max(L)", "sum(L)", "len(L)", "np.sum(L)", "np.mean(N)", "twice(N)"),
        *("count(N, N)", "sum([k * N for k in L])", "add(B, B)", "np.sum(N * ARRAY)"),
    ],
    "B": [
        *("(x > 1)", "(u < 0.5)", "(x >= a)", "FLAGS[I]", "(N > N)", "(N <= N)", "(np.sin(x) > 0)"),
        *("(B and B)", "(B or B)", "(not B)", "(B & B)", "(B | B)", "(B & ~B)", "(0 < N < 2)"),
        *("(N in L)", "(L == L)", "bool(L)", "isinstance(N, float)", "np.any(B)"),
    ],
    "I": ["0", "1", "int(B)", "int(x) % 2"],
    "L": ["A", "C", "ARRAY", "PAIR", "(L + L)", "(L * 2)", "[N, N]", "L[::-1]", "add(L, L)"],
}
LEAVES = {"N": 9, "B": 3, "I": 2, "L": 4}  # how many of the first rules need no others
BODIES = [
    "return N",
    "if B:\n        return N\n    return N",
    "total = N\n    for k in range(3):\n        total += k * N\n    return total",
    "first = B\n    if a > 1:\n        first = B\n    x -= 1\n    return first + N",
]
HELPERS = """
def twice(y): return y + y
def add(y, z): return y + z
def count(y, z=0.0): return (y > 0.25) + (z > 0.25)
"""
SCOPE = {
    **{"math": math, "np": np, "special": special, "SCALE": np.float64(1.5)},
    **{"A": [0.125, 0.25], "C": [3, 0.5], "PAIR": (1, 0.75), "ARRAY": np.array([0.5, 2.0])},
    **{"FLAGS": np.array([True, True]), "RATES": {"k": 0.25}, "OBJECT": SimpleNamespace(rate=3)},
}
# Off the round numbers, where a last bit could turn a comparison.
XS = np.linspace(0.03, 2.91, 17)
US = np.where(np.arange(17) % 3 == 1, np.sqrt(XS) / 2, 0)


def expand(text, depth, chance):
    def rule(symbol):
        rules = GRAMMAR[symbol]
        return expand(chance.choice(rules if depth else rules[: LEAVES[symbol]]), depth - 1, chance)

    return re.sub(r"\b[NBIL]\b", lambda found: rule(found[0]), text)


def random_function(seed):
    """Its source, itself, and its values for each `a`. Python must have them at every point."""
    chance = random.Random(seed)
    while True:
        source = f"def f(x, u, a):\n    {expand(chance.choice(BODIES), 2 + seed % 2, chance)}"
        scope = dict(SCOPE)
        with warnings.catch_warnings(action="ignore"), suppress(TypeError, ValueError, IndexError):
            exec(HELPERS + source, scope)
            points = list(zip(XS.tolist(), US.tolist(), strict=True))
            values = {a: [float(scope["f"](x, u, a)) for x, u in points] for a in (0.0, 1.3)}
            return source, scope["f"], values


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # for ~True
@pytest.mark.parametrize("seed", range(COUNT))
def test_every_path_gives_plain_python(seed):
    source, function, expected = random_function(seed)
    bound, kinds = bind(function), (X, U, VALUE)
    # With no samples, so that a wrong compilation cannot hide in the callback.
    lines = {"line": line_function(bound, kinds, ()), "callback": Callback(bound, kinds)}
    for a, right in expected.items():
        arrays = {"x": XS, "u": US, "a": a}
        found = {
            "over": bound.over(arrays),
            "at": [bound.at({"x": x, "u": u, "a": a}) for x, u in zip(XS, US, strict=True)],
        }
        if "~" not in source:  # which a start is taken to mean for arrays
            found["start"] = UserFunction("f", function, bound.names, True).over(arrays)
        for name, line in lines.items():
            status, found[name] = call(line, XS, US, values=[a], slots=[0, 0, 0])
            assert status == OK, source
        for name, values in found.items():
            np.testing.assert_allclose(values, right, 1e-12, 1e-14, err_msg=f"{name}:\n{source}")
