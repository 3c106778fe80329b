"""A table's columns by name, with every complaint tied to its file, row and column."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data import numerals
from fvphase.data.cells import ONE_COLUMN, Cells, read_cells
from fvphase.data.header import TOP_ROWS, Row, clean, find_header, matches, mostly_numbers
from fvphase.errors import DataError, suggest, warn
from fvphase.problem.checks import brief

SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


class Table:
    """Columns of text or of numbers. Only those that are asked for are checked."""

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        columns: Sequence[Sequence[str] | np.ndarray],
        labels: Sequence[Any],
        separator: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.source, self.names, self.columns = source, list(names), columns
        self.labels = labels  # of the rows, as the user sees them
        self._separator, self._decimal = separator, decimal

    def __len__(self) -> int:
        return len(self.labels)

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.labels[row]}, column {self.names[column]!r}"

    def find(self, name: str, remedy: str = "") -> int:
        found = matches(name, self.names)
        if len(found) > 1:
            rivals = " and ".join(f"{k + 1} ({self.names[k]!r})" for k in found)
            raise DataError(f"{self.source}: {name!r} could be column {rivals}. Rename one.")
        if not found:
            if self._separator == ONE_COLUMN:
                remedy += " Columns are separated by commas, semicolons or tabs."
            choices = suggest(name, self.names)
            raise DataError(f"{self.source} has no column {name!r}. {choices} {remedy}".strip())
        return found[0]

    def numbers(self, column: int, *, gaps: bool, remedy: str = "") -> np.ndarray:
        """The column as finite floats, with NaN for gaps if they are allowed."""
        written = values = self.columns[column]
        if not isinstance(values, np.ndarray):
            cells = list(map(numerals.tidy, written))
            values = numerals.parse(cells, self._decimal or self._decimal_mark(cells, column))
        wrong = np.isinf(values) if gaps else ~np.isfinite(values)
        if not wrong.any():
            return values
        row, others = int(np.argmax(wrong)), np.count_nonzero(wrong) - 1
        if np.isnan(values[row]):
            fault, remedy = "the value is missing", "Fill it in, or delete the row."
        else:
            fault = f"{brief(written[row])} is not a finite number"
            remedy = f"{self._remedy(str(written[row]), row)} {remedy}".strip()
        also = f" ({others:,} more in this column)" if others else ""
        raise DataError(f"{self.place(row, column)}: {fault}{also}. {remedy}")

    def _remedy(self, cell: str, row: int) -> str:
        if cell.startswith("="):
            return "Open and save the workbook in a spreadsheet, so that its formulas are computed."
        if numerals.is_numeral(cell):
            return "Use one decimal mark throughout."
        if row == 0 and not re.search(r"\d|^#|inf", cell):
            return "Correct it. Delete a row of units, and leave an empty row below a title."
        return "Write a plain number, or delete the row."

    def _decimal_mark(self, cells: list[str], column: int) -> str:
        """The column's decimal mark. 1,234 is refused unless something says which number it is."""
        joined = "".join(cells)
        marks = [mark for mark in ".," if mark in joined]
        proofs = (mark for cell in cells for mark in ".," if numerals.proves(cell, mark))
        proven = next(proofs, None) if marks else "."
        for mark in (mark for mark in marks if mark != proven):
            rows = (k for k, cell in enumerate(cells) if numerals.GROUPED[mark].fullmatch(cell))
            if (row := next(rows, None)) is None:
                continue
            if proven and any(mark in cell and numerals.proves(cell, proven) for cell in cells):
                break  # beside 1,234.5 it is a thousand, but beside 2.5 it may be a slip
            cell = cells[row]
            doubt = (
                f"{self.place(row, column)}: {cell!r} may be {float(cell.replace(',', '.')):g} "
                f"or {cell.replace(mark, '')}. State the decimal mark with read_table(path, "
                "decimal=...), or save the numbers with decimal points, commas between columns "
                "and no thousands separators."
            )
            usual = "," if self._separator == ";" else "."
            if not proven and mark in (self._proven_marks or {usual}):
                return mark
            if proven or self._proven_marks or mark == ",":
                raise DataError(doubt)
            warn(f"{doubt} The point was taken as a decimal point.")
        return proven or "."

    @cached_property
    def _proven_marks(self) -> set[str]:
        texts = (column for column in self.columns if not isinstance(column, np.ndarray))
        top = [numerals.tidy(cell) for column in texts for cell in column[:TOP_ROWS]]
        return {mark for mark in ".," if any(numerals.proves(cell, mark) for cell in top)}


