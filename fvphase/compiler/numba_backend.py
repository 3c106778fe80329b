"""From a typed function to machine code. This file uses numba's internals.

The code raises wherever machine integers would differ from Python's. A line that raises is
evaluated again in Python, so these checks never turn an answer into an error.
"""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

from llvmlite.binding.newpassmanagers import NewPassManager
from numba import types
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic

from fvphase.compiler import arithmetic
from fvphase.compiler.loop import add_loop
from fvphase.compiler.reasons import NotCompilable

LOCK = global_compiler_lock
_NUMBERS = (types.Float, types.Integer, types.Boolean)


class _DisposableLibrary(JITCodeLibrary):
    """Machine code that is freed with this object. numba's shared library only ever grows.

    It is optimised in one round, by a pass manager that is then freed. numba's own rounds would
    keep 600 kB for each function.
    """

    def __init__(self) -> None:
        super().__init__(JITCPUCodegen("fvphase"), "fvphase")

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        manager, builder = self.codegen._module_pass_manager()
        manager.run(self._final_module, builder)
        # llvmlite never frees a pass manager by itself.
        NewPassManager._dispose(manager)
        manager.detach()


@dataclass(frozen=True)
class CompiledLoop:
    address: int
    library: _DisposableLibrary


@LOCK
def link_loop(
    compiled: Any, names: list[str], kinds: dict[str, str], fallback: int
) -> CompiledLoop:
    """The line function for numba's result of compiling a function of the arguments `names`."""
    context = compiled.target_context

    def call(builder: Any, arguments: dict[str, Any]) -> tuple[Any, Any]:
        kind = compiled.signature.return_type
        callee = context.declare_function(builder.module, compiled.fndesc)
        status, result = context.call_conv.call_function(
            builder, callee, kind, compiled.signature.args, [arguments.get(n) for n in names]
        )
        returned = builder.not_(status.is_error)
        if isinstance(kind, types.Optional):  # some branch ends without `return`
            returned = builder.and_(returned, builder.not_(status.is_none))
            result = context.make_helper(builder, kind, result).data
            kind = kind.type
        if not isinstance(kind, _NUMBERS):
            raise NotCompilable("it does not always return one real number")
        return context.cast(builder, result, kind, types.float64), returned

    module = context.create_module("line")
    name = add_loop(module, call, kinds, fallback)
    library = _DisposableLibrary()
    library.add_linking_library(compiled.library)
    library.add_ir_module(module)
    return CompiledLoop(library.get_pointer_to_function(name), library)


class _CheckedLower(Lower):
    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        operands = expr.lhs, expr.rhs
        builder = self.builder
        kinds = [self.typeof(operand.name) for operand in operands]
        if op is operator.pow and resty == types.float64:
            return arithmetic.power(builder, *[self._load(v, types.float64) for v in operands])
        if not all(isinstance(kind, (types.Integer, types.Boolean)) for kind in (resty, *kinds)):
            return super().lower_binop(resty, expr, op)
        integers = [self._load(operand, types.int64) for operand in operands]
        for fault in arithmetic.integer_faults(builder, op, *integers):
            _raise_if(self.context, builder, fault)
        result = super().lower_binop(resty, expr, op)
        for kind in kinds:  # NumPy's narrow integers wrap round, and numba widens them
            if isinstance(kind, types.Integer) and kind.minval > -(2**63):
                wide = self.context.cast(builder, result, resty, types.int64)
                outside = arithmetic.is_outside(builder, wide, kind.minval, kind.maxval)
                _raise_if(self.context, builder, outside)
        return result

    def lower_call(self, resty: Any, expr: Any) -> Any:
        if isinstance(resty, types.Integer) and len(expr.args) == 1:  # int, round, math.floor
            (argument,) = expr.args
            if isinstance(self.typeof(argument.name), types.Float):
                fault = arithmetic.is_no_integer(self.builder, self._load(argument, types.float64))
                _raise_if(self.context, self.builder, fault)
        return super().lower_call(resty, expr)

    def _load(self, variable: Any, kind: Any) -> Any:
        name = variable.name
        return self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)


@register_pass(mutates_CFG=True, analysis_only=False)
class CheckedLowering(NativeLowering):
    _name = "fvphase_lowering"
    lowering_class = _CheckedLower

    def run_pass(self, state: Any) -> bool:
        state.library = _DisposableLibrary()
        by_address = partial(_array_by_address, state.targetctx)
        state.targetctx = state.targetctx.subtarget(make_constant_array=by_address)
        return super().run_pass(state)


def _array_by_address(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Point at an array of the snapshot. LLVM is slow to take in a copy, and never frees it."""
    if not isinstance(array.base, bytes):
        return context.make_constant_array(builder, kind, array)
    integer = partial(context.get_constant, types.intp)
    made = context.make_array(kind)(context, builder)
    context.populate_array(
        made,
        data=builder.inttoptr(integer(array.ctypes.data), made.data.type),
        shape=list(map(integer, array.shape)),
        strides=list(map(integer, array.strides)),
        itemsize=integer(array.itemsize),
        meminfo=None,
    )
    return made._getvalue()


def _raise_if(context: Any, builder: Any, condition: Any) -> None:
    with builder.if_then(condition, likely=False):
        context.call_conv.return_user_exc(builder, ArithmeticError)


@intrinsic
def require(typing_context: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _raise_if(context, builder, builder.not_(arguments[0]))
        return context.get_dummy_value()

    return types.none(types.boolean), generate


def _type_reals(typing_context: Any, value: Any) -> Any:
    """An integer as a float, a tuple of numbers as one of floats, and anything else as it is."""
    result = types.float64 if isinstance(value, (types.Integer, types.Boolean)) else value
    items: Any = value if isinstance(value, types.BaseTuple) else [None]
    if all(isinstance(item, _NUMBERS) for item in items):
        result = types.UniTuple(types.float64, len(value))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value, arguments[0])
        return context.cast(builder, arguments[0], value, result)

    return result(value), generate


reals: Any = intrinsic(_type_reals)
