"""The numba settings that user code is compiled with."""

from typing import Any

import numba


def jit(function: Any) -> Any:
    return numba.njit(
        function,
        error_model="numpy",
        boundscheck=True,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
