"""The cells of an xlsx workbook, as text."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import IO, Any

from fvphase.data.formats.delimited import TOP_ROWS, Row
from fvphase.data.notation.numerals import AMBIGUOUS, is_numeral
from fvphase.errors import DataError, suggest


def read_sheet(file: IO[bytes], source: str, sheet: str | None) -> tuple[str, list[Row]]:
    """The sheet's title, and its rows, all of one length."""
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with closing(load_workbook(file, read_only=True)) as book:
            title = _choose_sheet(book, source, sheet)
            rows = [tuple(map(_text, row)) for row in _rows(book[title], values_only=True)]
        if any(cell.startswith("=") for row in rows for cell in row):
            with closing(load_workbook(file, read_only=True, data_only=True)) as book:
                pairs = zip(rows, _rows(book[title]), strict=True)
                rows = [tuple(map(_computed, written, stored)) for written, stored in pairs]
    width = max(map(len, rows), default=0)
    return title, [row + ("",) * (width - len(row)) for row in rows]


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
            "read_table(path, sheet=...) (--sheet), or save it alone."
        )
    return tables[0] if tables else visible[0].title


def _holds_numbers(sheet: Any) -> bool:
    top = itertools.islice(_rows(sheet, values_only=True), TOP_ROWS)
    return any(is_numeral(text) or text[:1] == "=" for row in top for text in map(_text, row))


def _computed(written: str, stored: Any) -> str:
    """A formula's saved result. With none, the formula is kept, so that it gives an error later."""
    return written if stored.value is None and stored.data_type == "n" else _text(stored.value)


def _text(value: Any) -> str:
    text = "" if value is None else str(getattr(value, "text", value))  # array formulas have .text
    # The number 1.234 is written 1.2340, so that its point cannot be read as separating thousands.
    return text + "0" if isinstance(value, float) and AMBIGUOUS["."].fullmatch(text) else text
