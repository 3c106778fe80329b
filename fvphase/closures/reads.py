"""The names that a function's code uses, and the values that they have outside the function."""

import dis
import functools
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any, NamedTuple

_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
_GLOBAL_USES = ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL", "DELETE_GLOBAL")
_STORES = ("STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")


class CodeNames(NamedTuple):
    """Of a code object, with the functions and comprehensions inside it."""

    globals: frozenset[str]
    attributes: frozenset[str]  # that it reads, from any object
    imports: frozenset[str]
    assigns: bool  # to a global, a nonlocal, an attribute or an item


@functools.lru_cache(maxsize=512)
def names_in(code: CodeType) -> CodeNames:
    inner = [names_in(each) for each in code.co_consts if isinstance(each, CodeType)]
    global_names = {name for part in inner for name in part.globals}
    attributes = {name for part in inner for name in part.attributes}
    imports = {name for part in inner for name in part.imports}
    assigns = any(part.assigns for part in inner)
    for step in dis.get_instructions(code):
        if step.opname in _GLOBAL_USES:
            global_names.add(step.argval)
        elif step.opname in _ATTRIBUTE_LOADS:
            attributes.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            imports.add(step.argval)
        if step.opname in _STORES or assigns_nonlocal(code, step):
            assigns = True
    return CodeNames(frozenset(global_names), frozenset(attributes), frozenset(imports), assigns)


def assigns_nonlocal(code: CodeType, step: dis.Instruction) -> bool:
    return step.opname == "STORE_DEREF" and step.argval in code.co_freevars


def captured(function: FunctionType) -> Iterator[tuple[str, str, Any]]:
    """Each value that it takes from outside: "global", "cell" or "default", the name, the value."""
    code, scope = function.__code__, function.__globals__
    for name in sorted(names_in(code).globals):
        if name in scope:
            yield "global", name, scope[name]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            yield "cell", name, cell.cell_contents
    positional = code.co_varnames[: code.co_argcount]
    for name, value in zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False):
        yield "default", name, value
    for name, value in (function.__kwdefaults__ or {}).items():
        yield "default", name, value
