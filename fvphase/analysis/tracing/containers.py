"""Copies of lists, arrays, dicts and sets in which a symbol can be looked up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.analysis import tables
from fvphase.analysis.tracing.symbols import Symbol, looked_up, searchsorted, where


def _item(items: Any, position: Symbol) -> Any:
    size = len(items)
    if not all(isinstance(item, (float, int, np.number, np.bool_)) for item in items[:64]):
        for k in range(size - 1):
            if position % size == k:  # type: ignore[operator]
                return items[k]
        return items[-1]
    values = np.array(items, dtype=float)
    table = tables.steps(np.arange(1 - size, size), np.tile(values, 2))
    graph = position.recorder.graph
    node = graph.nodes[position.index]
    if node.name not in ("floor", "trunc"):
        return looked_up(table, position)
    # Without the rounding, only the entries that differ from the one before are jumps.
    z: Any = Symbol(position.recorder, node.operands[0])
    if node.name == "trunc":
        knots = np.append(np.nextafter(np.arange(-size, 0), 0), np.arange(1, size))
        table = tables.steps(knots, np.tile(values, 2))
    return looked_up(table, z)


class _List(list):
    def __getitem__(self, key: Any) -> Any:
        return _item(self, key) if type(key) is Symbol else super().__getitem__(key)


class _Tuple(tuple):
    def __getitem__(self, key: Any) -> Any:
        return _item(self, key) if type(key) is Symbol else super().__getitem__(key)


class _Array(np.ndarray):
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, np.ndarray) and key.dtype == object:  # as from `starts <= t`
            key = key.astype(bool)
        return _item(self, key) if type(key) is Symbol else super().__getitem__(key)

    def searchsorted(self, v: Any, side: Any = "left", sorter: Any = None) -> Any:
        if type(v) is Symbol:
            return searchsorted(self, v, side)
        return np.asarray(self).searchsorted(v, side, sorter)


class _Set(frozenset):
    def __contains__(self, key: Any) -> bool:
        if type(key) is Symbol:
            return any(key == each for each in sorted(self))
        return super().__contains__(key)


class _Dict(dict):
    def __contains__(self, key: Any) -> bool:
        return key in _Set(self) if type(key) is Symbol else super().__contains__(key)

    def __getitem__(self, key: Any) -> Any:
        return self.get(key, np.nan) if type(key) is Symbol else super().__getitem__(key)

    def get(self, key: Any, default: Any = None) -> Any:
        if type(key) is not Symbol:
            return super().get(key, default)
        if not all(isinstance(each, (float, int, np.number)) for each in (default, *self.values())):
            return next((value for each, value in self.items() if key == each), default)
        for each, value in self.items():
            default = where(key == each, value, default)
        return default


_KINDS = {list: _List, tuple: _Tuple, frozenset: _Set, dict: _Dict, np.ndarray: _Array}

KINDS = {*_KINDS, set}


def copy(value: Any, copy_item: Callable[[Any], Any]) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy().view(_Array)
    if isinstance(value, set):
        return _Set(value)
    if isinstance(value, dict):
        return _Dict({key: copy_item(item) for key, item in value.items()})
    return _KINDS[type(value)](map(copy_item, value))
