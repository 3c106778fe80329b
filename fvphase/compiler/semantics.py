"""Finds where compiled code would give other values than Python, although numba accepts it.

numba's types do not tell a list from an array. Nor do they tell Python's booleans, for which
True + True is 2, from NumPy's, for which it is True. So a data-flow analysis finds what each
variable may be in Python, throughout the function and its helpers.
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

from fvphase.compiler.constants import ListAsArray, MayBe, Untyped, of_type
from fvphase.compiler.reasons import NotCompilable


class FlowStep(NamedTuple):
    """`target = operation(*inputs)`, for one of the methods of `_DataFlow`."""

    target: str
    operation: str
    inputs: tuple[str, ...] = ()
    detail: Any = None


class TypedBody(NamedTuple):
    steps: list[FlowStep]
    types: Mapping[str, Any]


# Names for two things that are followed as if they were variables.
RESULT = "the result"
STORED = "whatever is put in a list"
_WHOLE_LIST = "it adds, repeats, compares or tests a whole list"
_OBJECTS = "it compares or tests whole objects"
_BOOL = MayBe.PYTHON_BOOL | MayBe.NUMPY_BOOL
_CONVERTERS = (float, int, len, range)
_SAME_FOR_ARRAYS = (operator.sub, operator.truediv, operator.pow, operator.add)


def check(body: TypedBody, arguments: Mapping[str, MayBe]) -> MayBe:
    """What the result may be. Raises `NotCompilable` if the function's meaning is in doubt."""
    flow = _DataFlow(body.types, arguments)
    before = None
    while before != flow.found:  # flags are only ever added, so this ends
        before = dict(flow.found)
        for step in body.steps:
            flow.take(step)
    return flow.found[RESULT]


def of_constant(value: Any) -> MayBe:
    if isinstance(value, ListAsArray):
        return _any_of(MayBe.LIST, *map(of_type, value.item_types))
    if isinstance(value, tuple):
        return _any_of(*map(of_constant, value))
    if isinstance(value, (ModuleType, Untyped)) or hasattr(value, "py_func"):
        return MayBe.OBJECT
    if value is bool:
        return MayBe.TEST | MayBe.CONVERTER
    if not callable(value):
        return of_type(type(value))
    module = str(getattr(value, "__module__", ""))
    if (
        module == "math"
        or hasattr(value, "stands_for_math")
        or any(value is converter for converter in _CONVERTERS)
    ):
        return MayBe.CONVERTER
    if module == "_operator":
        raise NotCompilable("it uses the module `operator`")
    is_numpy = isinstance(value, np.ufunc) or module.startswith("numpy")
    return MayBe.NUMPY if is_numpy or hasattr(value, "stands_for_numpy") else MayBe.NOTHING


def require_plain(*constants: Any) -> None:
    """Refuse to compare lists or objects, which have stand-ins. None is a value not yet known."""
    if all(value is not None for value in constants):
        found = _any_of(*map(of_constant, constants))
        if MayBe.LIST in found:
            raise NotCompilable(_WHOLE_LIST)
        if MayBe.OBJECT in found:
            raise NotCompilable(_OBJECTS)


def by_name(function: Any, keys: tuple[int | str, ...] | None, given: Any) -> dict[str, MayBe]:
    """A call's arguments, from their positions and names. `keys` is None for `f(*values)`."""
    found = {}
    passed = dict(zip(keys or (), given, strict=False))
    for k, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        default = (
            MayBe.NOTHING if argument.default is argument.empty else of_constant(argument.default)
        )
        if keys is None or argument.kind is argument.VAR_POSITIONAL:
            found[name] = _any_of(default, *given)
        else:
            found[name] = passed.get(k, passed.get(name, default))
    return found


