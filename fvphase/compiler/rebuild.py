"""Turns a snapshot into functions and constants that numba understands."""

import builtins
import collections
import functools
import inspect
from contextlib import suppress
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fvphase.compiler import scalars
from fvphase.compiler.constants import DictAsModule, ListAsArray, Untyped
from fvphase.compiler.numba_frontend import jit
from fvphase.compiler.snapshot import Snapshot, ValueKind, ValueNode


class Rebuilt:
    """The values of a snapshot. Compiled code may point into them."""

    def __init__(self, nodes: Snapshot) -> None:
        self._nodes = nodes
        self._values: dict[int, Any] = {}
        self._unfilled: list[tuple[ModuleType, ValueNode]] = []
        self.function = self._value(0)
        for module, node in self._unfilled:  # last, because objects and methods form cycles
            vars(module).update((name, self._value(index)) for name, index in node.links)

    def _value(self, index: int) -> Any:
        if index not in self._values:
            self._values[index] = Untyped()  # what a recursive function finds of itself
            self._values[index] = self._build(self._nodes[index])
        return self._values[index]

    def _build(self, node: ValueNode) -> Any:
        if node.kind in (ValueKind.OBJECT, ValueKind.DICT):
            # numba reads the attributes of a module as constants, and lets it be an argument.
            module = (DictAsModule if node.kind is ValueKind.DICT else ModuleType)("attributes")
            self._unfilled.append((module, node))
            return module
        links = [(name, self._value(index)) for name, index in node.links]
        match node.kind:
            case ValueKind.CONSTANT:
                kind, text, value = node.data
                return kind(text) if text else _within_64_bits(scalars.replacement(value))
            case ValueKind.ARRAY:
                items, *layout = node.data
                if items is None:
                    return np.ndarray(*layout)
                listed = ListAsArray(*layout)
                listed.item_types = items
                return listed
            case ValueKind.TUPLE:
                kind = tuple if node.data is None else _record_class(node.data)
                return tuple.__new__(kind, [value for _, value in links])
            case ValueKind.FUNCTION:
                return _function(node.data.code, links)
            case ValueKind.PARTIAL:
                with suppress(AttributeError, TypeError, ValueError):  # not a plain signature
                    return _partial(links[0][1], dict(links[1:]))
        return Untyped()


@functools.cache
def _record_class(fields: tuple[str, ...]) -> Any:
    """One class for each list of fields, since numba takes two classes for two types."""
    return collections.namedtuple("Record", fields, rename=True)


def _function(code: CodeType, links: list[tuple[Any, Any]]) -> Any:
    scope, cells, defaults = (
        {name: value for (where, name), value in links if where == wanted}
        for wanted in ("global", "cell", "default")
    )
    # numba mishandles keyword-only arguments, so they become ordinary ones.
    count = code.co_argcount + code.co_kwonlyargcount
    if code.co_kwonlyargcount and code.co_flags & inspect.CO_VARARGS:
        return Untyped()
    names = code.co_varnames[:count]
    first = next((k for k, name in enumerate(names) if name in defaults), count)
    function = FunctionType(
        _within_64_bits(code).replace(co_argcount=count, co_kwonlyargcount=0, co_posonlyargcount=0),
        {"__builtins__": builtins, "__name__": __name__, **scope},
        argdefs=tuple(defaults.get(name, Untyped()) for name in names[first:]),
        closure=tuple(CellType(cells.get(name, Untyped())) for name in code.co_freevars),
    )
    return jit(function)


def _partial(target: Any, bound: dict[int | str, Any]) -> Any:
    """A function of the arguments that are left, with those bound by name as defaults."""
    signature = inspect.signature(getattr(target, "py_func", target))
    positional = [value for key, value in bound.items() if isinstance(key, int)]
    left = list(signature.parameters.values())[len(positional) :]
    if any(argument.kind is not argument.POSITIONAL_OR_KEYWORD for argument in left):
        raise TypeError("starred arguments")
    defaults = {a.name: a.default for a in left if a.default is not a.empty} | bound
    names = [argument.name for argument in left]
    scope = {f"_bound_{k}": value for k, value in enumerate(positional)}
    source = f"lambda {', '.join(names)}: _bound_target({', '.join([*scope, *names])})"
    links = [(("global", name), value) for name, value in scope.items()]
    links += [(("global", "_bound_target"), target)]
    links += [(("default", name), defaults[name]) for name in names if name in defaults]
    return _function(eval(source).__code__, links)


def _within_64_bits(constant: Any) -> Any:
    """The constant, with floats for any integers in it that need over 64 bits."""
    if isinstance(constant, CodeType):
        return constant.replace(co_consts=_within_64_bits(constant.co_consts))
    if type(constant) is tuple:
        return tuple(map(_within_64_bits, constant))
    if type(constant) is int and abs(constant) >= 2**63:
        return float(constant)
    return constant
