"""What parts the cells of a row, and the few rows that are looked at one by one."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from fvphase.data.numerals import is_numeral
from fvphase.errors import DataError

Row: TypeAlias = tuple[str, ...]

TOP_ROWS = 500  # the layout is decided from these
SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also stand inside numbers
SPACES = " "  # any run of spaces and tabs
ONE_COLUMN = "\x1f"  # a separator that no table holds
BETWEEN_CELLS = "\x1e"  # another, for the cells of a workbook
# A spreadsheet's errors, such as #N/A, are values, and "#" and "# of fish" are names.
COMMENT = re.compile(r"[ \t]*#(?!N/A|[A-Z/0]+[!?]| of |[,;|\x1e] ?[\w\"])")
REMARK = re.compile(r"[ \t]*#+\s")  # a comment that can be no tag
SAMPLE = 2**15  # characters that show the separator, where rows are long


class OpenQuote(DataError):
    """The lines ended inside a quoted cell."""


def next_row(lines: Iterator[str], separator: str, place: str) -> Row:
    """The cells of the row that begins at the next line. Quoted cells may take further lines."""
    # Strict reading finds a quote that is never closed, but also minds spaces after a closed one.
    padding = re.compile(rf'" +(?=[{separator}\n])')
    tidied = (_spaced(line) if separator == SPACES else padding.sub('"', line) for line in lines)
    try:
        row = tuple(next(_reader(tidied, separator, strict=True)))
    except csv.Error as error:
        kind = OpenQuote if "end of data" in str(error) else DataError
        raise kind(
            f"{place}: a quotation mark is out of place ({error}). Close it or remove it."
        ) from None
    if separator != BETWEEN_CELLS and "\n" in "".join(row):
        _check_nothing_swallowed(row, separator, place)
    return row


def split(line: str, separator: str) -> Row:
    """The cells of one line, whatever its quotation marks."""
    line = _spaced(line) if separator == SPACES else line
    try:
        return tuple(next(_reader([line.rstrip("\n")], separator, strict=False)))
    except csv.Error:  # one enormous cell
        return (line,)


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def _spaced(line: str) -> str:
    return line.replace("\t", " ").strip() + "\n"


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _check_nothing_swallowed(row: Row, separator: str, place: str) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    for column, cell in enumerate(row, 1):
        for line in cell.split("\n")[1:]:
            parts = line.split(separator)
            if len(parts) >= column and any(map(is_numeral, parts)):
                raise DataError(
                    f"{place}, column {column}: a quotation mark takes the next row, {line!r}, "
                    "into this cell. Remove it."
                )


def find_separator(lines: Sequence[str]) -> str:
    """The separator that brings out the most numbers, among those that also split a header."""
    lines = [line[: SAMPLE // len(lines) + 1000] for line in lines]
    scores, splits_most = {}, {}
    for separator in SEPARATORS:
        rows = [row for row in _reader(lines, separator, strict=False) if "".join(row).strip()]
        parted = [row for row in rows if len(row) > 1]
        inside_numbers = all(is_numeral(separator.join(row)) for row in parted)
        if not inside_numbers and not _is_one_column(rows):
            scores[separator] = sum(map(is_numeral, itertools.chain(*parted)))
            later = rows[len(rows) // 2 :]
            splits_most[separator] = 2 * sum(len(row) > 1 for row in later) >= len(later)
    best = max(scores, key=scores.__getitem__, default=ONE_COLUMN)
    return SPACES if _is_spaced(lines, best if splits_most.get(best) else None) else best


def _is_one_column(rows: list[list[str]]) -> bool:
    """Whether a lone name stands right above the numbers: then only a title was split."""
    first = next((k for k, row in enumerate(rows) if all(map(is_numeral, row))), 0)
    return first > 0 and len(rows[first - 1]) == 1 and all(len(row) <= 2 for row in rows[first:])


def _is_spaced(lines: Sequence[str], rival: str | None) -> bool:
    """Whether spaces part the columns, although the `rival` separator splits the rows too."""
    if rival not in (None, ","):
        return False
    rows = [row for line in lines if (row := split(line, SPACES))]
    later = rows[len(rows) // 2 :]
    parted = [row for row in later if len(row) > 1 and any(map(is_numeral, row))]
    if 2 * len(parted) <= len(later) or all(is_numeral(" ".join(row)) for row in parted):
        return False
    if rival is None:
        return True
    alike = [row for row in rows if len(row) == len(parted[-1])]
    has_header = not all(any(map(is_numeral, row)) for row in alike)
    return has_header and all(is_numeral(cell) for cell in itertools.chain(*alike) if "," in cell)
