"""Subclasses of Python's containers and of arrays in which a symbol can be looked up."""

from collections import Counter, OrderedDict, defaultdict, deque
from typing import Any

import numpy as np

from fvphase.analysis import tables
from fvphase.analysis.tracing.symbols import Symbol, looked_up, searchsorted, where

_NUMBERS = (float, int, np.number, np.bool_)


def _item(items: Any, position: Symbol) -> Any:
    """`items[position]`: a table of steps if the items are numbers, and else a branch for each."""
    size = len(items)
    if not _are_numbers(items):
        for k in range(size - 1):
            if position % size == k:  # type: ignore[operator]
                return items[k]
        return items[-1]
    values = np.tile(np.array(items, dtype=float), 2)  # for the negative indices, then the others
    node = position.recorder.graph.nodes[position.index]
    knots = np.arange(1 - size, size)
    if node.name not in ("floor", "trunc"):
        return looked_up(tables.steps(knots, values), position)
    # The table takes the unrounded number, so that only the entries that change are jumps.
    if node.name == "trunc":  # which rounds negative numbers up
        knots = np.append(np.nextafter(np.arange(-size, 0), 0), np.arange(1, size))
    return looked_up(tables.steps(knots, values), Symbol(position.recorder, node.operands[0]))


def _are_numbers(items: Any) -> bool:
    if isinstance(items, np.ndarray) and items.dtype != object:
        return items.ndim == 1 and items.dtype.kind in "biuf"
    return all(issubclass(kind, _NUMBERS) for kind in set(map(type, items)))


class _IndexedBySymbol:
    def __getitem__(self, key: Any) -> Any:
        if type(key) is Symbol:
            return _item(self, key)
        return super().__getitem__(key)  # type: ignore[misc]


class _SearchedBySymbol:
    def __contains__(self: Any, key: Any) -> bool:
        if type(key) is Symbol:
            return any(key == each for each in sorted(self))
        return super().__contains__(key)  # type: ignore[misc]


class _KeyedBySymbol(_SearchedBySymbol):
    def __getitem__(self: Any, key: Any) -> Any:
        if type(key) is not Symbol:
            return super().__getitem__(key)  # type: ignore[misc]
        if isinstance(self, Counter):
            return self.get(key, 0)
        make_default = getattr(self, "default_factory", None)
        return self.get(key, make_default() if make_default else np.nan)

    def get(self: Any, key: Any, default: Any = None) -> Any:
        if type(key) is not Symbol:
            return super().get(key, default)  # type: ignore[misc]
        if not _are_numbers([default, *self.values()]):
            return next((value for each, value in self.items() if key == each), default)
        result = default
        for each, value in self.items():
            result = where(key == each, value, result)
        return result


class _Array(_IndexedBySymbol, np.ndarray):
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, np.ndarray) and key.dtype == object:  # as from `starts <= t`
            key = key.astype(bool)
        return super().__getitem__(key)

    def searchsorted(self, v: Any, side: Any = "left", sorter: Any = None) -> Any:
        if type(v) is Symbol:
            return searchsorted(self, v, side)
        return np.asarray(self).searchsorted(v, side, sorter)


def _subclasses(mixin: type, *kinds: type) -> dict[type, type]:
    return {kind: type(kind.__name__, (mixin, kind), {}) for kind in kinds}


SYMBOLIC_TYPES: dict[type, type] = {
    np.ndarray: _Array,
    **_subclasses(_IndexedBySymbol, list, tuple, deque),
    **_subclasses(_SearchedBySymbol, set, frozenset),
    **_subclasses(_KeyedBySymbol, dict, OrderedDict, defaultdict, Counter),
}


def with_symbolic_lookup(value: Any) -> Any:
    """A new array, list, tuple, set or dict as its subclass, and anything else as it is."""
    if type(value) is np.ndarray:
        return value.view(_Array)
    if type(value) in (list, tuple, set, frozenset, dict):
        return SYMBOLIC_TYPES[type(value)](value)
    return value
