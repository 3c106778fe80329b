"""Lets a `PointArray` through library functions that are elementwise but ask for real arrays.

A spline or a distribution costs about as much for one point as for a thousand. So a function that
uses one is copied, and the copy calls a wrapper that takes and returns a `PointArray`.
"""

import sys
from types import MethodType, ModuleType
from typing import Any

import numpy as np

from fvphase.closures.isolation import IsolatedFunction, Isolator
from fvphase.closures.packages import package_of
from fvphase.closures.walker import IMMUTABLE, Walker
from fvphase.closures.wrappers import Wrapper, Wrapping
from fvphase.problem.points import PointArray

# Classes are known by name, so that SciPy is not imported.
_CURVES = {"PPoly", "BPoly", "BSpline", "interp1d", "UnivariateSpline", "ABCPolyBase"}
_SURFACES = {"RegularGridInterpolator", "NDInterpolatorBase"}  # called with a tuple
_WITH_METHODS = {"rv_generic", "rv_frozen", "BivariateSpline"}
_METHODS = {"pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf", "ev"}
_OPTIONS = {"dtype", "loc", "scale", "a", "b", "c", "s", "nu", "mu", "df"}
_CONVERSIONS = (np.asarray, np.asanyarray, np.array)
# A copy is made for each line of points, so longer containers are taken for data and shared.
_MOST_ITEMS = 64


def with_elementwise_libraries(function: Any) -> Any:
    """A copy of the function in which those library functions accept `PointArray`s."""
    if isinstance(function, IsolatedFunction):
        return function  # its `ElementwiseIsolator` already lets them through
    return _ElementwiseWalker()(function)


class ElementwiseIsolator(Isolator):
    """For isolated copies in which those library functions accept a `PointArray`."""

    def call(self, function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
        if _is_elementwise(function):
            return self.guarded(_call_elementwise(function, arguments, options))
        return super().call(function, arguments, options)


class _ElementwiseWalker(Walker):
    """Shares all data with the original, since the copy is used at once and then dropped."""

    def library_value(self, value: Any) -> Any:
        if _is_elementwise(value) or _library_classes(value) & _WITH_METHODS:
            return _ElementwiseWrapper(value, self)
        return value

    def library_method(self, method: Any) -> Any:
        return self.library_value(method)

    def wrapper(self, value: Any, wrapper: Wrapper) -> Any:
        binds_arguments = wrapper.kind in (Wrapping.PARTIAL, Wrapping.METHOD)
        return super().wrapper(value, wrapper) if binds_arguments else value

    def module(self, module: ModuleType) -> Any:
        return module if package_of(module) in sys.stdlib_module_names else super().module(module)

    def users_class(self, kind: type) -> Any:
        return kind if issubclass(kind, BaseException) else super().users_class(kind)

    def pickled(self, value: Any) -> Any:
        return value

    def array(self, array: np.ndarray) -> Any:
        return array

    def container(self, value: Any) -> Any:
        items = value.values() if isinstance(value, dict) else value
        is_data = len(value) > _MOST_ITEMS or IMMUTABLE.issuperset(map(type, items))
        return value if is_data else super().container(value)


class _ElementwiseWrapper:
    """For an elementwise function, or for an object that has or makes such functions."""

    def __init__(self, wrapped: Any, walker: Walker) -> None:
        self._wrapped, self._walker = wrapped, walker

    def __getattr__(self, name: str) -> Any:
        return self._walker.library_value(getattr(self._wrapped, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._walker.library_value(_call_elementwise(self._wrapped, arguments, options))


def _call_elementwise(function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
    takes_tuple = _library_classes(function) & _SURFACES and type(arguments[0]) is tuple
    given = arguments[0] if takes_tuple else arguments
    points = [value for value in (*given, *options.values()) if type(value) is PointArray]
    if not points:
        return function(*arguments, **options)
    call = points[0]._call
    if not _is_elementwise(function) or not _OPTIONS.issuperset(options):
        call.refuse()
    numbers = [value if type(value) is type else call.numbers(value) for value in given]
    by_name = {k: v if k == "dtype" else call.numbers(v) for k, v in options.items()}
    result = call.apply(function, *([tuple(numbers)] if takes_tuple else numbers), **by_name)
    shape = np.broadcast_shapes(*(each._values.shape for each in points))
    if result._values.shape != shape:
        call.refuse()
    return result


def _is_elementwise(value: Any) -> bool:
    if type(value) is MethodType:
        return value.__name__ in _METHODS and bool(_library_classes(value.__self__) & _WITH_METHODS)
    if any(value is conversion for conversion in _CONVERSIONS):
        return True
    return bool(_library_classes(value) & (_CURVES | _SURFACES))


def _library_classes(value: Any) -> set[str]:
    """Empty for an instance of a user's subclass, which may do anything."""
    if package_of(type(value)) not in ("numpy", "scipy"):
        return set()
    return {kind.__name__ for kind in type(value).__mro__}
