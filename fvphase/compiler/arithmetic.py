"""Machine arithmetic that raises where 64-bit integers would part from Python's, and fast powers.

A line that raises is done again in Python, so these checks change no answer into an error.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.lowering import Lower

_REAL, _INT = ir.DoubleType(), ir.IntType(64)
_WITH_OVERFLOW = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
_EXPONENT_BITS = 4  # whole exponents below 2**4 are multiplied out, within a few roundings of pow


class CheckedLower(Lower):
    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        operands = expr.lhs, expr.rhs
        kinds = [self.typeof(operand.name) for operand in operands]
        if op is operator.pow and resty == types.float64:
            return _power(self.builder, *[self._load(v, types.float64) for v in operands])
        if isinstance(resty, types.Integer) and all(isinstance(k, types.Integer) for k in kinds):
            self._check_integers(op, *[self._load(v, types.int64) for v in operands])
        return super().lower_binop(resty, expr, op)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        if isinstance(self.typeof(expr.func.name), types.RecursiveCall):
            raise TypeError("it is recursive")  # and could overflow the stack, which Python cannot
        if isinstance(resty, types.Integer) and len(expr.args) == 1:  # int, round, math.floor
            (argument,) = expr.args
            if isinstance(self.typeof(argument.name), types.Float):
                size = _call(self.builder, "llvm.fabs", self._load(argument, types.float64))
                self._raise_if(self.builder.fcmp_unordered(">=", size, _REAL(2.0**63)))
        return super().lower_call(resty, expr)

    def _check_integers(self, op: Any, left: Any, right: Any) -> None:
        builder = self.builder
        if op in _WITH_OVERFLOW:
            checked = getattr(builder, _WITH_OVERFLOW[op])(left, right)
            self._raise_if(builder.extract_value(checked, 1))
        elif op in (operator.floordiv, operator.mod):
            self._raise_if(builder.icmp_signed("==", right, _INT(0)))
        elif op in (operator.lshift, operator.rshift):
            self._raise_if(builder.icmp_unsigned(">", right, _INT(63)))
            if op is operator.lshift:
                back = builder.ashr(builder.shl(left, right), right)
                self._raise_if(builder.icmp_signed("!=", back, left))

    def _load(self, variable: Any, kind: Any) -> Any:
        name = variable.name
        return self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)

    def _raise_if(self, condition: Any) -> None:
        with self.builder.if_then(condition, likely=False):
            self.context.call_conv.return_user_exc(self.builder, OverflowError)


def _power(builder: Any, base: Any, exponent: Any) -> Any:
    """pow does not vectorise. The test folds away for a constant, and leaves the loop for a
    parameter."""
    size = _call(builder, "llvm.fabs", exponent)
    small = builder.fcmp_ordered("<", size, _REAL(2**_EXPONENT_BITS))
    whole = builder.fcmp_ordered("==", size, _call(builder, "llvm.floor", size))
    with builder.if_else(builder.and_(small, whole)) as (then, otherwise):
        with then:
            bits, product, square = builder.fptosi(size, _INT), _REAL(1), base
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
