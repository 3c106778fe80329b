"""Which column a name means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The columns that `name` means.

    Exact matches; failing those, any that ignore case; failing those, any that ignore a unit too.
    """
    for form in (clean, _folded, _without_unit, _without_brackets):
        wanted = clean(name) if form is clean else _folded(name)
        if found := [k for k, each in enumerate(names) if form(each) == wanted]:
            return found
    return []


def distinct(names: Sequence[str]) -> list[str]:
    """Repeats numbered as pandas does it: Ch1, Ch1.1, Ch1.2."""
    taken = set(names)
    repeats = Counter[str]()
    result = []
    for name in names:
        numbered = name
        if repeats[name]:
            while f"{name}.{repeats[name]}" in taken:
                repeats[name] += 1
            numbered = f"{name}.{repeats[name]}"
        repeats[name] += 1
        result.append(numbered)
    return result


def _folded(name: str) -> str:
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return re.sub(r"^# ?(?=.)", "", folded).removesuffix(" 00:00:00")  # a workbook's date


def _without_unit(name: str) -> str:
    return re.sub(r" ?[(\[][^(\[]*[)\]]$", "", _folded(name))


def _without_brackets(name: str) -> str:
    return re.sub(r" ?[(\[].*[)\]]$", "", _folded(name))
