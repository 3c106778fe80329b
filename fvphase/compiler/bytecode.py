"""Compares code objects by what they do, and finds the statements that numba cannot run."""

import dis
import inspect
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

from fvphase.closures.reads import assigns_nonlocal

# numba either refuses these or runs them differently from Python.
_OBSTACLES = {
    "PUSH_EXC_INFO": "it uses `try` or `with`",
    "STORE_GLOBAL": "it assigns to a global variable",
    "STORE_ATTR": "it assigns to an attribute",
    "IMPORT_NAME": "it contains an `import`",
    "YIELD_VALUE": "it uses a generator",
}


@dataclass(frozen=True)
class CodeSummary:
    """Equal for code that does the same, whatever its name, file and line."""

    text: str
    code: CodeType = field(compare=False)
    obstacle: str = field(compare=False)  # why it must stay in Python, if it must


@lru_cache(maxsize=512)
def read(code: CodeType) -> CodeSummary:
    """Describe the code together with the functions and comprehensions inside it."""
    inner = [read(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    obstacles = [part.obstacle for part in inner if part.obstacle]
    if code.co_flags & inspect.CO_VARKEYWORDS:
        obstacles.append(f"`{code.co_name}` takes **keywords")
    for step in dis.get_instructions(code):
        if assigns_nonlocal(code, step):
            obstacles.append("it assigns to a nonlocal variable")
        elif step.opname in _OBSTACLES:
            obstacles.append(_OBSTACLES[step.opname])
    constants = [read(c).text if isinstance(c, CodeType) else c for c in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    return CodeSummary(
        repr((code.co_code, constants, names, counts, code.co_flags & inspect.CO_VARARGS)),
        code,
        obstacles[0] if obstacles else "",
    )
