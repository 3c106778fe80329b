"""What a code object reads, and whether numba would change its meaning."""

import dis
import inspect
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

# numba either refuses these or runs them differently from Python.
_MISREAD = {
    "PUSH_EXC_INFO": "it uses `try` or `with`",
    "STORE_GLOBAL": "it assigns to a global variable",
    "STORE_ATTR": "it assigns to an attribute",
    "IMPORT_NAME": "it contains an `import`",
    "YIELD_VALUE": "it uses a generator",
}


@dataclass(frozen=True)
class Code:
    """Equal for code that does the same, whatever its name, file and line."""

    text: str
    code: CodeType = field(compare=False)
    globals: tuple[str, ...] = field(compare=False)
    attributes: tuple[str, ...] = field(compare=False)
    obstacle: str = field(compare=False)  # why it must stay in Python, if it must


@lru_cache(maxsize=512)
def read(code: CodeType) -> Code:
    """Describe the code together with the functions and comprehensions inside it."""
    inner = [read(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    global_names = {name for part in inner for name in part.globals}
    attributes = {name for part in inner for name in part.attributes}
    obstacles = [part.obstacle for part in inner if part.obstacle]
    if code.co_flags & inspect.CO_VARKEYWORDS:
        obstacles.append(f"`{code.co_name}` takes **keywords")
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            global_names.add(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.add(step.argval)
        elif step.opname == "STORE_DEREF" and step.argval in code.co_freevars:
            obstacles.append("it assigns to a nonlocal variable")
        elif step.opname in _MISREAD:
            obstacles.append(_MISREAD[step.opname])
    constants = [read(c).text if isinstance(c, CodeType) else c for c in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    return Code(
        repr((code.co_code, constants, names, counts, code.co_flags & inspect.CO_VARARGS)),
        code,
        tuple(sorted(global_names)),
        tuple(sorted(attributes)),
        obstacles[0] if obstacles else "",
    )
