"""One short line, in the user's terms, on why a function did not compile."""

import re

from fvphase.compiler.snapshot import Kind, Snapshot

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_FROM_NUMBA = {
    r"Untyped global name '(\w+)'": "numba cannot compile `{}`",
    r"Use of unsupported NumPy function '([\w.]+)'": "numba cannot compile `{}`",
    r"Unknown attribute '(\w+)'": "numba cannot compile `.{}`",
    r"No implementation of .*?<(?:built-in )?\w+ '?(\w+)": "numba cannot compile this use of `{}`",
    r"(re-entrant)": "it is recursive",
}


class Refusal(Exception):
    """Says why a function stays in Python: "it is recursive"."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"<<{reason}>>")  # numba buries it in messages of its own


def explain(nodes: Snapshot, error: Exception) -> str:
    text = _COLOURS.sub("", str(error))
    if refusal := re.search(r"<<(.*?)>>", text):
        return refusal[1]
    doubts = [n.data for n in nodes if n.kind in (Kind.OBJECT, Kind.UNKNOWN) and n.data]
    doubts += [node.data for node in nodes if node.kind is Kind.DICT and "Module" in text]
    if doubts:
        return doubts[0]
    for pattern, reason in _FROM_NUMBA.items():
        if found := re.search(pattern, text):
            return reason.format(found[1])
    return "it uses Python that numba cannot compile"
