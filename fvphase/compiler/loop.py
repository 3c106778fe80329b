"""Wraps a compiled function of one point in the loop over a line."""

import inspect
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from fvphase.compiler.convention import NOT_FINITE, OK, VALUE, WINDOW, U, X
from fvphase.compiler.library import DisposableLibrary

_INT, _REAL = ir.IntType(64), ir.DoubleType()
_SIGNATURE = ir.FunctionType(_INT, [_INT, *[_REAL.as_pointer()] * 5, _INT.as_pointer()])


@dataclass(frozen=True)
class Loop:
    address: int
    library: DisposableLibrary


def compile_loop(point: Any, kinds: dict[str, str], fallback: int) -> Loop:
    """Machine code for the line. If `point` raises, the line goes to the address `fallback`."""
    arguments = inspect.signature(point.py_func).parameters
    signature = tuple(
        types.float64 if name in kinds else types.Omitted(argument.default)
        for name, argument in arguments.items()
    )
    point.compile(signature)
    compiled = point.overloads[signature]

    module = compiled.target_context.create_module("line")
    line = ir.Function(module, _SIGNATURE, "line")
    n, out = line.args[:2]
    out.add_attribute("noalias")
    builder = ir.IRBuilder(line.append_basic_block())
    values, arrays = _inputs(builder, kinds)
    # Leaving the loop at the first failure would stop it from being vectorised.
    all_returned = cgutils.alloca_once_value(builder, cgutils.true_bit)
    not_finite = cgutils.alloca_once_value(builder, _INT(0))
    with cgutils.for_range(builder, n) as loop:
        here = {name: builder.load(builder.gep(a, [loop.index])) for name, a in arrays.items()}
        result, returned = _call(builder, compiled, [(values | here).get(a) for a in arguments])
        builder.store(result, builder.gep(out, [loop.index]))
        builder.store(builder.and_(builder.load(all_returned), returned), all_returned)
        zero_if_finite = builder.bitcast(builder.fsub(result, result), _INT)
        builder.store(builder.or_(builder.load(not_finite), zero_if_finite), not_finite)
    with builder.if_then(builder.not_(builder.load(all_returned)), likely=False):
        python = builder.inttoptr(_INT(fallback), _SIGNATURE.as_pointer())
        builder.ret(builder.call(python, line.args))
    finite = builder.icmp_unsigned("==", builder.load(not_finite), _INT(0))
    builder.ret(builder.select(finite, _INT(OK), _INT(NOT_FINITE)))

    library = DisposableLibrary()
    library.add_linking_library(compiled.library)
    library.add_ir_module(module)
    return Loop(library.get_pointer_to_function(line.name), library)


def _inputs(builder: Any, kinds: dict[str, str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments that hold for the whole line, and where each of the others starts."""
    x, u, windows, all_values, slots = builder.function.args[2:]
    values, arrays = {}, {}
    for k, (name, kind) in enumerate(kinds.items()):
        start = {X: x, U: u, WINDOW: windows, VALUE: all_values}[kind]
        if kind in (WINDOW, VALUE):
            start = builder.gep(start, [builder.load(builder.gep(slots, [_INT(k)]))])
        if kind == VALUE:
            values[name] = builder.load(start)
        else:
            arrays[name] = start
    return values, arrays


def _call(builder: Any, compiled: Any, arguments: list[Any]) -> tuple[Any, Any]:
    """The result as a double, and whether there was one."""
    context, kind = compiled.target_context, compiled.signature.return_type
    callee = context.declare_function(builder.module, compiled.fndesc)
    status, result = context.call_conv.call_function(
        builder, callee, kind, compiled.signature.args, arguments
    )
    returned = builder.not_(status.is_error)
    if isinstance(kind, types.Optional):  # some branch ends without `return`
        returned = builder.and_(returned, builder.not_(status.is_none))
        result, kind = context.make_helper(builder, kind, result).data, kind.type
    if not isinstance(kind, (types.Float, types.Integer, types.Boolean)):
        raise TypeError("it does not always return one real number")
    return context.cast(builder, result, kind, types.float64), returned
