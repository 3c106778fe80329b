"""The rows of a CSV, TSV or xlsx file, as text."""

import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from fvphase.data.decoding import decode
from fvphase.data.header import TOP_ROWS, Row
from fvphase.data.numerals import GROUPED, is_numeral
from fvphase.errors import DataError, suggest

LARGEST_FILE = 200_000_000
SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also stand inside numbers
ONE_COLUMN = "\x1f"  # a separator that no table holds


@dataclass(frozen=True)
class Cells:
    source: str  # as messages name it
    rows: list[Row]  # empty ones included, so that rows[0] is a spreadsheet's row 1
    separator: str | None = None
    guessed_encoding: str | None = None


def read_cells(path: str | os.PathLike[str], sheet: str | None, encoding: str | None) -> Cells:
    source = os.fsdecode(path)
    content = _read_bytes(source)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, source, sheet)
    if sheet is not None:
        raise DataError(f"{source} is not a workbook, so it has no sheet {sheet!r}. Leave it out.")
    text, guessed_encoding = decode(content, source, encoding)
    text = text.replace("\0", "")
    stated = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    separator = stated[1] if stated else _separator(text)
    rows = _split(text, separator, source)
    if stated:
        rows[0] = ()
    return Cells(source, rows, separator, guessed_encoding)


def _read_bytes(source: str) -> bytes:
    try:
        with open(os.path.expanduser(source), "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, source)
            content = file.read(LARGEST_FILE + 1)  # a pipe states no size
    except OSError as error:
        raise DataError(
            f"{source} cannot be read: {error.strerror}. Give the path of a CSV, TSV or xlsx file."
        ) from None
    _check_size(len(content), source)
    return content


def _check_size(size: int, source: str) -> None:
    if size > LARGEST_FILE:
        raise DataError(
            f"{source} holds {size / 1e6:,.0f} MB, over the limit of {LARGEST_FILE / 1e6:.0f} MB "
            "for a table. Read the columns that you need with pandas, and pass the DataFrame."
        )


def _reader(text: str, separator: str, *, strict: bool) -> Any:
    lines = io.StringIO(text, newline=None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(text: str) -> str:
    """The separator that brings out the most numbers, among those that also split a header."""
    scores = {}
    for separator in SEPARATORS:
        reader = _reader(text[: csv.field_size_limit() - 1], separator, strict=False)
        rows = [row for row in itertools.islice(reader, TOP_ROWS) if "".join(row).strip()]
        split = [row for row in rows if len(row) > 1]
        inside_numbers = all(is_numeral(separator.join(row)) for row in split)
        if not inside_numbers and not _is_one_column(rows):
            scores[separator] = sum(is_numeral(cell) for row in split for cell in row)
    return max(scores, key=scores.__getitem__, default=ONE_COLUMN)


def _is_one_column(rows: list[list[str]]) -> bool:
    """Whether a lone name stands right above the numbers: then only a title was split."""
    first = next((k for k, row in enumerate(rows) if all(map(is_numeral, row))), 0)
    return first > 0 and len(rows[first - 1]) == 1 and all(len(row) <= 2 for row in rows[first:])


def _split(text: str, separator: str, source: str) -> list[Row]:
    # Strict reading finds a quote that is never closed, but also minds spaces after a closed one.
    text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|$)', '"', text)
    reader = _reader(text, separator, strict=True)
    rows: list[Row] = []
    try:
        rows.extend(map(tuple, reader))
    except csv.Error as error:
        raise DataError(
            f"{source}, row {len(rows) + 1}: a quotation mark is out of place ({error}). "
            "Close it or remove it."
        ) from None
    if reader.line_num > len(rows):
        _check_nothing_swallowed(rows, separator, source)
    return rows


def _check_nothing_swallowed(rows: list[Row], separator: str, source: str) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            for line in cell.split("\n")[1:]:
                parts = line.split(separator)
                if len(parts) >= column and any(map(is_numeral, parts)):
                    raise DataError(
                        f"{source}, row {number}, column {column}: a quotation mark takes the next "
                        f"row, {line!r}, into this cell. Remove it."
                    )


def _from_workbook(content: bytes, source: str, sheet: str | None) -> Cells:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(sum(part.file_size for part in archive.infolist()), f"{source}, unpacked,")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            title, rows = _read_sheet(content, source, sheet)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise DataError(
            f"{source} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    width = max(map(len, rows), default=0)
    return Cells(f"{source}, sheet {title!r}", [row + ("",) * (width - len(row)) for row in rows])


def _read_sheet(content: bytes, source: str, sheet: str | None) -> tuple[str, list[Row]]:
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        title = _choose_sheet(book, source, sheet)
        rows = [tuple(map(_text, row)) for row in _rows(book[title], values_only=True)]
    if any(cell.startswith("=") for row in rows for cell in row):
        with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            pairs = zip(rows, _rows(book[title]), strict=True)
            rows = [tuple(map(_computed, written, stored)) for written, stored in pairs]
    return title, rows


def _rows(sheet: Any, **options: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state too small a range, which would hide rows
    return sheet.iter_rows(**options)


def _choose_sheet(book: Any, source: str, sheet: str | None) -> str:
    if sheet is not None:
        if sheet not in book.sheetnames:
            raise DataError(f"{source} has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
        return sheet
    visible = [each for each in book.worksheets if each.sheet_state == "visible"]
    tables = [each.title for each in visible if _holds_numbers(each)]
    if len(tables) > 1:
        raise DataError(
            f"{source} has numbers on the sheets {', '.join(map(repr, tables))}. Choose one with "
            "read_table(path, sheet=...), or save it alone."
        )
    return tables[0] if tables else visible[0].title


def _holds_numbers(sheet: Any) -> bool:
    top = itertools.islice(_rows(sheet, values_only=True), TOP_ROWS)
    return any(is_numeral(text) or text[:1] == "=" for row in top for text in map(_text, row))


def _computed(written: str, stored: Any) -> str:
    """A formula's result. One that was never computed stays a formula, and is no silent gap."""
    return written if stored.value is None and stored.data_type == "n" else _text(stored.value)


def _text(value: Any) -> str:
    text = "" if value is None else str(getattr(value, "text", value))  # array formulas have .text
    # A stored 1.234 is no thousand, and a fourth decimal says so.
    return text + "0" if isinstance(value, float) and GROUPED["."].fullmatch(text) else text
