"""Wraps a compiled function of one point in the loop over a line."""

import inspect
import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from fvphase.compiler.convention import NOT_FINITE, OK, RAISED, VALUE, WINDOW, U, X

_INT, _REAL = ir.IntType(64), ir.DoubleType()
SIGNATURE = ir.FunctionType(_INT, [_INT, *[_REAL.as_pointer()] * 5, _INT.as_pointer()])
_numbers = itertools.count()


@global_compiler_lock
def compile_loop(point: Any, names: tuple[str, ...], kinds: tuple[str, ...], fallback: int) -> Any:
    """Machine code for the line. Where `point` raises, it hands the line to `fallback`."""
    arguments = inspect.signature(point.py_func).parameters
    signature = tuple(
        types.float64 if name in names else types.Omitted(argument.default)
        for name, argument in arguments.items()
    )
    point.compile(signature)
    compiled = point.overloads[signature]
    context = compiled.target_context
    library = context.codegen().create_library("line")
    library.add_linking_library(compiled.library)
    module = context.create_module("line")
    line = ir.Function(module, SIGNATURE, f"fvphase_line_{next(_numbers)}")
    n, out, x, u, windows, values, slots = line.args
    out.add_attribute("noalias")
    builder = ir.IRBuilder(line.append_basic_block())

    sources = {}
    for k, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        sources[name] = {X: x, U: u, WINDOW: windows, VALUE: values}[kind]
        if kind in (WINDOW, VALUE):
            slot = builder.load(builder.gep(slots, [_INT(k)]))
            sources[name] = builder.gep(sources[name], [slot])
        if kind == VALUE:
            sources[name] = builder.load(sources[name])

    flags = cgutils.alloca_once_value(builder, _INT(OK))
    with cgutils.for_range(builder, n) as loop:
        here = {
            name: source
            if source.type == _REAL
            else builder.load(builder.gep(source, [loop.index]))
            for name, source in sources.items()
        }
        callee = context.declare_function(module, compiled.fndesc)
        returned = compiled.signature.return_type
        status, result = context.call_conv.call_function(
            builder, callee, returned, signature, [here.get(name) for name in arguments]
        )
        failed = status.is_error
        if isinstance(returned, types.Optional):
            optional = context.make_helper(builder, returned, result)
            failed = builder.or_(failed, builder.not_(cgutils.as_bool_bit(builder, optional.valid)))
            returned, result = returned.type, optional.data
        if not isinstance(returned, (types.Float, types.Integer, types.Boolean)):
            raise TypeError("it does not return one real number")
        result = context.cast(builder, result, returned, types.float64)
        builder.store(result, builder.gep(out, [loop.index]))
        not_finite = builder.fcmp_unordered("uno", builder.fsub(result, result), _REAL(0))
        flag = builder.select(not_finite, _INT(NOT_FINITE), _INT(OK))
        flag = builder.select(failed, _INT(RAISED), flag)
        builder.store(builder.or_(builder.load(flags), flag), flags)

    with builder.if_then(builder.icmp_signed(">=", builder.load(flags), _INT(RAISED))):
        builder.ret(
            builder.call(builder.inttoptr(_INT(fallback), SIGNATURE.as_pointer()), line.args)
        )
    builder.ret(builder.load(flags))
    library.add_ir_module(module)
    library.address = library.get_pointer_to_function(line.name)
    return library
