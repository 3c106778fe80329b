"""Turns a user's function of one point into a C function that fills a line of points.

`snapshot` records the function and the values that it reads, and `rebuild` makes from that a
function that numba accepts. `numba_frontend` types it, `semantics` checks that it still means what
it does in Python, `numba_backend` gives machine code, and `agreement` compares a few values.
If any step fails, the C function is a `callback` into Python, which does not need numba.
"""

import os
import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from fvphase.closures.silence import silenced_warnings
from fvphase.compiler.agreement import disagreement
from fvphase.compiler.callback import Callback
from fvphase.compiler.canary import trouble_with_numba
from fvphase.compiler.convention import NOT_FINITE, OK, RAISED, VALUE, WINDOW, U, X
from fvphase.compiler.reasons import explain
from fvphase.compiler.snapshot import Snapshot, ValueKind, snapshot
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

# These bound the memory that the cache of compiled functions holds.
_MOST_ENTRIES = 128
_MOST_BYTES = 2**28  # of copies of users' arrays


@dataclass(frozen=True)
class LineFunction:
    """A C function as in `convention`. `address` is good for as long as this object lives."""

    address: int
    compiled: bool
    reason: str  # why it is not compiled: "it uses `rates` (dict)"
    _code: Any = field(repr=False)


@dataclass(frozen=True)
class _Compiled:
    loop: Any
    values: Any  # the loop may point into them
    fallback: Callback


_cache: OrderedDict[tuple[Snapshot, Any, Any], _Compiled | str] = OrderedDict()

# numba's own lock guards the cache too. It is acquired around a fork, because a child that
# inherited it from another thread could never release it.
_lock: Any = threading.Lock()
with suppress(Exception):  # `trouble_with_numba` will say what is wrong
    from fvphase.compiler.numba_backend import LOCK as _lock
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def line_function(
    function: UserFunction, kinds: tuple[str, ...], samples: Iterable[Mapping[str, float]]
) -> LineFunction:
    """`kinds[k]` says how `function.names[k]` is passed. New code is checked at `samples`."""
    nodes = snapshot(function.function)
    key = nodes, function.names, kinds
    with _lock:
        if entry := _cache.get(key):
            _cache.move_to_end(key)
        else:
            entry = _cache[key] = _compile(nodes, function, kinds, samples)
            _trim()
        if isinstance(entry, str):
            callback = Callback(function, kinds)
            return LineFunction(callback.address, False, entry, callback)
        entry.fallback.function = function  # the earlier one may have changed since its snapshot
        return LineFunction(entry.loop.address, True, "", entry)


def _compile(
    nodes: Snapshot,
    function: UserFunction,
    kinds: tuple[str, ...],
    samples: Iterable[Mapping[str, float]],
) -> _Compiled | str:
    """The code, or the reason that there is none."""
    if trouble := trouble_with_numba():
        return trouble
    from fvphase.compiler.numba_frontend import compile_loop
    from fvphase.compiler.rebuild import Rebuilt

    fallback = Callback(function, kinds)
    try:
        with silenced_warnings():
            values = Rebuilt(nodes)
            by_name = dict(zip(function.names, kinds, strict=True))
            loop = compile_loop(values.function, by_name, fallback.address)
    except Exception as error:  # numba's errors have no common base class
        return explain(nodes, error)
    for sample in samples:
        if reason := disagreement(loop.address, function, kinds, sample):
            return reason
    if fallback.was_called:
        return "compiled, it fails where Python does not, as with integers of over 64 bits"
    return _Compiled(loop, values, fallback)


def _trim() -> None:
    """Drop the entries that were used longest ago, until the cache is within its bounds."""
    sizes = [
        sum(len(node.data[-1]) for node in nodes if node.kind is ValueKind.ARRAY)
        for nodes, _, _ in _cache
    ]
    while len(sizes) > _MOST_ENTRIES or (len(sizes) > 1 and sum(sizes) > _MOST_BYTES):
        _cache.popitem(last=False)
        del sizes[0]
