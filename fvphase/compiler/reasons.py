"""One short line, in the user's terms, on why a function did not compile."""

import re

from fvphase.compiler.snapshot import Kind, Snapshot

_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_FROM_NUMBA = {
    r"Untyped global name '(\w+)'": "numba cannot compile `{}`",
    r"Use of unsupported NumPy function '([\w.]+)'": "numba cannot compile `{}`",
    r"Unknown attribute '(\w+)'": "numba cannot compile `.{}`",
    r"No implementation of .*?<(?:built-in )?\w+ '?(\w+)": "numba cannot compile this use of `{}`",
    r"(it does not always return one real number)": "{}",
    r"(re-entrant|it is recursive)": "it is recursive",
}


def explain(nodes: Snapshot, error: Exception) -> str:
    text = _COLOURS.sub("", str(error))
    doubts = [n.data for n in nodes if n.kind in (Kind.OBJECT, Kind.UNKNOWN) and n.data]
    if doubts:
        return doubts[0]
    for pattern, reason in _FROM_NUMBA.items():
        if found := re.search(pattern, text):
            return reason.format(found[1])
    return "it uses Python that numba cannot compile"
