"""Finds a table's classes and counts, down its columns or across its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvphase.data.columns import DataTable
from fvphase.data.notation import numerals
from fvphase.data.notation.labels import PAN, ClassLabel, parse_label
from fvphase.data.notation.units import unit_in
from fvphase.data.reading import SUMMARIES
from fvphase.errors import DataError, warn
from fvphase.problem.checks import brief

TOTALS = SUMMARIES | {"all", "all ages"}
TOTAL_TOLERANCE = 0.01  # relative. Published counts and percentages are rounded.


@dataclass(frozen=True)
class ClassTable:
    """The classes of a table and their counts, in the table's order."""

    labels: list[ClassLabel]
    places: list[str]  # of the labels, for messages
    counts: np.ndarray  # by sample and class, with NaN in the empty cells
    unit: str


def find_class_table(table: DataTable, classes: Any, samples: Sequence[Any]) -> ClassTable:
    """`samples` name columns of counts, or rows of them if the classes run across the header."""
    if not isinstance(classes, str) and np.ndim(classes) == 1:
        named = [table.find(str(name)) for name in classes]
        if len(named) == 2 and not _count_leading_classes([table.names[k] for k in named]):
            return _from_columns(table, named, [table.find(str(each)) for each in samples])
        return _from_rows(table, named, samples, "")
    grouped = [k for k, name in enumerate(table.names) if name.startswith(f"{classes} ")]
    if len(grouped) > 1 and not table.has(str(classes)):  # by a header of several rows
        return _from_rows(table, grouped, samples, unit_in(str(classes)))
    column = table.find(str(classes), "Name the column of classes.")
    following = _count_leading_classes(table.names[column + 1 :])
    is_empty = all(map(numerals.is_gap, table.text(column)))
    if following > 1 and (is_empty or not all(table.has(str(each)) for each in samples)):
        columns = range(column + 1, column + 1 + following)
        if is_empty or _rows_named(table, samples, columns) is not None:
            return _from_rows(table, columns, samples, table.unit(column))
    return _from_columns(table, [column], [table.find(str(each)) for each in samples])


def _from_columns(table: DataTable, columns: list[int], counted: list[int]) -> ClassTable:
    """Classes that run down the table.

    `columns` is the column of labels, or the two of lower and upper edges.
    """
    column = columns[0]
    cells = _written_labels(table, column)
    counts = np.array([_counts(table, each) for each in counted])
    is_total = np.array([cell.strip(" :").lower() in TOTALS for cell in cells])
    for row in np.flatnonzero(is_total).tolist():
        for total, each, k in zip(counts[:, row], counts[:, ~is_total], counted, strict=True):
            adds_up = not abs(np.nansum(each) - total) > TOTAL_TOLERANCE * total
            if not adds_up and cells[row].lower().startswith(("total", "sum", "all")):
                warn(
                    f"{table.place(row, k)}: the total is {total:g}, but the classes add up to "
                    f"{np.nansum(each):g}. The classes were used."
                )
    # Only the column as a whole can show whether 1,250 is a thousand.
    values = table.values(column)
    uppers = table.values(columns[-1])
    upper_cells = table.text(columns[-1])
    labels, rows = [], []
    for row in np.flatnonzero(~is_total).tolist():
        value = values[row]
        if np.isfinite(value):
            label: ClassLabel | None = ClassLabel(value, value, is_number=True)
        else:
            label = parse_label(cells[row])
        may_be_lower_edge = label.is_number if label else numerals.is_gap(cells[row])
        if len(columns) == 2 and may_be_lower_edge:
            label = _between(value, uppers[row], upper_cells[row])
        if label:
            labels.append(label)
            rows.append(row)
        elif np.nansum(counts[:, row]):
            raise _not_a_class(f"{table.place(row, column)}: {cells[row]!r}")
    places = [f"{table.place(row, column)}: {cells[row]!r}" for row in rows]
    return _class_table(table, labels, places, counts[:, rows], table.unit(column))


def _written_labels(table: DataTable, column: int) -> list[str]:
    cells = table.text(column).tolist()
    if any(re.match(r"\.+[^\W\d]", cell) for cell in cells):  # a census indents with points
        cells = [cell.lstrip(".") for cell in cells]
    # The row of a sieve's pan, or of a total, may have no size, and be named in another column.
    words = [each for k, each in enumerate(table.columns) if table.is_text(k)]
    for row in (row for row, cell in enumerate(cells) if numerals.is_gap(cell)):
        named = (each[row] for each in words if each[row].strip(" :").lower() in PAN | TOTALS)
        cells[row] = next(named, cells[row])
    return cells


