"""Lets `Points` through library functions that are elementwise but ask for real arrays.

A spline or a distribution costs as much for one point as for a thousand. So a function that reaches
one is copied, and the copy reaches a wrapper that takes and gives `Points`.
"""

import copy
import sys
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fvphase.problem.points import Points

_CURVES = {"PPoly", "BPoly", "BSpline", "interp1d", "UnivariateSpline", "ABCPolyBase"}
_SURFACES = {"RegularGridInterpolator", "NDInterpolatorBase"}  # called with a tuple
_DISTRIBUTIONS = {"rv_generic", "rv_frozen"}
_METHODS = {"pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf", "ev"}
_CONVERSIONS = (np.asarray, np.asanyarray, np.array)
_LIBRARIES = ("numpy", "scipy")
_DEEPEST = 10
_MOST_ITEMS = 64


def with_elementwise_libraries(value: Any, depth: int = _DEEPEST) -> Any:
    """A copy in which those functions are wrapped, or the value itself if it reaches none."""
    if not depth or isinstance(value, (int, float, str, np.ndarray)):
        return value
    if _is_elementwise(value) or _library_classes(value) & {*_DISTRIBUTIONS, "BivariateSpline"}:
        return _Library(value)
    inside = partial(with_elementwise_libraries, depth=depth - 1)
    if isinstance(value, ModuleType):
        return value if _package(value.__name__) in sys.stdlib_module_names else _Library(value)
    if isinstance(value, type) or _package(getattr(value, "__module__", "")) in _LIBRARIES:
        return value
    if isinstance(value, FunctionType):
        return _function(value, inside)
    if isinstance(value, MethodType):
        return MethodType(inside(value.__func__), inside(value.__self__))
    if type(value) is partial:
        return partial(inside(value.func), *inside(value.args), **inside(value.keywords))
    if type(value) in (tuple, list, dict) and len(value) <= _MOST_ITEMS:
        items = value if type(value) is dict else dict(enumerate(value))
        wrapped = {key: inside(item) for key, item in items.items()}
        if any(wrapped[key] is not item for key, item in items.items()):
            return wrapped if type(value) is dict else type(value)(wrapped.values())
    elif (own := getattr(value, "__dict__", None)) and (wrapped := inside(own)) is not own:
        value = copy.copy(value)
        vars(value).update(wrapped)
    return value


class _Library:
    """A module, or a distribution or elementwise function of NumPy's or SciPy's."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        return with_elementwise_libraries(getattr(self._wrapped, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function = self._wrapped
        takes_tuple = _library_classes(function) & _SURFACES and type(arguments[0]) is tuple
        given = arguments[0] if takes_tuple else arguments
        points = [value for value in (*given, *options.values()) if type(value) is Points]
        if points and not _is_elementwise(function):
            points[0]._call.refuse()
        if not points:
            return with_elementwise_libraries(function(*arguments, **options), 1)
        call = points[0]._call
        numbers = [value if type(value) is type else call.numbers(value) for value in given]
        if set(options) - {"dtype", "loc", "scale", "a", "b", "c", "s", "nu", "mu", "df"}:
            call.refuse()
        by_name = {k: v if k == "dtype" else call.numbers(v) for k, v in options.items()}
        result = call.apply(function, *([tuple(numbers)] if takes_tuple else numbers), **by_name)
        shape = np.broadcast_shapes(*(each._values.shape for each in points))
        return result if result._values.shape == shape else call.refuse()


def _function(function: FunctionType, inside: Any) -> FunctionType:
    scope, code = function.__globals__, function.__code__
    used = {name: scope[name] for name in _names(code) if name in scope}
    try:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    except ValueError:  # an empty cell
        return function
    before = used, cells, function.__defaults__, function.__kwdefaults__
    after = [inside(part) for part in before]
    if all(new is old for new, old in zip(after, before, strict=True)):
        return function
    made = FunctionType(code, scope | after[0], None, after[2], tuple(map(CellType, after[1])))
    made.__kwdefaults__ = after[3]
    return made


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_elementwise(value: Any) -> bool:
    if isinstance(value, MethodType):
        owners = _library_classes(value.__self__) & {*_DISTRIBUTIONS, "BivariateSpline"}
        return bool(owners) and value.__name__ in _METHODS
    if any(value is conversion for conversion in _CONVERSIONS):
        return True
    return bool(_library_classes(value) & (_CURVES | _SURFACES))


def _library_classes(value: Any) -> set[str]:
    """By name, so that SciPy is not imported. A user's subclass may do anything."""
    if _package(type(value).__module__) not in _LIBRARIES:
        return set()
    return {kind.__name__ for kind in type(value).__mro__}


def _package(module: Any) -> str:
    return str(module).partition(".")[0]
