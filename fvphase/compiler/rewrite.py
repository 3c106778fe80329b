"""Edits to numba's untyped form of a function, so that it means what it does in Python."""

import operator
from collections import Counter
from typing import Any

from numba import types
from numba.core import analysis, ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic

from fvphase.compiler import scalars

_POWERS = (operator.pow, operator.ipow, pow)


@register_pass(mutates_CFG=True, analysis_only=False)
class KeepMeaning(FunctionPass):
    _name = "fvphase_keep_meaning"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        _shorten_raises(blocks)
        _check_unassigned(blocks)
        _make_powers_real(state.func_ir)
        _unlist_tables(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True


def _shorten_raises(blocks: dict[int, Any]) -> None:
    """Drop the building of messages, which numba does slowly or not at all; Python will redo it."""
    for block in blocks.values():
        if isinstance(block.terminator, ir.Raise):
            arguments = [step for step in block.body if isinstance(_value(step), ir.Arg)]
            block.body = [*arguments, ir.StaticRaise(ValueError, None, block.loc)]


def _check_unassigned(blocks: dict[int, Any]) -> None:
    """Raise on reading a variable that no branch has assigned, where numba would read zero."""
    usage = analysis.compute_use_defs(blocks)
    entry = blocks[min(blocks)]
    for name in sorted(_read_unassigned(blocks, usage)):
        assigned = entry.scope.make_temp(entry.loc)
        for label, block in blocks.items():
            body, unchecked = [], name in usage.usemap[label]
            for step in block.body:
                if unchecked and any(variable.name == name for variable in step.list_vars()):
                    body += _call(_require, assigned, block.scope)
                    unchecked = False
                body.append(step)
                if isinstance(step, ir.Assign) and step.target.name == name:
                    body.append(ir.Assign(ir.Const(True, step.loc), assigned, step.loc))
            block.body = body
        entry.prepend(ir.Assign(ir.Const(False, entry.loc), assigned, entry.loc))


def _read_unassigned(blocks: dict[int, Any], usage: Any) -> set[str]:
    """The variables that some path from the start reads before it assigns them."""
    live = {label: set(usage.usemap[label]) for label in blocks}
    size = -1
    while size != (size := sum(map(len, live.values()))):
        for label, block in blocks.items():
            for target in block.terminator.get_targets():
                live[label] |= live[target] - usage.defmap[label]
    return live[min(blocks)]


def _make_powers_real(function: Any) -> None:
    """In numba's integers, 10 ** -3 and 2 ** 70 are both zero."""
    for block in function.blocks.values():
        body = []
        for step in block.body:
            value = _value(step)
            if _is(value, "binop", "inplace_binop") and value.fn in _POWERS:
                body += _call(_real, value.lhs, block.scope)
                value.lhs = body[-1].target
            elif _calls(function, value, _POWERS) and value.args:
                body += _call(_real, value.args[0], block.scope)
                value.args = [body[-1].target, *value.args[1:]]
            body.append(step)
        block.body = body


def _unlist_tables(function: Any) -> None:
    """Make tuples of the lists in `np.interp(x, [0, 1], [a, b])`: lists are allocated."""
    steps = [step for block in function.blocks.values() for step in block.body]
    mentions = Counter(variable.name for step in steps for variable in step.list_vars())
    for call in map(_value, steps):
        if _calls(function, call, (scalars.interp, scalars.polyval)):
            for argument in call.list_vars():
                made = ir_utils.guard(ir_utils.get_definition, function, argument)
                if _is(made, "build_list") and mentions[argument.name] == 2:
                    made.op = "build_tuple"


def _calls(function: Any, value: Any, callees: tuple[Any, ...]) -> bool:
    callee = _is(value, "call") and ir_utils.guard(_constant, function, value.func)
    return any(callee is wanted for wanted in callees)


def _constant(function: Any, variable: Any) -> Any:
    made = ir_utils.get_definition(function, variable)
    if _is(made, "getattr"):
        return getattr(_constant(function, made.value), made.attr, None)
    return made.value if isinstance(made, (ir.Global, ir.FreeVar)) else None


def _value(step: Any) -> Any:
    return step.value if isinstance(step, ir.Assign) else None


def _is(value: Any, *operations: str) -> bool:
    return isinstance(value, ir.Expr) and value.op in operations


def _call(function: Any, argument: Any, scope: Any) -> list[Any]:
    where = argument.loc
    callee, result = scope.make_temp(where), scope.make_temp(where)
    return [
        ir.Assign(ir.Global(function.__name__, function, where), callee, where),
        ir.Assign(ir.Expr.call(callee, [argument], (), where), result, where),
    ]


@intrinsic
def _real(typing_context: Any, value: Any) -> Any:
    """An integer as a float, and anything else as it is."""
    result = types.float64 if isinstance(value, (types.Integer, types.Boolean)) else value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value, arguments[0])
        return context.cast(builder, arguments[0], value, result)

    return result(value), generate


@intrinsic
def _require(typing_context: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.if_then(builder.not_(arguments[0]), likely=False):
            context.call_conv.return_user_exc(builder, UnboundLocalError)
        return context.get_dummy_value()

    return types.none(types.boolean), generate
