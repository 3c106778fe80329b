"""The loop over a line, around a compiled function of one point."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from fvphase.compiler.convention import NOT_FINITE, OK, VALUE, WINDOW, U, X

_BIT, _INT, _REAL = ir.IntType(1), ir.IntType(64), ir.DoubleType()
_SIGNATURE = ir.FunctionType(_INT, [_INT, *[_REAL.as_pointer()] * 5, _INT.as_pointer()])


def add_loop(
    module: Any, call: Callable[..., tuple[Any, Any]], kinds: dict[str, str], fallback: int
) -> str:
    """Add a line function, and give its name. If a point raises, the line goes to `fallback`.

    `call(builder, arguments)` gives the result at one point, and whether there was one.
    """
    line = ir.Function(module, _SIGNATURE, "line")
    n, out = line.args[:2]
    out.add_attribute("noalias")
    start, test, body, end = (line.append_basic_block() for _ in range(4))
    builder = ir.IRBuilder(start)
    values, arrays = _inputs(builder, kinds)
    builder.branch(test)

    builder.position_at_end(test)
    # Leaving the loop at the first failure would stop it from being vectorised.
    carried = [builder.phi(kind) for kind in (_INT, _BIT, _INT)]
    index, all_returned, not_finite = carried
    builder.cbranch(builder.icmp_signed("<", index, n), body, end)

    builder.position_at_end(body)
    here = {name: builder.load(builder.gep(array, [index])) for name, array in arrays.items()}
    result, returned = call(builder, values | here)
    builder.store(result, builder.gep(out, [index]))
    zero_if_finite = builder.bitcast(builder.fsub(result, result), _INT)
    updated = (
        builder.add(index, _INT(1), flags=["nsw"]),
        builder.and_(all_returned, returned),
        builder.or_(not_finite, zero_if_finite),
    )
    for variable, first, later in zip(carried, (0, 1, 0), updated, strict=True):
        variable.add_incoming(variable.type(first), start)
        variable.add_incoming(later, builder.block)
    builder.branch(test)

    builder.position_at_end(end)
    with builder.if_then(builder.not_(all_returned), likely=False):
        python = builder.inttoptr(_INT(fallback), _SIGNATURE.as_pointer())
        builder.ret(builder.call(python, line.args))
    finite = builder.icmp_unsigned("==", not_finite, _INT(0))
    builder.ret(builder.select(finite, _INT(OK), _INT(NOT_FINITE)))
    return line.name


def _inputs(builder: Any, kinds: dict[str, str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments that hold for the whole line, and where each of the others starts."""
    x, u, windows, all_values, slots = builder.function.args[2:]
    values = {}
    arrays = {}
    for k, (name, kind) in enumerate(kinds.items()):
        start = {X: x, U: u, WINDOW: windows, VALUE: all_values}[kind]
        if kind in (WINDOW, VALUE):
            start = builder.gep(start, [builder.load(builder.gep(slots, [_INT(k)]))])
        if kind == VALUE:
            values[name] = builder.load(start)
        else:
            arrays[name] = start
    return values, arrays
