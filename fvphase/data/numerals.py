"""Numbers as people write them: decimal points or commas, thousands, and gaps."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

GAPS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "--", "---", "----", "."}
)
OTHER_MARK = {".": ",", ",": "."}
# Not NFKC, which would turn 10² into 102.
TYPOGRAPHY = str.maketrans("−–．，’\u00a0\u2009\u202f", "--.,'   ")


def _numeral(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[decimal]} ']\d{{3}})+"
    fraction = rf"(?:[{decimal}]\d*)?"
    # Thousands take no exponent, so 6,009e-01 has a decimal comma.
    plain = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}{fraction})")


NUMERAL = {decimal: _numeral(decimal) for decimal in ".,"}
# These read as a number with either decimal mark, a thousand times apart.
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(TYPOGRAPHY)).strip()


def is_gap(cell: str) -> bool:
    return tidy(cell).lower() in GAPS


def is_numeral(cell: str) -> bool:
    cell = tidy(cell)
    return bool(NUMERAL["."].fullmatch(cell) or NUMERAL[","].fullmatch(cell))


def proves(cell: str, decimal: str) -> bool:
    """Whether this tidy cell is a number with this decimal mark, and with no other."""
    return bool(
        NUMERAL[decimal].fullmatch(cell) and not NUMERAL[OTHER_MARK[decimal]].fullmatch(cell)
    )


def proven_marks(cells: Iterable[str]) -> set[str]:
    tidied = set(map(tidy, cells))
    return {mark for mark in ".," if any(proves(cell, mark) for cell in tidied)}


def value(cell: str) -> float:
    """One numeral out of context, in which 1,234 is a thousand. Infinite if it is none."""
    cell = tidy(cell)
    return float(parse([cell], "," if proves(cell, ",") else ".")[0])


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether at least half of what is written in these cells is numbers."""
    written = [is_numeral(cell) for cell in cells if not is_gap(cell)]
    return any(written) and 2 * sum(written) >= len(written)


def parse(cells: Sequence[str], decimal: str) -> np.ndarray:
    """The values of tidy cells. Gaps are NaN, and whatever is not a number is infinite."""
    joined = "".join(cells)
    if not re.search(rf"[^0-9eE+\-{decimal}]", joined):  # the usual case, several times faster
        try:
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
        except ValueError:
            pass
    plain = str.maketrans(decimal, ".", OTHER_MARK[decimal] + " '")

    def read(cell: str) -> float:
        if NUMERAL[decimal].fullmatch(cell):
            return float(cell.translate(plain))
        return np.nan if is_gap(cell) else np.inf

    return np.array([read(cell) for cell in cells])
