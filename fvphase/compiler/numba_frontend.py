"""numba's pipeline, with passes that keep Python's semantics. This file uses numba's internals."""

import inspect
import math
import operator
from collections import Counter
from collections.abc import Generator, Iterator
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import analysis, ir, ir_utils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes, MakeFunctionToJitFunction, WithLifting

from fvphase.compiler import scalars, semantics
from fvphase.compiler.constants import DictAsModule, MayBe, entry_name
from fvphase.compiler.numba_backend import CheckedLowering, CompiledLoop, link_loop, reals, require
from fvphase.compiler.reasons import NotCompilable
from fvphase.compiler.semantics import RESULT, STORED, FlowStep, TypedBody

_OPTIONS: Any = {
    "error_model": "numpy",
    "boundscheck": True,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_POWERS = (operator.pow, operator.ipow, pow)
_WITH_TWO_ARGUMENTS: dict[Any, Any] = {math.log: scalars.log, round: scalars.rounded}
_TAKE_TABLES = (scalars.interp, scalars.polyval, scalars.select, scalars.piecewise)
_INSPECTORS = (isinstance, type, hasattr, getattr, callable, id, hash, str, repr)


def jit(function: Any) -> Any:
    """A function that only compiled code can call, and that is inlined there."""
    return numba.njit(function, pipeline_class=_Compiler, **_OPTIONS)


def compile_loop(
    point: Any, kinds: dict[str, str], fallback: int, given: MayBe = MayBe.PYTHON
) -> CompiledLoop:
    """Machine code for the line. If `point` raises, the line goes to the address `fallback`."""
    arguments = inspect.signature(point.py_func).parameters
    signature = tuple(
        types.float64 if name in kinds else types.Omitted(argument.default)
        for name, argument in arguments.items()
    )
    point.py_func.takes_floats = tuple(kinds)
    point.compile(signature)
    semantics.check(*_bind(point, signature, tuple(kinds), *[given] * len(kinds)))
    return link_loop(point.overloads[signature], list(arguments), kinds, fallback)


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (CheckedLowering if step is NativeLowering else step, description)
            for step, description in manager.passes
            # It would compile inner functions that were not inlined without the checks here.
            if step is not MakeFunctionToJitFunction
        ]
        manager.add_pass_after(_pass(_call_pieces), WithLifting)
        manager.add_pass_after(_pass(_keep_semantics), InlineClosureLikes)
        manager.add_pass_after(_pass(_record_body), NopythonTypeInference)
        manager.finalize()
        return [manager]


@cache
def _pass(edit: Any) -> Any:
    def run_pass(self: Any, state: Any) -> bool:
        edit(state)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True

    members = {"_name": f"fvphase{edit.__name__}", "run_pass": run_pass, "__init__": lambda _: None}
    made = type(edit.__name__, (FunctionPass,), members)
    return register_pass(mutates_CFG=True, analysis_only=False)(made)


def _keep_semantics(state: Any) -> None:
    function = state.func_ir
    _shorten_raises(function.blocks)
    _check_unassigned(function.blocks)
    _refuse_inspection(function, state.args)
    _replace(function, _as_in_python)
    _tables_as_tuples(function)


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
            body: list[Any] = []
            unchecked = name in usage.usemap[label]
            for step in block.body:
                if unchecked and any(variable.name == name for variable in step.list_vars()):
                    body += _calling(require, assigned)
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
    while size != sum(map(len, live.values())):  # until no set grows
        size = sum(map(len, live.values()))
        for label, block in blocks.items():
            for target in block.terminator.get_targets():
                live[label] |= live[target] - usage.defmap[label]
    return live[min(blocks)]


def _refuse_inspection(function: Any, signature: Any) -> None:
    """Refuse `isinstance`, `==` and the like, which numba would decide from the stand-ins."""
    floats = getattr(function.func_id.func, "takes_floats", ())

    def known(variable: Any) -> Any:
        made = _definition(function, variable)
        if isinstance(made, ir.Arg):
            return getattr(signature[made.index], "value", None)  # a default
        return _constant(function, variable)

    for value in map(_value, _steps(function)):
        if _is(value, "binop") and value.fn in (operator.eq, operator.ne):
            semantics.require_plain(known(value.lhs), known(value.rhs))
        elif _is(value, "call") and value.args:
            callee = _constant(function, value.func)
            first = _definition(function, value.args[0])
            is_float = isinstance(first, ir.Arg) and first.name in floats
            if callee is bool and not callable(known(value.args[0])):
                semantics.require_plain(known(value.args[0]), True)
            elif _is_one_of(callee, _INSPECTORS) and not (callee is isinstance and is_float):
                raise NotCompilable(f"it uses `{callee.__name__}`")


