"""Operations that numba lacks, written in LLVM's IR, and the floating-point constants.

They are a vectorisable maximum and minimum, calls through pointers, atomic counters, and the
processor's mode for denormal numbers.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import extending, types

from fvphase.engine.native.compiling import inlined
from fvphase.engine.native.numba_insides import numba_type, word_pointer

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which its type hides

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
POINTER = ir.IntType(8).as_pointer()
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
FLUSH_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of x86's MXCSR
UNDERFLOW = 1e-290  # added only where 0/0 must be 0
SMALLEST_U = 1e-280  # that a ratio is taken of: a thousandth of it is still well above underflow
HUGE = 1e300  # stands for infinity where it may still be multiplied by 0
ROUND_OFF = 1e-14  # a relative difference that a few dozen operations can make
FEW_ROUND_OFFS = 1e-15  # and one that a single sum can make
TIME_ROUND_OFF = 5e-16  # of |t|: adding up steps errs by about two units in the last place


def _declared(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """The LLVM function of this name, which is declared in the module at first use."""
    known = builder.module.globals.get(name)
    return known or ir.Function(builder.module, ir.FunctionType(result, arguments), name)


def _extremum(builder: Any, name: str, *arguments: Any) -> Any:
    """A maximum or minimum that assumes no NaN. With Python's, a loop could not be vectorised."""
    function = _declared(builder, f"llvm.{name}num.f64", DOUBLE, DOUBLE, DOUBLE)
    return builder.call(function, arguments, fastmath=("nnan", "nsz"))


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _extremum(builder, "max", *arguments)

    return types.float64(types.float64, types.float64), generate


@intrinsic
def smaller(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _extremum(builder, "min", *arguments)

    return types.float64(types.float64, types.float64), generate


@inlined
def clamp(value: float, low: float, high: float) -> float:
    return smaller(larger(value, low), high)


@inlined
def minmod(a: float, b: float) -> float:
    """The one nearer to zero, or zero if their signs differ."""
    return clamp(a, smaller(b, 0.0), larger(b, 0.0))


def _call(builder: Any, address: Any, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def call(typing: Any, field: Any, *given: Any) -> Any:
    """Run the routine in a record's Callable field."""
    result, *wanted = map(numba_type, field.signature)
    if len(given) != len(wanted):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The field's two words are the routine's address and its record's.
        values = [builder.load(word_pointer(builder, arguments[0], 1, POINTER))]
        for k, (kind, needed) in enumerate(zip(signature.args[1], wanted, strict=True)):
            value = builder.extract_value(arguments[1], k)
            values.append(context.cast(builder, value, kind, needed))
        address = builder.load(word_pointer(builder, arguments[0], 0))
        return _call(builder, address, context.get_value_type(result), values)

    return result(field, types.StarArgTuple.from_types(given)), generate


@intrinsic
def is_set(typing: Any, field: Any) -> Any:
    """Whether a Callable field holds a routine."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.load(word_pointer(builder, arguments[0], 0))
        return builder.icmp_unsigned("!=", address, INT64(0))

    return types.boolean(field), generate


@intrinsic
def call_c(typing: Any, address: Any, *given: Any) -> Any:
    """Call the C function at this address, which takes and gives 64-bit words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [builder.extract_value(arguments[1], k) for k in range(len(given))]
        return _call(builder, arguments[0], INT64, words)

    return types.int64(types.int64, types.StarArgTuple.from_types(given)), generate


@intrinsic
def prefer_wide_vectors(typing: Any) -> Any:
    """Let the routine that calls this use AVX-512, which LLVM otherwise avoids."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` knows no attributes with values.
        set.update(builder.function.attributes, {'"prefer-vector-width"="512"', "noinline"})
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def atomic_add(typing: Any, address: Any, amount: Any) -> Any:
    """Add to the integer at this address, and give what it held. Earlier writes become visible."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], INT64.as_pointer())
        return builder.atomic_rmw("add", pointer, arguments[1], "seq_cst")

    return types.int64(types.int64, types.int64), generate


@intrinsic
def atomic_read(typing: Any, address: Any) -> Any:
    """The integer at this address. Writes made before it was last changed become visible."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(arguments[0], INT64.as_pointer()), "acquire", 8)

    return types.int64(types.int64), generate


@intrinsic
def swap_denormal_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's FLUSH_DENORMALS bits to `mode`, and return what they were.

    The tails of a distribution underflow, and x86 is slow on denormal numbers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not IS_X86:
            return INT64(0)
        register = builder.alloca(INT32)
        pointer = builder.bitcast(register, POINTER)
        store, load = (
            _declared(builder, f"llvm.x86.sse.{name}", ir.VoidType(), POINTER)
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(store, [pointer])
        before = builder.load(register)
        others = builder.and_(before, INT32(~FLUSH_DENORMALS))
        builder.store(builder.or_(others, builder.trunc(arguments[0], INT32)), register)
        builder.call(load, [pointer])
        return builder.zext(builder.and_(before, INT32(FLUSH_DENORMALS)), INT64)

    return types.int64(types.int64), generate
