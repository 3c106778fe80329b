"""Takes the calls of `array.tofile` and `array.dump` out of a function's code.

Arrays and NumPy's numbers come from any arithmetic, so no proxy can stand before their methods.
These two are the only ones with an effect.
"""

import dis
import itertools
from types import CodeType
from typing import Any

from fvphase.closures.purity import ARRAY_OUTPUTS
from fvphase.closures.reads import names_in


def without_array_output(code: CodeType, replacement: Any) -> CodeType:
    """The code, with `replacement` wherever it would load an attribute of one of those names."""
    if ARRAY_OUTPUTS.isdisjoint(names_in(code).attributes):
        return code
    constants = [
        without_array_output(each, replacement) if isinstance(each, CodeType) else each
        for each in code.co_consts
    ]
    high, low = divmod(len(constants), 256)
    load = _instruction("EXTENDED_ARG", high) + _instruction("LOAD_CONST", low)
    edited, steps = bytearray(code.co_code), list(dis.get_instructions(code))
    for step, following in itertools.pairwise(steps):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in ARRAY_OUTPUTS:
            # Loading a method pushes two values: the function and its first argument.
            pushed = 1 + dis.stack_effect(step.opcode, step.arg)
            new = _instruction("POP_TOP") + load * pushed
            # The old instruction is followed by its inline cache, which leaves room enough.
            spare = (following.offset - step.offset - len(new)) // 2
            if spare < 0:
                raise ValueError("no room for the new instructions")
            edited[step.offset : following.offset] = new + _instruction("NOP") * spare
    return code.replace(co_code=bytes(edited), co_consts=(*constants, replacement))


def _instruction(name: str, argument: int = 0) -> bytes:
    return bytes([dis.opmap[name], argument])
