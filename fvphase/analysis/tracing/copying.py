"""An isolated copy of a function that accepts symbols where it expects numbers."""

import functools
import inspect
import operator
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from fvphase.analysis.graph import OPAQUE
from fvphase.analysis.tables import LookupTable
from fvphase.analysis.tracing.containers import SYMBOLIC_TYPES, with_symbolic_lookup
from fvphase.analysis.tracing.sampling import elementwise
from fvphase.analysis.tracing.stand_ins import STAND_INS
from fvphase.analysis.tracing.symbols import AS_TEXT, Recorder, Symbol, looked_up, symbol_among
from fvphase.closures import purity
from fvphase.closures.isolation import Isolator
from fvphase.closures.packages import module_of
from fvphase.closures.proxies import OPERATORS, Skipped
from fvphase.closures.wrappers import Wrapper, Wrapping

_BUILTINS = {name: STAND_INS.get(id(value), value) for name, value in purity.BUILTINS.items()}
_CHANGING_METHODS = frozenset(
    {*dir(list), *dir(dict), *dir(set)} - {*dir(tuple), *dir(frozenset)}
) - {"get", "keys", "values", "items"}


class SymbolicIsolator(Isolator):
    container_types = SYMBOLIC_TYPES
    pure_builtins = _BUILTINS
    direct_packages = ("builtins", "_operator", "_bisect", "_heapq")

    def __init__(self, recorder: Recorder) -> None:
        super().__init__()
        self._recorder = recorder

    @property
    def may_keep_state(self) -> bool:
        """Whether one call of the copy may leave something behind for the next."""
        return self.assigns or not _CHANGING_METHODS.isdisjoint(self.names)

    def new_copy(self, value: Any) -> Any:
        return STAND_INS.get(id(value)) or super().new_copy(value)

    def wrapper(self, value: Any, wrapper: Wrapper) -> Any:
        if wrapper.kind in (Wrapping.PARTIAL, Wrapping.METHOD):
            return super().wrapper(value, wrapper)
        return self.copy(wrapper.function)

    def code(self, code: CodeType) -> CodeType:
        return super().code(_with_symbolic_sets(code))

    def may_import(self, name: str) -> bool:
        """Before the first branch, it is an import that the run would make too."""
        return super().may_import(name) or not self._recorder.has_branched

    def guarded(self, result: Any) -> Any:
        return with_symbolic_lookup(super().guarded(result))

    def skip(self, *arguments: Any, **options: Any) -> Skipped:
        if any(type(each) is str and AS_TEXT in each for each in (*arguments, *options.values())):
            self._recorder.has_text = False  # it was only for a message
        return super().skip(*arguments, **options)

    def call(self, function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
        """A library's call on symbols becomes one node: a table, or else an opaque node."""
        symbol = symbol_among([*arguments, *options.values()])
        if symbol is None:
            return super().call(function, arguments, options)
        if function is operator.getitem:
            return _opaque_item(*arguments)
        # An opaque node is called later, when a callback's symbols would have no meaning.
        has_callback = any(map(inspect.isroutine, (*arguments, *options.values())))
        if has_callback or _may_give_no_number(function):
            self._recorder.give_up()
        if len(arguments) == 1 and not options and (table := _interpolator(function)):
            return looked_up(table, symbol)
        return _opaque_call(function, arguments, options)


@functools.lru_cache(maxsize=512)
def _with_symbolic_sets(code: CodeType) -> CodeType:
    """The code with subclasses for its literal sets, as in `day in {1, 2}`."""
    if not any(isinstance(each, frozenset) for each in code.co_consts):
        return code
    constants = [with_symbolic_lookup(c) if isinstance(c, frozenset) else c for c in code.co_consts]
    return code.replace(co_consts=tuple(constants))


def _may_give_no_number(function: Any) -> bool:
    """Arithmetic on a library's object gives another object, and some methods change their own."""
    if function is operator.setitem or any(function is each for each in OPERATORS.values()):
        return True
    if isinstance(getattr(function, "__self__", None), np.ufunc):
        return True
    return getattr(function, "__name__", "") in _CHANGING_METHODS


def _opaque_item(container: Any, key: Symbol) -> Symbol:
    def item(number: float) -> Any:
        return container[int(number) if number % 1 == 0 else number]

    return key.make(OPAQUE, key, data=elementwise(item, takes_arrays=False))


def _opaque_call(function: Any, arguments: tuple, options: dict[str, Any]) -> Symbol:
    given = [*arguments, *options.values()]
    places = [k for k, each in enumerate(given) if type(each) is Symbol]

    def call(*values: Any) -> Any:
        filled = list(given)
        for k, value in zip(places, values, strict=True):
            filled[k] = value
        by_name = dict(zip(options, filled[len(arguments) :], strict=True))
        return function(*filled[: len(arguments)], **by_name)

    symbols = [given[k] for k in places]
    with suppress(Exception):  # 1 may lie outside its domain
        if np.size(call(*[1.0] * len(places))) != 1:  # a node stands for one number
            symbols[0].recorder.give_up()
    return symbols[0].make(OPAQUE, *symbols, data=elementwise(call))


def _interpolator(value: Any) -> LookupTable | None:
    """One of SciPy's interpolators in one variable, as a table."""
    if not module_of(type(value)).startswith("scipy.interpolate"):
        return None
    knots: Any = value.get_knots() if hasattr(value, "get_knots") else getattr(value, "x", None)
    if knots is None:
        knots = getattr(value, "t", None)
    if np.ndim(knots) != 1 or getattr(value, "extrapolate", None) == "periodic":
        return None
    first, last = knots[0], knots[-1]
    kind = getattr(value, "_kind", "")  # of an `interp1d`
    if kind.startswith("nearest"):
        knots = np.append(knots, (knots[1:] + knots[:-1]) / 2)
    degrees = [getattr(each, "k", None) for each in (value, getattr(value, "_spline", None))]
    jumps = kind.startswith(("nearest", "previous", "next")) or 0 in degrees
    if getattr(value, "bounds_error", False):
        return LookupTable(knots, lambda z: value(np.clip(z, first, last)), jumps=jumps)
    return LookupTable(knots, value, jumps=jumps)