class _DataFlow:
    def __init__(self, kinds: Mapping[str, Any], arguments: Mapping[str, MayBe]) -> None:
        self.found: dict[str, MayBe] = defaultdict(lambda: MayBe.NOTHING)
        self._types = kinds
        self._arguments = arguments

    def take(self, step: FlowStep) -> None:
        inputs = [self.found[name] for name in step.inputs]
        if MayBe.INVERTED in _any_of(*inputs) and not self._only_masks(step):
            raise NotCompilable(
                "it applies `~` to True or False, which gives -2 or -1 (write `not`)"
            )
        found = getattr(self, step.operation)(step, *inputs)
        kind = self._types.get(step.target)
        if isinstance(kind, (types.List, types.Set, types.DictType, types.LiteralList)):
            found |= self.found[STORED]
        if isinstance(kind, (types.Number, types.Boolean)):
            found &= ~(MayBe.LIST | MayBe.OBJECT)
        if isinstance(kind, types.Array) and MayBe.LIST not in found:
            found |= MayBe.NUMPY
        if isinstance(getattr(kind, "dtype", kind), types.Boolean):
            found |= MayBe.NUMPY_BOOL if MayBe.NUMPY in found else MayBe.NOTHING
            found |= MayBe.PYTHON_BOOL if MayBe.PYTHON in found else MayBe.NOTHING
        self.found[step.target] |= found

    def constant(self, step: FlowStep) -> MayBe:
        return of_constant(step.detail)

    def argument(self, step: FlowStep) -> MayBe:
        return self._arguments[step.detail]

    def copy(self, step: FlowStep, *inputs: MayBe) -> MayBe:
        return _any_of(*inputs)

    def attribute(self, step: FlowStep, owner: MayBe) -> MayBe:
        if self._is_list(step.inputs[0]):
            raise NotCompilable(f"it uses `.{step.detail}` of a list")
        return owner

    def item(self, step: FlowStep, container: MayBe, *index: MayBe) -> MayBe:
        kinds = [self._types[name] for name in step.inputs[1:]]
        is_plain = all(isinstance(kind, (types.Integer, types.SliceType)) for kind in kinds)
        if isinstance(self._types[step.inputs[0]], types.Array) and not is_plain:
            is_mask = any(isinstance(kind, types.Boolean) for kind in kinds)
            if MayBe.LIST in container or is_mask:
                raise NotCompilable("it uses an index that is not a whole number")
        return container

    def unary(self, step: FlowStep, value: MayBe) -> MayBe:
        self._require_numbers(step.inputs[0])
        if step.detail is operator.not_:
            return MayBe.PYTHON
        if step.detail is not operator.invert:
            return value & ~_BOOL
        if not isinstance(self._types[step.target], (types.Boolean, types.Array)):
            if MayBe.NUMPY_BOOL in value:
                raise NotCompilable("it applies `~` to a product of NumPy's booleans")
            return value & ~_BOOL
        return value | (MayBe.INVERTED if MayBe.PYTHON_BOOL in value else MayBe.NOTHING)

    def binary(self, step: FlowStep, left: MayBe, right: MayBe) -> MayBe:
        both = left | right
        operation = step.detail
        kinds = [self._types[name] for name in step.inputs]
        if operation in (operator.is_, operator.is_not):
            is_known = any(isinstance(k, (types.NoneType, types.EnumMember)) for k in kinds)
            are_bools = all(isinstance(k, types.Boolean) for k in kinds) and MayBe.NUMPY not in both
            if not (is_known or are_bools or all(isinstance(k, types.Callable) for k in kinds)):
                raise NotCompilable("it compares with `is`")
            return MayBe.PYTHON
        if MayBe.OBJECT in both:
            raise NotCompilable(_OBJECTS)
        if operation is operator.contains and getattr(kinds[0], "ndim", 1) == 1:
            return MayBe.PYTHON
        if not any(isinstance(kind, (types.Number, types.Boolean, types.Array)) for kind in kinds):
            return both  # tuples, strings, or lists that the function made
        for name, other in (step.inputs, step.inputs[::-1]):
            if not self._makes_array(other, operation):
                self._require_numbers(name)
        found = (both & MayBe.NUMPY) | (left & right & MayBe.PYTHON)
        if left & _BOOL and right & _BOOL and MayBe.NUMPY_BOOL in both:
            is_array = isinstance(self._types[step.target], types.Array)
            if operation in (operator.add, operator.sub) and not is_array:
                raise NotCompilable("it adds NumPy's booleans, for which + means `or`")
            found |= MayBe.NUMPY_BOOL
        # A tuple or a list that is repeated keeps its items.
        return both if isinstance(self._types[step.target], types.Sequence) else found

    def call(self, step: FlowStep, function: MayBe, *arguments: MayBe) -> MayBe:
        if MayBe.TEST in function:
            for name in step.inputs[1:]:
                self._require_numbers(name)
        if MayBe.CONVERTER in function:
            return MayBe.PYTHON
        if isinstance(self._types[step.inputs[0]], types.BoundFunction):
            self.found[STORED] |= _any_of(*arguments)
        elif MayBe.NUMPY in function:
            kinds = [self._types[name] for name in step.inputs[1:]]
            if kinds == [types.boolean] and self._types[step.target] == types.float32:
                raise NotCompilable(
                    "it gives a boolean to NumPy, which works in half precision then"
                )
            return MayBe.NUMPY
        return _any_of(function, *arguments)

    def helper(self, step: FlowStep, *arguments: MayBe) -> MayBe:
        """`detail` gives the helper's body and its arguments by name."""
        bind: Callable[..., tuple[TypedBody, dict[str, MayBe]]] = step.detail
        self.found[STORED] |= _any_of(*arguments) & ~MayBe.LIST
        return check(*bind(*arguments))

    def _only_masks(self, step: FlowStep) -> bool:
        """Whether `~b` is only copied, or used in `a & ~b`, which does mean `a and not b`."""
        if step.operation == "copy":
            return step.target not in (RESULT, STORED)
        plain = [name for name in step.inputs if MayBe.INVERTED not in self.found[name]]
        is_mask = any(isinstance(self._types[name], types.Boolean) for name in plain)
        return step.detail is operator.and_ and is_mask

    def _makes_array(self, name: str, operation: Any) -> bool:
        """Whether NumPy takes over when this operand meets a list."""
        if isinstance(self._types[name], types.Array):
            return not self._is_list(name)
        return isinstance(self._types[name], types.Float) and operation in _SAME_FOR_ARRAYS

    def _is_list(self, name: str) -> bool:
        kind = getattr(self._types[name], "type", self._types[name])  # inside an Optional
        return MayBe.LIST in self.found[name] and isinstance(kind, types.Array)

    def _require_numbers(self, name: str) -> None:
        if self._is_list(name):
            raise NotCompilable(_WHOLE_LIST)
        if isinstance(self._types[name], types.Module):
            raise NotCompilable(_OBJECTS)


def _any_of(*parts: MayBe) -> MayBe:
    return reduce(operator.or_, parts, MayBe.NOTHING)
