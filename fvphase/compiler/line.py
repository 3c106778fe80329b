"""Turns a user's function of one point into a C function that fills a line of points."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from fvphase.compiler.callback import Callback
from fvphase.compiler.convention import NOT_FINITE, OK, RAISED, VALUE, WINDOW, U, X
from fvphase.compiler.loop import compile_loop
from fvphase.compiler.rebuild import Rebuilt
from fvphase.compiler.snapshot import obstacle, snapshot
from fvphase.problem.functions import UserFunction

__all__ = [
    "NOT_FINITE",
    "OK",
    "RAISED",
    "VALUE",
    "WINDOW",
    "LineFunction",
    "U",
    "X",
    "line_function",
]


@dataclass(frozen=True)
class LineFunction:
    address: int
    compiled: bool
    reason: str
    _owner: Any = field(repr=False)


_lock = threading.RLock()


@lru_cache(maxsize=128)
def _entry(*key: Any) -> list:
    return []


def line_function(
    function: UserFunction, kinds: tuple[str, ...], samples: Sequence[Mapping[str, float]]
) -> LineFunction:
    nodes = snapshot(function.function)
    callback = Callback(function, kinds)
    with _lock:
        entry = _entry(nodes, function.names, kinds)
        if not entry:
            try:
                rebuilt = Rebuilt(nodes)
                code = compile_loop(rebuilt.function, function.names, kinds, callback.address)
                entry.append(LineFunction(code.address, True, "", (code, rebuilt, callback)))
            except Exception:
                entry.append(obstacle(nodes) or "numba cannot compile it")
    if isinstance(entry[0], str):
        return LineFunction(callback.address, False, entry[0], callback)
    return entry[0]