def as_table(table: Any, wanted: Collection[str]) -> Table:
    """A path, a DataFrame or a dict of columns. The `wanted` names help to find a file's header."""
    if isinstance(table, str | os.PathLike):
        return from_cells(read_cells(table, None, None), wanted, None)
    if not isinstance(table, pd.DataFrame | Mapping):
        raise DataError(f"The table is {brief(table)}. Give a DataFrame or the path of a file.")
    try:
        frame = pd.DataFrame(table)
    except ValueError as error:
        raise DataError(f"The table is not a dict of equally long columns: {error}") from None
    if not len(frame):
        raise DataError("The table has no rows. Give at least one.")
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    series = [*(each for _, each in frame.items()), *map(frame.index.get_level_values, levels)]
    names = [clean(str(each.name)) for each in series]
    return Table("The table", names, [_from_series(each) for each in series], frame.index)


def _from_series(series: Any) -> Sequence[str] | np.ndarray:
    series = series.infer_objects()
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return ["" if gap else str(cell) for cell, gap in zip(series, series.isna(), strict=True)]


def from_cells(cells: Cells, wanted: Collection[str], decimal: str | None) -> Table:
    source, rows = cells.source, cells.rows
    written = [k for k, row in enumerate(rows) if "".join(row).strip()]
    if not written:
        raise DataError(f"{source} is empty. Give a row of column names, then rows of values.")
    header = find_header(rows, wanted) if written[0] < TOP_ROWS else None
    if header is None:
        raise DataError(
            f"{source}, row {written[0] + 1}: the values begin with no header above them. "
            f"Add a row of column names within the first {TOP_ROWS} rows."
        )
    labels = [k + 1 for k in written if k > header]
    if not labels:
        raise DataError(f"{source} has no rows below its header, row {header + 1}. Add the values.")
    names = [" ".join(clean(name).split()) for name in rows[header]]
    body = _rectangular([rows[label - 1] for label in labels], names, labels, source)
    columns = {k: [row[k] for row in body] for k in range(len(names))}
    columns = {k: column for k, column in columns.items() if names[k] or "".join(column).strip()}
    names = [names[k] or f"column {k + 1}" for k in columns]
    table = Table(source, names, list(columns.values()), labels, cells.separator, decimal)
    _refuse_other_than_data(table)
    return table


def _rectangular(body: list[Row], names: list[str], labels: list[int], source: str) -> list[Row]:
    """Rows as wide as the header. Only notes may be left off, or values could change columns."""
    width = len(names)
    if set(map(len, body)) == {width}:
        return body
    top = [row for row in body[:TOP_ROWS] if len(row) >= width]
    numeric = [k for k in range(width) if mostly_numbers([row[k] for row in top])]
    for label, row in zip(labels, body, strict=True):
        if "".join(row[width:]).strip():
            raise DataError(
                f"{source}, row {label}, column {width + 1}: the row has {len(row)} cells, but the "
                f"header has {width}. Name every column, and quote values that hold the separator."
            )
        if numeric and len(row) <= numeric[-1]:
            raise DataError(
                f"{source}, row {label}, column {names[len(row)]!r}: the row {brief(row)} ends "
                f"early. Give it {width} cells, which may be empty, or delete it."
            )
    return [row + ("",) * (width - len(row)) for row in body]


def _refuse_other_than_data(table: Table) -> None:
    """A first row of dashes for units, or a last one of totals, would pass for an individual."""
    if {numerals.tidy(column[0]) for column in table.columns} <= {"", "-"}:
        raise DataError(f"{table.place(0, 0)}: the row holds only dashes. Delete a row of units.")
    column = table.columns[0]
    for row in range(max(len(table) - 3, 1), len(table)):
        word = column[row].strip(" :").lower()
        if word in SUMMARIES and list(column).count(column[row]) == 1:
            raise DataError(
                f"{table.place(row, 0)}: {column[row]!r} marks a summary of the other rows. "
                "Delete the row, or rename it if it is data."
            )