def _replace(function: Any, edit: Any) -> None:
    """`edit` may change an assignment, and yields the steps that must then go before it."""
    for block in function.blocks.values():
        body = []
        for step in block.body:
            before = _value(step)
            body += [*edit(function, step), step]
            if _value(step) is not before:  # later steps may ask what it is
                function._definitions[step.target.name].append(step.value)
                function._definitions[step.target.name].remove(before)
        block.body = body


def _as_in_python(function: Any, step: Any) -> Iterator[Any]:
    """Rewrite powers, `log` and `round` with two arguments, and look-ups in a dict."""
    value = _value(step)
    callee = _constant(function, value.func) if _is(value, "call") else None
    # In numba's integers, 10 ** -3 and 2 ** 70 are both zero.
    if _is(value, "binop", "inplace_binop") and value.fn in _POWERS:
        value.lhs = yield from _calling(reals, value.lhs)
    elif _is_one_of(callee, _POWERS) and value.args:
        value.args = [(yield from _calling(reals, value.args[0])), *value.args[1:]]
    elif _is_one_of(callee, _WITH_TWO_ARGUMENTS) and len(value.args) + len(value.kws) == 2:
        stand_in = ir.Global("stand_in", _WITH_TWO_ARGUMENTS[callee], step.loc)
        value.func = yield from _assigning(stand_in, step.target)
    elif _is(value, "getitem", "static_getitem"):
        key = value.index if value.op == "static_getitem" else _constant(function, value.index)
        is_dict = isinstance(_constant(function, value.value), DictAsModule)
        is_local = _is(_definition(function, value.value), "build_map")
        if key is not None and (is_dict or (isinstance(key, str) and not is_local)):
            step.value = ir.Expr.getattr(value.value, entry_name(key), step.loc)
    elif _is(value, "call") and _is(method := _definition(function, value.func), "getattr"):
        owner = _constant(function, method.value)
        if method.attr == "get" and isinstance(owner, DictAsModule) and not value.kws:
            key = _constant(function, value.args[0])
            default = value.args[1:]
            if key is None:
                raise NotCompilable("it looks up a key that is not a constant")
            if hasattr(owner, entry_name(key)):
                step.value = ir.Expr.getattr(method.value, entry_name(key), step.loc)
            else:
                step.value = default[0] if default else ir.Const(None, step.loc)


def _call_pieces(state: Any) -> None:
    """Turn the functions in `np.piecewise`'s list into their values, so that they are inlined."""

    def edit(function: Any, step: Any) -> Iterator[Any]:
        call = _value(step)
        if _is(call, "call") and _constant(function, call.func) is scalars.piecewise:
            pieces = _definition(function, call.args[-1])
            if len(call.args) == 3 and _is(pieces, "build_list", "build_tuple"):
                x = yield from _calling(np.float64, call.args[0])
                items = []
                for piece in pieces.items:
                    is_lambda = _is(_definition(function, piece), "make_function")
                    if is_lambda or callable(_constant(function, piece)):
                        piece = yield from _assigning(ir.Expr.call(piece, [x], (), x.loc), x)
                    items.append(piece)
                values = yield from _assigning(ir.Expr.build_tuple(items, x.loc), x)
                call.args = [*call.args[:2], values]
                # The list of functions is now unused, and numba could not give it a type.
                pieces.op = "build_tuple"
                pieces.items = []

    _replace(state.func_ir, edit)


def _tables_as_tuples(function: Any) -> None:
    """Make tuples of the lists in `np.interp(x, [0, 1], [a, b])`, as a list is allocated."""
    mentions = Counter(name.name for step in _steps(function) for name in step.list_vars())
    for call in map(_value, _steps(function)):
        if _is(call, "call") and _is_one_of(_constant(function, call.func), _TAKE_TABLES):
            for argument in call.list_vars():
                made = _definition(function, argument)
                if _is(made, "build_list") and mentions[argument.name] == 2:
                    made.op = "build_tuple"


