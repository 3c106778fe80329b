"""numba's compiler as it is set up for user code."""

from functools import partial
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import InlineClosureLikes, MakeFunctionToJitFunction

from fvphase.compiler.arithmetic import CheckedLower
from fvphase.compiler.library import DisposableLibrary
from fvphase.compiler.rewrite import KeepMeaning

_OPTIONS: Any = {
    "error_model": "numpy",
    "boundscheck": True,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def jit(function: Any) -> Any:
    """A function that only compiled code can call, and that is inlined there."""
    return numba.njit(function, pipeline_class=_Compiler, **_OPTIONS)


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is NativeLowering else step, description)
            for step, description in manager.passes
            # It would compile inner functions that were not inlined without the checks here.
            if step is not MakeFunctionToJitFunction
        ]
        manager.add_pass_after(KeepMeaning, InlineClosureLikes)
        manager.finalize()
        return [manager]


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "fvphase_lowering"
    lowering_class = CheckedLower

    def run_pass(self, state: Any) -> bool:
        state.library = DisposableLibrary()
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
        shape=cgutils.pack_array(builder, list(map(integer, array.shape))),
        strides=cgutils.pack_array(builder, list(map(integer, array.strides))),
        itemsize=integer(array.itemsize),
        meminfo=None,
    )
    return made._getvalue()
