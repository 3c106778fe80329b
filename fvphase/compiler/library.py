"""Homes for machine code that are freed with it. numba's shared one only ever grows."""

from typing import Any

from llvmlite.binding.newpassmanagers import NewPassManager
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen


class DisposableLibrary(JITCodeLibrary):
    """Optimised in one round instead of numba's three, which gives the same loops sooner."""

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
