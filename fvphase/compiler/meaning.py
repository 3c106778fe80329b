"""Finds where compiled code would part from Python, although numba accepts it.

numba's types do not tell a list from an array, or Python's booleans, which count, from NumPy's,
which add as `or`. So what each variable may be is followed through the function and its helpers.
"""

import inspect
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import reduce
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba import types

from fvphase.compiler.constants import Listed, May, Unknown, of_type
from fvphase.compiler.reasons import Refusal


class Step(NamedTuple):
    """`target = operation(*inputs)`, for one of the methods of `_Flow`."""

    target: str
    operation: str
    inputs: tuple[str, ...] = ()
    detail: Any = None


class Body(NamedTuple):
    steps: list[Step]
    types: Mapping[str, Any]


RESULT, STORED = "the result", "whatever is put in a list"
_WHOLE_LIST = "it adds, repeats, compares or tests a whole list"
_OBJECTS = "it compares or tests whole objects"
_BOOL = May.PYTHON_BOOL | May.NUMPY_BOOL
_CONVERTERS = (float, int, len, range)
_SAME_FOR_ARRAYS = (operator.sub, operator.truediv, operator.pow, operator.add)


def check(body: Body, arguments: Mapping[str, May]) -> May:
    """What the result may be. Raises `Refusal` if the function's meaning is in doubt."""
    flow, before = _Flow(body.types, arguments), None
    while before != flow.found:
        before = dict(flow.found)
        for step in body.steps:
            flow.take(step)
    return flow.found[RESULT]


def of_constant(value: Any) -> May:
    if isinstance(value, Listed):
        return _any_of(May.LIST, *map(of_type, value.item_types))
    if isinstance(value, tuple):
        return _any_of(*map(of_constant, value))
    if isinstance(value, (ModuleType, Unknown)) or hasattr(value, "py_func"):
        return May.OBJECT
    if value is bool:
        return May.TEST | May.CONVERTER
    if not callable(value):
        return of_type(type(value))
    module = str(getattr(value, "__module__", ""))
    if (
        module == "math"
        or hasattr(value, "stands_for_math")
        or any(value is converter for converter in _CONVERTERS)
    ):
        return May.CONVERTER
    if module == "_operator":
        raise Refusal("it uses the module `operator`")
    is_numpy = isinstance(value, np.ufunc) or module.startswith("numpy")
    return May.NUMPY if is_numpy or hasattr(value, "stands_for_numpy") else May.NOTHING


def require_plain(*constants: Any) -> None:
    """Refuse to compare constants that were changed to be compiled. None is one not yet known."""
    if all(value is not None for value in constants):
        found = _any_of(*map(of_constant, constants))
        if May.LIST in found:
            raise Refusal(_WHOLE_LIST)
        if May.OBJECT in found:
            raise Refusal(_OBJECTS)


def by_name(function: Any, keys: tuple[int | str, ...] | None, given: Any) -> dict[str, May]:
    """A call's arguments, from their positions and names. `keys` is None for `f(*values)`."""
    found, passed = {}, dict(zip(keys or (), given, strict=False))
    for k, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        default = (
            May.NOTHING if argument.default is argument.empty else of_constant(argument.default)
        )
        if keys is None or argument.kind is argument.VAR_POSITIONAL:
            found[name] = _any_of(default, *given)
        else:
            found[name] = passed.get(k, passed.get(name, default))
    return found


