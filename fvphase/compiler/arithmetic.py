"""Fast powers, and tests for where 64-bit integers would differ from Python's."""

import operator
from collections.abc import Iterator
from typing import Any

from llvmlite import ir

_REAL, _INT = ir.DoubleType(), ir.IntType(64)
_WITH_OVERFLOW = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
_EXPONENT_BITS = 4  # whole exponents below 2**4 are multiplied out, within a few roundings of pow


def integer_faults(builder: Any, operation: Any, left: Any, right: Any) -> Iterator[Any]:
    """The conditions under which the operation overflows or is undefined."""
    if operation in _WITH_OVERFLOW:
        yield builder.extract_value(getattr(builder, _WITH_OVERFLOW[operation])(left, right), 1)
    elif operation in (operator.floordiv, operator.mod):
        yield builder.icmp_signed("==", right, _INT(0))
    elif operation in (operator.lshift, operator.rshift):
        yield builder.icmp_unsigned(">", right, _INT(63))
        if operation is operator.lshift:
            yield builder.icmp_signed("!=", builder.ashr(builder.shl(left, right), right), left)


def is_outside(builder: Any, integer: Any, lowest: int, highest: int) -> Any:
    below = builder.icmp_signed("<", integer, _INT(lowest))
    return builder.or_(below, builder.icmp_signed(">", integer, _INT(min(highest, 2**63 - 1))))


def is_no_integer(builder: Any, real: Any) -> Any:
    """Whether it is NaN, or too large for 64 bits."""
    return builder.fcmp_unordered(">=", _call(builder, "llvm.fabs", real), _REAL(2.0**63))


def power(builder: Any, base: Any, exponent: Any) -> Any:
    """By repeated squaring for a small whole exponent, because a call of `pow` does not vectorise.

    LLVM removes the test if the exponent is a constant, and moves it out of the loop if it is a
    parameter.
    """
    size = _call(builder, "llvm.fabs", exponent)
    small = builder.fcmp_ordered("<", size, _REAL(2**_EXPONENT_BITS))
    whole = builder.fcmp_ordered("==", size, _call(builder, "llvm.floor", size))
    with builder.if_else(builder.and_(small, whole)) as (then, otherwise):
        with then:
            bits = builder.fptosi(size, _INT)
            product = _REAL(1)
            square = base
            for k in range(_EXPONENT_BITS):
                is_set = builder.trunc(builder.lshr(bits, _INT(k)), ir.IntType(1))
                product = builder.select(is_set, builder.fmul(product, square), product)
                square = builder.fmul(square, square)
            negative = builder.fcmp_ordered("<", exponent, _REAL(0))
            product = builder.select(negative, builder.fdiv(_REAL(1), product), product)
            multiplied = product, builder.block
        with otherwise:
            general = _call(builder, "llvm.pow", base, exponent), builder.block
    result = builder.phi(_REAL)
    result.add_incoming(*multiplied)
    result.add_incoming(*general)
    return result


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(_REAL, [_REAL] * len(arguments))
    return builder.call(builder.module.declare_intrinsic(name, [_REAL], signature), arguments)
