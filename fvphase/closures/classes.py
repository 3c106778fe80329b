"""Empty copies of the user's classes and instances, and access to their attributes."""

import abc
import typing
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import BuiltinFunctionType, FunctionType, GetSetDescriptorType, MemberDescriptorType
from typing import Any

# Bases that add no state to an instance, and that read none of its attributes.
_STATELESS_BASES = (object, abc.ABC, typing.Generic, typing.Protocol)
_PLAIN_METACLASSES = (type, abc.ABCMeta, type(typing.Protocol))
_HEAP_TYPE = 1 << 9  # CPython's Py_TPFLAGS_HEAPTYPE
# A copy must not release what the original holds, or enter a register of subclasses.
_LEFT_OUT = ("__del__", "__init_subclass__", "_abc_impl", "__slots__", "__abstractmethods__")


class LazyMethod:
    """Stands for a method in the copy of a class, and replaces itself when it is first used."""

    def __init__(self, owner: type, name: str, make: Callable[[], Any]) -> None:
        self._owner = owner
        self._name = name
        self._make = make

    def __get__(self, instance: Any, kind: type | None = None) -> Any:
        method = self._make()
        setattr(self._owner, self._name, method)
        return method.__get__(instance, kind) if isinstance(method, FunctionType) else method


def can_be_copied(kind: type) -> bool:
    """Whether a `class` statement made it, with no metaclass that could act on a copy."""
    is_compiled = isinstance(vars(kind).get("__new__"), BuiltinFunctionType)
    return (
        type(kind) in _PLAIN_METACLASSES and bool(kind.__flags__ & _HEAP_TYPE) and not is_compiled
    )


def is_stateless(base: type) -> bool:
    return base in _STATELESS_BASES


def empty_class(kind: type, bases: tuple[type, ...]) -> type:
    kept = ("__module__", "__doc__", "__slots__", "__orig_bases__")
    namespace = {name: vars(kind)[name] for name in kept if name in vars(kind)}
    metaclass: Any = type(kind)
    return metaclass(kind.__name__, bases, {**namespace, "__qualname__": kind.__qualname__})


def class_attributes(kind: type) -> dict[str, Any]:
    """Those that `empty_class` lacks."""
    return {
        name: value
        for name, value in vars(kind).items()
        if name not in _LEFT_OUT and type(value) not in (MemberDescriptorType, GetSetDescriptorType)
    }


def instance_attributes(instance: Any) -> dict[str, Any]:
    """From its `__dict__` and its slots, without running any code of its class."""
    found = {}
    with suppress(AttributeError):
        found.update(object.__getattribute__(instance, "__dict__"))
    for name, slot in _slots(type(instance)):
        with suppress(AttributeError):  # an empty slot
            found[name] = slot.__get__(instance)
    return found


def set_instance_attribute(instance: Any, name: str, value: Any) -> None:
    """Store it directly, past any property or `__setattr__`."""
    slot = getattr(type(instance), name, None)
    if type(slot) is MemberDescriptorType:
        slot.__set__(instance, value)
    else:
        object.__getattribute__(instance, "__dict__")[name] = value


def _slots(kind: type) -> Iterator[tuple[str, Any]]:
    for base in kind.__mro__:
        if "__slots__" in vars(base):
            for name, value in vars(base).items():
                if type(value) is MemberDescriptorType:
                    yield name, value
