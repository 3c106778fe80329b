"""The few machine operations that numba has no word for."""

import platform
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which its type hides

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
FLUSH_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of x86's MXCSR


def _extremum(name: str) -> Any:
    """Python's max and min order NaN, which keeps a running maximum from being vectorised."""

    def typed(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(DOUBLE, [DOUBLE, DOUBLE])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(function, arguments, fastmath=("nnan", "nsz"))

        return types.float64(types.float64, types.float64), generate

    return intrinsic(typed)


larger = _extremum("llvm.maxnum.f64")
smaller = _extremum("llvm.minnum.f64")


def _call(builder: Any, address: Any, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@intrinsic
def run(typing: Any, address: Any, worker: Any) -> Any:
    """Call the routine at this address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, arguments[0], ir.VoidType(), [arguments[1]])

    return types.void(types.int64, worker), generate


@intrinsic
def call_line_function(typing: Any, address: Any, count: Any, arrays: Any) -> Any:
    """Call the C function at this address with a count and a pointer to each array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[2])
        pointers = [_data(context, builder, *pair) for pair in zip(arrays, values, strict=True)]
        return _call(builder, arguments[0], INT64, [arguments[1], *pointers])

    return types.int64(types.int64, types.int64, arrays), generate


@intrinsic
def atomic_add(typing: Any, array: Any, amount: Any) -> Any:
    """Add to array[0] and return what it held. All earlier writes become visible."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _data(context, builder, array, arguments[0])
        return builder.atomic_rmw("add", pointer, arguments[1], "seq_cst")

    return types.int64(array, types.int64), generate


@intrinsic
def atomic_read(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_data(context, builder, array, arguments[0]), "acquire", 8)

    return types.int64(array), generate


@intrinsic
def swap_denormal_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's FLUSH_DENORMALS bits to `mode`, and return what they were.

    The tails of a distribution underflow, and x86 is slow on denormal numbers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not IS_X86:
            return INT64(0)
        register = cgutils.alloca_once(builder, INT32)
        pointer = builder.bitcast(register, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        store, load = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(store, [pointer])
        before = builder.load(register)
        others = builder.and_(before, INT32(~FLUSH_DENORMALS))
        builder.store(builder.or_(others, builder.trunc(arguments[0], INT32)), register)
        builder.call(load, [pointer])
        return builder.zext(builder.and_(before, INT32(FLUSH_DENORMALS)), INT64)

    return types.int64(types.int64), generate
