"""Delimited text: detecting the separator, and splitting single rows into cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from fvphase.data.notation.numerals import is_numeral
from fvphase.errors import DataError

Row: TypeAlias = tuple[str, ...]

TOP_ROWS = 500  # the layout is decided from these
SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also stand inside numbers
SPACES = " "  # any run of spaces and tabs
ONE_COLUMN = "\x1f"  # a separator that no table holds
WORKBOOK_SEPARATOR = "\x1e"  # likewise, for a workbook that has been turned into text
# Not comments: a spreadsheet's errors, such as #N/A, and the column names "#" and "# of fish".
COMMENT = re.compile(r"[ \t]*#(?!N/A|[A-Z/0]+[!?]| of |[,;|\x1e] ?[\w\"])")
REMARK = re.compile(r"[ \t]*#+\s")  # with a space after the #, it is certainly a comment
# Long lines are cut short to detect the separator. Each keeps LEAST_LINE_LENGTH characters, and
# its share of SAMPLE_SIZE more.
SAMPLE_SIZE = 2**15
LEAST_LINE_LENGTH = 1000


class UnclosedQuote(DataError):
    """The lines ended inside a quoted cell."""


def next_row(lines: Iterator[str], separator: str, place: str) -> Row:
    """The cells of the row that begins at the next line. Quoted cells may take further lines."""
    # Strict parsing finds an unclosed quote. It also refuses spaces after a closing quote, so
    # those are removed first.
    padding = re.compile(rf'" +(?=[{separator}\n])')
    tidied = (_spaced(line) if separator == SPACES else padding.sub('"', line) for line in lines)
    try:
        row = tuple(next(_reader(tidied, separator, strict=True)))
    except csv.Error as error:
        kind = UnclosedQuote if "end of data" in str(error) else DataError
        raise kind(
            f"{place}: a quotation mark is out of place ({error}). Close it or remove it."
        ) from None
    if separator != WORKBOOK_SEPARATOR and "\n" in "".join(row):
        _check_no_rows_in_cell(row, separator, place)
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


def _check_no_rows_in_cell(row: Row, separator: str, place: str) -> None:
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
    """The separator that gives the most numeric cells, among those that also split the header."""
    lines = [line[: SAMPLE_SIZE // len(lines) + LEAST_LINE_LENGTH] for line in lines]
    scores, splits_most = {}, {}
    for separator in SEPARATORS:
        rows = [row for row in _reader(lines, separator, strict=False) if "".join(row).strip()]
        split_rows = [row for row in rows if len(row) > 1]
        inside_numbers = all(is_numeral(separator.join(row)) for row in split_rows)
        if not inside_numbers and not _is_one_column(rows):
            scores[separator] = sum(map(is_numeral, itertools.chain(*split_rows)))
            later = rows[len(rows) // 2 :]
            splits_most[separator] = 2 * sum(len(row) > 1 for row in later) >= len(later)
    best = max(scores, key=scores.__getitem__, default=ONE_COLUMN)
    return SPACES if _is_spaced(lines, best if splits_most.get(best) else None) else best


def _is_one_column(rows: list[list[str]]) -> bool:
    """Whether a single name stands right above the numbers, so that only a title was split."""
    first = next((k for k, row in enumerate(rows) if all(map(is_numeral, row))), 0)
    return first > 0 and len(rows[first - 1]) == 1 and all(len(row) <= 2 for row in rows[first:])


def _is_spaced(lines: Sequence[str], other: str | None) -> bool:
    """Whether spaces separate the columns, even if an `other` separator splits the rows too."""
    if other not in (None, ","):
        return False
    rows = [row for line in lines if (row := split(line, SPACES))]
    later = rows[len(rows) // 2 :]
    split_rows = [row for row in later if len(row) > 1 and any(map(is_numeral, row))]
    if 2 * len(split_rows) <= len(later) or all(is_numeral(" ".join(row)) for row in split_rows):
        return False
    if other is None:
        return True
    alike = [row for row in rows if len(row) == len(split_rows[-1])]
    has_header = not all(any(map(is_numeral, row)) for row in alike)
    return has_header and all(is_numeral(cell) for cell in itertools.chain(*alike) if "," in cell)
