"""One short line, in the user's terms, on why a function did not compile."""

import re

from fvphase.compiler.snapshot import Snapshot, ValueKind

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_FROM_NUMBA = {
    r"Untyped global name '(\w+)'": "numba cannot compile `{}`",
    r"Use of unsupported NumPy function '([\w.]+)'": "numba cannot compile `{}`",
    r"Unknown attribute '(\w+)'": "numba cannot compile `.{}`",
    r"No implementation of .*?<(?:built-in )?\w+ '?(\w+)": "numba cannot compile this use of `{}`",
    r"(re-entrant)": "it is recursive",
}


class NotCompilable(Exception):
    """Says why a function stays in Python: "it is recursive"."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"<<{reason}>>")  # marked, since numba wraps it in messages of its own


def explain(nodes: Snapshot, error: Exception) -> str:
    text = _COLOURS.sub("", str(error))
    if refusal := re.search(r"<<(.*?)>>", text):
        return refusal[1]
    obstacles = [
        n.data for n in nodes if n.kind in (ValueKind.OBJECT, ValueKind.UNKNOWN) and n.data
    ]
    obstacles += [node.data for node in nodes if node.kind is ValueKind.DICT and "Module" in text]
    if obstacles:
        return obstacles[0]
    for pattern, reason in _FROM_NUMBA.items():
        if found := re.search(pattern, text):
            return reason.format(found[1])
    return "it uses Python that numba cannot compile"