class _Flow:
    def __init__(self, kinds: Mapping[str, Any], arguments: Mapping[str, May]) -> None:
        self.found: dict[str, May] = defaultdict(lambda: May.NOTHING)
        self._types, self._arguments = kinds, arguments

    def take(self, step: Step) -> None:
        inputs = [self.found[name] for name in step.inputs]
        if May.INVERTED in _any_of(*inputs) and not self._only_masks(step):
            raise Refusal("it applies `~` to True or False, which gives -2 or -1 (write `not`)")
        found, kind = getattr(self, step.operation)(step, *inputs), self._types.get(step.target)
        if isinstance(kind, (types.List, types.Set, types.DictType, types.LiteralList)):
            found |= self.found[STORED]
        if isinstance(kind, (types.Number, types.Boolean)):
            found &= ~(May.LIST | May.OBJECT)
        if isinstance(kind, types.Array) and May.LIST not in found:
            found |= May.NUMPY
        if isinstance(getattr(kind, "dtype", kind), types.Boolean):
            found |= May.NUMPY_BOOL if May.NUMPY in found else May.NOTHING
            found |= May.PYTHON_BOOL if May.PYTHON in found else May.NOTHING
        self.found[step.target] |= found

    def constant(self, step: Step) -> May:
        return of_constant(step.detail)

    def argument(self, step: Step) -> May:
        return self._arguments[step.detail]

    def copy(self, step: Step, *inputs: May) -> May:
        return _any_of(*inputs)

    def attribute(self, step: Step, owner: May) -> May:
        if self._is_list(step.inputs[0]):
            raise Refusal(f"it uses `.{step.detail}` of a list")
        return owner

    def item(self, step: Step, container: May, *index: May) -> May:
        kinds = [self._types[name] for name in step.inputs[1:]]
        is_plain = all(isinstance(kind, (types.Integer, types.SliceType)) for kind in kinds)
        if isinstance(self._types[step.inputs[0]], types.Array) and not is_plain:
            is_mask = any(isinstance(kind, types.Boolean) for kind in kinds)
            if May.LIST in container or is_mask:
                raise Refusal("it uses an index that is not a whole number")
        return container

    def unary(self, step: Step, value: May) -> May:
        self._require_numbers(step.inputs[0])
        if step.detail is operator.not_:
            return May.PYTHON
        if step.detail is not operator.invert:
            return value & ~_BOOL
        if not isinstance(self._types[step.target], (types.Boolean, types.Array)):
            if May.NUMPY_BOOL in value:
                raise Refusal("it applies `~` to a product of NumPy's booleans")
            return value & ~_BOOL
        return value | (May.INVERTED if May.PYTHON_BOOL in value else May.NOTHING)

    def binary(self, step: Step, left: May, right: May) -> May:
        both, operation = left | right, step.detail
        kinds = [self._types[name] for name in step.inputs]
        if operation in (operator.is_, operator.is_not):
            is_known = any(isinstance(k, (types.NoneType, types.EnumMember)) for k in kinds)
            are_bools = all(isinstance(k, types.Boolean) for k in kinds) and May.NUMPY not in both
            if not (is_known or are_bools or all(isinstance(k, types.Callable) for k in kinds)):
                raise Refusal("it compares with `is`")
            return May.PYTHON
        if May.OBJECT in both:
            raise Refusal(_OBJECTS)
        if operation is operator.contains and getattr(kinds[0], "ndim", 1) == 1:
            return May.PYTHON
        if not any(isinstance(kind, (types.Number, types.Boolean, types.Array)) for kind in kinds):
            return both  # tuples, strings, or lists that the function made
        for name, other in (step.inputs, step.inputs[::-1]):
            if not self._makes_array(other, operation):
                self._require_numbers(name)
        found = (both & May.NUMPY) | (left & right & May.PYTHON)
        if left & _BOOL and right & _BOOL and May.NUMPY_BOOL in both:
            is_array = isinstance(self._types[step.target], types.Array)
            if operation in (operator.add, operator.sub) and not is_array:
                raise Refusal("it adds NumPy's booleans, for which + means `or`")
            found |= May.NUMPY_BOOL
        # A tuple or a list that is repeated keeps its items.
        return both if isinstance(self._types[step.target], types.Sequence) else found

    def call(self, step: Step, function: May, *arguments: May) -> May:
        if May.TEST in function:
            for name in step.inputs[1:]:
                self._require_numbers(name)
        if May.CONVERTER in function:
            return May.PYTHON
        if isinstance(self._types[step.inputs[0]], types.BoundFunction):
            self.found[STORED] |= _any_of(*arguments)
        elif May.NUMPY in function:
            kinds = [self._types[name] for name in step.inputs[1:]]
            if kinds == [types.boolean] and self._types[step.target] == types.float32:
                raise Refusal("it gives a boolean to NumPy, which works in half precision then")
            return May.NUMPY
        return _any_of(function, *arguments)

    def helper(self, step: Step, *arguments: May) -> May:
        """`detail` gives the helper's body and its arguments by name."""
        bind: Callable[..., tuple[Body, dict[str, May]]] = step.detail
        self.found[STORED] |= _any_of(*arguments) & ~May.LIST
        return check(*bind(*arguments))

    def _only_masks(self, step: Step) -> bool:
        """Python's `a & ~b` is what it seems to be."""
        if step.operation == "copy":
            return step.target not in (RESULT, STORED)
        plain = [name for name in step.inputs if May.INVERTED not in self.found[name]]
        is_mask = any(isinstance(self._types[name], types.Boolean) for name in plain)
        return step.detail is operator.and_ and is_mask

    def _makes_array(self, name: str, operation: Any) -> bool:
        """Whether NumPy takes over when this operand meets a list."""
        if isinstance(self._types[name], types.Array):
            return not self._is_list(name)
        return isinstance(self._types[name], types.Float) and operation in _SAME_FOR_ARRAYS

    def _is_list(self, name: str) -> bool:
        kind = getattr(self._types[name], "type", self._types[name])  # inside an Optional
        return May.LIST in self.found[name] and isinstance(kind, types.Array)

    def _require_numbers(self, name: str) -> None:
        if self._is_list(name):
            raise Refusal(_WHOLE_LIST)
        if isinstance(self._types[name], types.Module):
            raise Refusal(_OBJECTS)


def _any_of(*parts: May) -> May:
    return reduce(operator.or_, parts, May.NOTHING)
