"""A table's columns by name. Every error names its file, row and column."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvphase.data.formats.delimited import TOP_ROWS
from fvphase.data.notation import numerals
from fvphase.data.notation.labels import parse_label
from fvphase.data.notation.names import distinct, matches
from fvphase.data.notation.units import unit_in
from fvphase.errors import DataError, suggest, warn
from fvphase.problem.checks import brief

LIKE_A_TIME = re.compile(
    r"\d:\d\d|\d([-/.])\w{1,3}\1\d|^\d\d?(/\d\d?|\.\d\d?\.|\.?[ -][A-Z]\w\w+\.?( \d{4})?)$"
)
MOST_CHOICES = 40  # column names that a message may list


@dataclass(frozen=True)
class DecimalMarks:
    """The evidence for a table's decimal mark."""

    stated: str | None = None  # by the user
    proven: Collection[str] = ()  # by numbers in the first rows that can be read in only one way
    usual: str = "."  # for files with this column separator

    @property
    def likely(self) -> str:
        if self.stated:
            return self.stated
        if self.proven and self.usual not in self.proven:
            return numerals.OTHER_MARK[self.usual]
        return self.usual


class DataTable:
    """Columns of text or of numbers. Only those that are asked for are checked."""

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        columns: Sequence[np.ndarray],
        labels: Any,
        units: Sequence[str],
        marks: DecimalMarks | None = None,
        reread: Callable[[int], np.ndarray] | None = None,
    ) -> None:
        self.source = source
        self.names = list(names)
        self.columns = columns
        self.labels = labels  # of the rows, as the user sees them
        self.units = units  # as stated in a row of units
        self._reread = reread  # reads a numeric column again, as text
        self._marks = marks or DecimalMarks(proven=_proven_marks(columns))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def distinct_names(self) -> list[str]:
        return distinct(self.names)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.distinct_names)}

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.labels[row]}, column {self.names[column]!r}"

    def unit(self, column: int) -> str:
        return self.units[column] or unit_in(self.names[column])

    def rows(self, chosen: np.ndarray) -> "DataTable":
        """The table with only the rows for which `chosen` is true."""
        labels = np.array(self.labels) if isinstance(self.labels, range) else self.labels
        columns = [column[chosen] for column in self.columns]
        return DataTable(
            self.source,
            self.names,
            columns,
            labels[chosen],
            self.units,
            self._marks,
            reread=lambda column: self.text(column)[chosen],
        )

    def has(self, name: str) -> bool:
        return name in self._index or bool(matches(name, self.names))

    def find(self, name: str, remedy: str = "", *, quiet: bool = False) -> int:
        """The index of the column that `name` means. `remedy` ends the error if there is none."""
        if name in self._index:
            if not quiet and self.names.count(name) > 1:
                warn(
                    f"{self.source} has several columns {name!r}, and the first was used. "
                    f"The second goes by '{name}.1'."
                )
            return self._index[name]
        found = matches(name, self.names)
        if len(found) > 1:
            choices = " and ".join(f"{k + 1} ({self.distinct_names[k]!r})" for k in found)
            raise DataError(
                f"{self.source}: {name!r} could be column {choices}. Ask for one by its exact name."
            )
        if not found:
            if len(self.names) == 1 and self.is_text(0):
                remedy += " Columns are separated by commas, semicolons, tabs or spaces."
            hint = suggest(name, self.distinct_names[:MOST_CHOICES])
            raise DataError(f"{self.source} has no column {name!r}. {hint} {remedy}".strip())
        return found[0]

    def is_text(self, column: int) -> bool:
        return self.columns[column].dtype == object

    def text(self, column: int) -> np.ndarray:
        """The column as it is written."""
        if self.is_text(column):
            return self.columns[column]
        if self._reread:
            return self._reread(column)
        cells = ["" if np.isnan(value) else f"{value:.15g}" for value in self.columns[column]]
        return np.array(cells, dtype=object)

    def values(self, column: int, *, counts: bool = False) -> np.ndarray:
        """The column as floats. Gaps are NaN, and whatever is not a number is infinite."""
        if not self.is_text(column):
            return self.columns[column].astype(float, copy=False)
        cells = self.columns[column].tolist()
        if counts and all(cell.endswith("%") or numerals.is_gap(cell) for cell in cells):
            cells = [cell.removesuffix("%") for cell in cells]
        written = numerals.NumeralColumn(cells)
        return written.values(self._marks.stated or self._decimal_mark(written, column, counts))

    def numbers(
        self, column: int, *, gaps: bool, remedy: str = "", for_gaps: str = "", counts: bool = False
    ) -> np.ndarray:
        """The column as finite floats, with NaN for gaps if they are allowed.

        With `counts`, cells may end in %, and 1,234 is preferably read as a whole number.
        `remedy` ends the error for a cell that is no number, and `for_gaps` that for a gap.
        """
        values = self.values(column, counts=counts)
        wrong = np.isinf(values) if gaps else ~np.isfinite(values)
        if not wrong.any():
            return values
        row = int(np.argmax(wrong))
        others = np.count_nonzero(wrong) - 1
        if np.isnan(values[row]):
            fault = "the value is missing"
            remedy = for_gaps or "Fill it in."
        else:
            cell = self.text(column)[row]
            fault = f"{brief(cell)} is not a finite number"
            remedy = f"{_remedy(cell, row)} {remedy}".strip()
            if cell == self.names[column]:
                remedy = "The row repeats the header. Begin it with '# ', or split the file there."
        also = f" ({others:,} more in this column)" if others else ""
        raise DataError(f"{self.place(row, column)}: {fault}{also}. {remedy}")

    def _decimal_mark(self, written: numerals.NumeralColumn, column: int, counts: bool) -> str:
        """The column's decimal mark.

        A cell such as 1,234 is ambiguous. The other cells of its column decide, or else those of
        the table. If they cannot, the result is an error or a warning.
        """
        shapes = written.shapes
        proofs = (mark for shape in shapes for mark in ".," if numerals.proves_mark(shape, mark))
        proven = next(proofs, None)
        for mark in (mark for mark in ".," if mark != proven):
            if not any(map(numerals.AMBIGUOUS[mark].fullmatch, shapes)):
                continue
            if proven and any(
                mark in each and numerals.proves_mark(each, proven) for each in shapes
            ):
                # A cell such as 1,234.5 shows that the comma separates thousands. A cell such as
                # 2.5 does not, since 1,234 may then be a typing error.
                break
            row = written.first(numerals.AMBIGUOUS[mark])
            cell = numerals.tidy(self.columns[column][row]).rstrip("% ")
            message = (
                f"{self.place(row, column)}: {cell!r} may be {float(cell.replace(',', '.')):g} "
                f"or {cell.replace(mark, '')}. State the decimal mark with read_table(path, "
                "decimal=...) (--decimal), or save the numbers with decimal points, commas between "
                "columns and no thousands separators."
            )
            if not proven and mark in (self._marks.proven or {self._marks.usual}):
                return mark
            if counts and not proven and (self._marks.proven or mark == ","):
                if not self._marks.proven:
                    warn(f"{message} The comma was taken to separate thousands.")
                return numerals.OTHER_MARK[mark]
            if proven or self._marks.proven or mark == ",":
                raise DataError(message)
            warn(f"{message} The point was taken as a decimal point.")
        return proven or "."


def _proven_marks(columns: Sequence[np.ndarray]) -> set[str]:
    texts = (column[:TOP_ROWS] for column in columns if column.dtype == object)
    return numerals.proven_marks(cell for column in texts for cell in column)


def _remedy(cell: str, row: int) -> str:
    if cell.startswith("="):
        return "Open and save the workbook in a spreadsheet, so that its formulas are computed."
    if numerals.is_numeral(cell):
        return "Use one decimal mark throughout."
    if LIKE_A_TIME.search(cell):
        return "It looks like a date or a time. As the t of fit, write it as in 2024-03-31 14:30."
    if (label := parse_label(cell)) and not label.is_number:
        return "If it is a class, and the table holds counts by class, use from_counts (--counts)."
    gap = f"Write a plain number. If it marks a gap, give read_table(path, missing={brief(cell)})."
    if row == 0 and not re.search(r"\d|^#|inf", cell):
        return f"{gap} If the row holds names or units, give header= the rows of the header."
    return gap
