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
# Typeset signs and spaces, as ASCII. Unicode's NFKC form is not used, as it turns 10² into 102.
TYPOGRAPHY = str.maketrans("−–．，’\u00a0\u2009\u202f", "--.,'   ")
# Turns every digit into 1, and a leading zero, which has been marked as NUL, back into 0.
SHAPE = bytes.maketrans(b"023456789\0", b"1111111110")
FEW_CELLS = 200  # up to this many are parsed in Python, to avoid the overhead of calling pandas
# Before 3.1, pandas' default parser may miss a number's last bit.
_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT = {"float_precision": "round_trip"} if _VERSION < (3, 1) else {}


def _numeral(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[decimal]} ']\d{{3}})+"
    fraction = rf"(?:[{decimal}]\d*)?"
    # A number with an exponent has no thousands separator, so 6,009e-01 has a decimal comma.
    plain = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}{fraction})")


NUMERAL = {decimal: _numeral(decimal) for decimal in ".,"}
# Numerals such as 1,234, in which the mark may be decimal or may separate thousands.
AMBIGUOUS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}


def tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(TYPOGRAPHY)).strip()


def is_gap(cell: str) -> bool:
    return tidy(cell).lower() in GAPS


def is_numeral(cell: str) -> bool:
    cell = tidy(cell)
    return bool(NUMERAL["."].fullmatch(cell) or NUMERAL[","].fullmatch(cell))


def proves_mark(cell: str, decimal: str) -> bool:
    """Whether this tidy cell is a number with this decimal mark, and with no other."""
    return bool(
        NUMERAL[decimal].fullmatch(cell) and not NUMERAL[OTHER_MARK[decimal]].fullmatch(cell)
    )


def proven_marks(cells: Iterable[str]) -> set[str]:
    tidied = set(map(tidy, cells))
    return {mark for mark in ".," if any(proves_mark(cell, mark) for cell in tidied)}


def value(cell: str) -> float:
    """The value of one numeral, with 1,234 read as 1234. A gap is NaN, and other text infinite."""
    cell = tidy(cell)
    return _read(cell, "," if proves_mark(cell, ",") else ".")


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether at least half of what is written in these cells is numbers."""
    written = [is_numeral(cell) for cell in cells if not is_gap(cell)]
    return any(written) and 2 * sum(written) >= len(written)


class NumeralColumn:
    """A column of text that should be numbers.

    For speed it is checked by its `shapes`: the distinct cells once the digits have been replaced
    by 1, such as 1,111.1. Even a long column has few of those.
    """

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells = cells
        text = "\n".join(["", *cells, ""])
        if text.count("\n") > len(cells) + 1:  # a cell of several lines is no number
            text = "\n".join(["", *(cell.strip().replace("\n", "?") for cell in cells), ""])
        if not text.isascii():
            for typeset, plain in TYPOGRAPHY.items():
                text = text.replace(chr(typeset), chr(plain))
        self._content = text.encode(errors="replace")
        # A leading zero is kept in the shape, because 0,123 cannot be a number of thousands.
        codes = np.frombuffer(self._content, np.uint8).copy()
        before, digit = codes[:-1], codes[1:]
        is_leading_zero = (digit == ord("0")) & ((before < ord("0")) | (before > ord("9")))
        digit[is_leading_zero] = 0
        shapes = dict.fromkeys(io.BytesIO(codes.tobytes().translate(SHAPE)[1:]))
        self.shapes = [shape.decode().strip() for shape in shapes]

    def first(self, pattern: re.Pattern[str]) -> int:
        return next(k for k, cell in enumerate(self._cells) if pattern.fullmatch(tidy(cell)))

    def values(self, decimal: str) -> np.ndarray:
        """Gaps are NaN, and whatever is not a number is infinite."""
        gaps = {shape for shape in self.shapes if not NUMERAL[decimal].fullmatch(shape)}
        is_all_readable = all(map(is_gap, gaps)) and all(map(str.isascii, self.shapes))
        if len(self._cells) <= FEW_CELLS or not is_all_readable:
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