def _between(lower: float, upper: float, upper_cell: str) -> ClassLabel | None:
    """The class with these edges. A missing edge is an open end."""
    if np.isnan(upper) or upper_cell.lower() in ("inf", "+", "∞"):
        return parse_label(f"{lower:.14e}+")
    return parse_label(f"<{upper:.14e}" if np.isnan(lower) else f"{lower:.14e} to {upper:.14e}")


def _from_rows(
    table: DataTable, columns: Sequence[int], samples: Sequence[Any], unit: str
) -> ClassTable:
    """Classes that run across the header, with a row for each sample."""
    names = [table.names[k] for k in columns]
    places = [f"{table.source}, column {name!r}" for name in names]
    labels = []
    for place, text in zip(places, _without_prefix(names), strict=True):
        if (label := parse_label(text)) is None:
            raise _not_a_class(place)
        labels.append(label)
    if (rows := _rows_named(table, samples, columns)) is None:
        raise DataError(
            f"{table.source} has its classes across the header, so counts names rows. But no "
            f"column holds {brief(list(samples))} once each. Give values of a column that tells "
            "the rows apart, such as a sample's number or date."
        )
    counts = np.array([_counts(table, k)[rows] for k in columns]).T
    return _class_table(table, labels, places, counts, unit or table.unit(columns[0]))


def _count_leading_classes(names: Sequence[str]) -> int:
    """How many of the first names are classes."""
    for count in range(len(names), 1, -1):
        if re.search(r"\d|(?i:pan)", names[count - 1]) and all(
            map(parse_label, _without_prefix(names[:count]))
        ):
            return count
    return 0


def _without_prefix(names: Sequence[str]) -> list[str]:
    """X10, X12 and "Size 1 (mm)", "Size 2 (mm)" are the classes 10, 12 and 1, 2."""
    prefixes = {re.split(r"[\d<>≤≥(\[]|(?<!\w)-", name)[0] for name in names}
    rest = [name.removeprefix(*prefixes) for name in names] if len(prefixes) == 1 else names
    return [re.sub(r" ?[(\[][^(\[]*[)\]]$", "", each) if unit_in(each) else each for each in rest]


def _rows_named(
    table: DataTable, samples: Sequence[Any], classes: Sequence[int]
) -> list[int] | None:
    """Each sample's row, from the first column that holds every sample's name exactly once.

    The row labels are tried last.
    """
    others = (table.text(k).tolist() for k in range(len(table.names)) if k not in classes)
    for cells in (*others, list(map(str, table.labels))):
        keys = np.array([_key(cell) for cell in cells], dtype=object)
        found = [np.flatnonzero(keys == _key(str(each))) for each in samples]
        if all(rows.size == 1 for rows in found):
            return [int(rows[0]) for rows in found]
    return None


def _key(cell: str) -> str | float:
    return numerals.value(cell) if numerals.is_numeral(cell) else cell.removesuffix(" 00:00:00")


def _counts(table: DataTable, column: int) -> np.ndarray:
    values = table.numbers(column, gaps=True, counts=True)
    if np.any(values < 0):
        row = int(np.argmax(values < 0))
        raise DataError(
            f"{table.place(row, column)}: the count is {values[row]:g}. Give 0 or more. If it "
            f"marks a gap, give read_table(path, missing={values[row]:g})."
        )
    return values


def _class_table(
    table: DataTable, labels: list[ClassLabel], places: list[str], counts: np.ndarray, unit: str
) -> ClassTable:
    if not labels:
        raise DataError(f"{table.source} has no classes. Name the column that holds them.")
    units = {each.unit: place for each, place in zip(labels, places, strict=True) if each.unit}
    if len(units) > 1 or "/" in "".join(units):
        raise DataError(
            f"{list(units.values())[-1]} is among classes in {' and '.join(units)}. "
            "Write them all in the axis's unit."
        )
    return ClassTable(labels, places, counts, next(iter(units), unit))


def _not_a_class(place: str) -> DataError:
    return DataError(
        f"{place} is no class. Write it as in '10', '5-9', '<1', '85+' or 'Pan'; a spreadsheet may "
        "have turned it into a date. A count whose class is unknown has no place on an axis: "
        "share it out among the classes, or pass a DataFrame without it."
    )
