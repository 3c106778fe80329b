"""Numbers as people write them: decimal points or commas, thousands, and gaps."""

import io
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

GAPS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", "--", "---", "----", "."}
)
GAP_SPELLINGS = {form for gap in GAPS for form in (gap, gap.upper(), gap.title())} | {"NaN"}
OTHER_MARK = {".": ",", ",": "."}
# Not NFKC, which would turn 10² into 102.
TYPOGRAPHY = str.maketrans("−–．，’\u00a0\u2009\u202f", "--.,'   ")
SHAPE = bytes.maketrans(b"023456789\0", b"1111111110")
FEW_CELLS = 200  # for which a call of pandas costs more than it saves
# Before 3.1, pandas' default parser may miss a number's last bit.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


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
    return _read(cell, "," if proves(cell, ",") else ".")


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether at least half of what is written in these cells is numbers."""
    written = [is_numeral(cell) for cell in cells if not is_gap(cell)]
    return any(written) and 2 * sum(written) >= len(written)


class Written:
    """A column of text that should be numbers. It is judged by its few shapes, such as 1,111.1."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells, text = cells, "\n".join(["", *cells, ""])
        if text.count("\n") > len(cells) + 1:  # a cell of several lines is no number
            text = "\n".join(["", *(cell.strip().replace("\n", "?") for cell in cells), ""])
        for typeset, plain in () if text.isascii() else TYPOGRAPHY.items():
            text = text.replace(chr(typeset), chr(plain))
        self._content = text.encode(errors="replace")
        # A leading zero stays, since it begins no thousand.
        codes = np.frombuffer(self._content, np.uint8).copy()
        before, digit = codes[:-1], codes[1:]
        digit[(digit == ord("0")) & ((before < ord("0")) | (before > ord("9")))] = 0
        shapes = dict.fromkeys(io.BytesIO(codes.tobytes().translate(SHAPE)[1:]))
        self.shapes = [shape.decode().strip() for shape in shapes]

    def first(self, pattern: re.Pattern[str]) -> int:
        return next(k for k, cell in enumerate(self._cells) if pattern.fullmatch(tidy(cell)))

    def values(self, decimal: str) -> np.ndarray:
        """Gaps are NaN, and whatever is not a number is infinite."""
        gaps = {shape for shape in self.shapes if not NUMERAL[decimal].fullmatch(shape)}
        is_sound = all(map(is_gap, gaps)) and all(map(str.isascii, self.shapes))
        if len(self._cells) <= FEW_CELLS or not is_sound:
            return np.array([_read(tidy(cell), decimal) for cell in self._cells])
        grouping = f"{OTHER_MARK[decimal]} '\t\r\v\f"
        plain = self._content.translate(bytes.maketrans(decimal.encode(), b"."), grouping.encode())
        frame = pd.read_csv(
            io.BytesIO(b"number" + plain),
            dtype=float,
            na_values=list(gaps),
            skip_blank_lines=False,
            **EXACT,
        )
        return np.array(frame["number"])


def _read(cell: str, decimal: str) -> float:
    if NUMERAL[decimal].fullmatch(cell):
        return float(cell.translate(str.maketrans(decimal, ".", OTHER_MARK[decimal] + " '")))
    return np.nan if is_gap(cell) else np.inf