def _record_body(state: Any) -> None:
    steps = [found for step in _steps(state.func_ir) if (found := _describe(state, step))]
    state.metadata["body"] = TypedBody(steps, dict(state.typemap))


def _describe(state: Any, step: Any) -> FlowStep | None:
    value = _value(step)
    used = tuple(variable.name for variable in step.list_vars())
    if isinstance(step, ir.Return):
        return FlowStep(RESULT, "copy", used)
    if isinstance(step, (ir.SetItem, ir.StaticSetItem)):
        return FlowStep(STORED, "copy", (step.value.name,))
    if value is None:
        return None
    made = partial(FlowStep, step.target.name)
    if isinstance(value, (ir.Const, ir.Global, ir.FreeVar)):
        return made("constant", (), value.value)
    if isinstance(value, ir.Arg):
        return made("argument", (), value.name)
    if _is(value, "getattr"):
        if isinstance(owner := state.typemap[value.value.name], types.Module):
            return made("constant", (), getattr(owner.pymod, value.attr))
        return made("attribute", (value.value.name,), value.attr)
    if _is(value, "binop", "inplace_binop"):
        operation = value.fn if value.op == "binop" else value.immutable_fn
        return made("binary", (value.lhs.name, value.rhs.name), operation)
    if _is(value, "unary"):
        return made("unary", (value.value.name,), value.fn)
    if _is(value, "getitem", "static_getitem"):
        index = value.index if value.op == "getitem" else value.index_var
        return made("item", (value.value.name, *([index.name] if index else [])))
    if _is(value, "call"):
        given = [*value.args, *dict(value.kws).values(), *([value.vararg] if value.vararg else [])]
        names = tuple(variable.name for variable in given)
        callee = state.typemap[value.func.name]
        if isinstance(callee, types.RecursiveCall):
            raise NotCompilable("it is recursive")  # machine code has no check on the stack's depth
        if not isinstance(callee, types.Dispatcher):
            return made("call", (value.func.name, *names))
        keys = None if value.vararg else (*range(len(value.args)), *dict(value.kws))
        signature = state.calltypes[value].args
        return made("helper", names, partial(_bind, callee.dispatcher, signature, keys))
    parts = [value] if isinstance(value, ir.Var) else value.list_vars()
    return made("copy", tuple(variable.name for variable in parts))


def _bind(
    helper: Any, signature: Any, keys: Any, *given: MayBe
) -> tuple[TypedBody, dict[str, MayBe]]:
    compiled = next(c for c in helper.overloads.values() if c.signature.args == tuple(signature))
    return compiled.metadata["body"], semantics.by_name(helper.py_func, keys, given)


def _steps(function: Any) -> list[Any]:
    return [step for block in function.blocks.values() for step in block.body]


def _definition(function: Any, variable: Any) -> Any:
    return ir_utils.guard(ir_utils.get_definition, function, variable)


def _constant(function: Any, variable: Any) -> Any:
    made = _definition(function, variable)
    if _is(made, "getattr"):
        return getattr(_constant(function, made.value), made.attr, None)
    return made.value if isinstance(made, (ir.Const, ir.Global, ir.FreeVar)) else None


def _is_one_of(value: Any, candidates: Any) -> bool:
    return any(value is candidate for candidate in candidates)


def _value(step: Any) -> Any:
    return step.value if isinstance(step, ir.Assign) else None


def _is(value: Any, *operations: str) -> bool:
    return isinstance(value, ir.Expr) and value.op in operations


def _assigning(value: Any, beside: Any) -> Generator[Any, None, Any]:
    variable = beside.scope.make_temp(beside.loc)
    yield ir.Assign(value, variable, beside.loc)
    return variable


def _calling(function: Any, argument: Any) -> Generator[Any, None, Any]:
    callee = yield from _assigning(ir.Global(function.__name__, function, argument.loc), argument)
    return (yield from _assigning(ir.Expr.call(callee, [argument], (), argument.loc), argument))
