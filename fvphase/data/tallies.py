"""Finds a table's classes and counts, down its columns or across its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fvphase.data import numerals
from fvphase.data.columns import Table
from fvphase.data.labels import PAN, Label, parse_label
from fvphase.data.reading import SUMMARIES
from fvphase.data.units import unit_in
from fvphase.errors import DataError, warn
from fvphase.problem.checks import brief

TOTALS = SUMMARIES | {"all", "all ages"}


@dataclass(frozen=True)
class Tally:
    labels: list[Label]
    places: list[str]  # of the labels, for messages
    counts: np.ndarray  # by sample and class, with NaN in the empty cells
    unit: str


def find_tally(table: Table, classes: Any, samples: Sequence[Any]) -> Tally:
    """`samples` name columns of counts, or rows of them if the classes run across the header."""
    if not isinstance(classes, str) and np.ndim(classes) == 1:
        named = [table.find(str(name)) for name in classes]
        if len(named) == 2 and not _run_of_classes([table.names[k] for k in named]):
            return _down(table, named, [table.find(str(each)) for each in samples])
        return _across(table, named, samples, "")
    grouped = [k for k, name in enumerate(table.names) if name.startswith(f"{classes} ")]
    if len(grouped) > 1 and not table.has(str(classes)):  # by a header of several rows
        return _across(table, grouped, samples, unit_in(str(classes)))
    corner = table.find(str(classes), "Name the column of classes.")
    following = _run_of_classes(table.names[corner + 1 :])
    is_empty = all(map(numerals.is_gap, table.text(corner)))
    if following > 1 and (is_empty or not all(table.has(str(each)) for each in samples)):
        columns = range(corner + 1, corner + 1 + following)
        if is_empty or _rows_named(table, samples, columns) is not None:
            return _across(table, columns, samples, table.unit(corner))
    return _down(table, [corner], [table.find(str(each)) for each in samples])


def _down(table: Table, columns: list[int], counted: list[int]) -> Tally:
    """`columns` are that of the labels, or those of the lower and the upper edges."""
    column = columns[0]
    cells = _written_labels(table, column)
    counts = np.array([_counts(table, each) for each in counted])
    is_total = np.array([cell.strip(" :").lower() in TOTALS for cell in cells])
    for row in np.flatnonzero(is_total).tolist():
        for total, each, k in zip(counts[:, row], counts[:, ~is_total], counted, strict=True):
            adds_up = not abs(np.nansum(each) - total) > 0.01 * total
            if not adds_up and cells[row].lower().startswith(("total", "sum", "all")):
                warn(
                    f"{table.place(row, k)}: the total is {total:g}, but the classes add up to "
                    f"{np.nansum(each):g}. The classes were used."
                )
    # Only the column as a whole can show whether 1,250 is a thousand.
    values, uppers = table.values(column), table.values(columns[-1])
    upper_cells = table.text(columns[-1])
    labels, rows = [], []
    for row in np.flatnonzero(~is_total).tolist():
        value = values[row]
        label = (
            Label(value, value, is_number=True) if np.isfinite(value) else parse_label(cells[row])
        )
        if len(columns) == 2 and (label.is_number if label else numerals.is_gap(cells[row])):
            label = _between(value, uppers[row], upper_cells[row])
        if label:
            labels.append(label)
            rows.append(row)
        elif np.nansum(counts[:, row]):
            raise _not_a_class(f"{table.place(row, column)}: {cells[row]!r}")
    places = [f"{table.place(row, column)}: {cells[row]!r}" for row in rows]
    return _tally(table, labels, places, counts[:, rows], table.unit(column))


def _written_labels(table: Table, column: int) -> list[str]:
    cells = table.text(column).tolist()
    if any(re.match(r"\.+[^\W\d]", cell) for cell in cells):  # a census indents with points
        cells = [cell.lstrip(".") for cell in cells]
    # A pan has no opening, and a total no class: another column names them.
    words = [each for k, each in enumerate(table.columns) if table.is_text(k)]
    for row in (row for row, cell in enumerate(cells) if numerals.is_gap(cell)):
        named = (each[row] for each in words if each[row].strip(" :").lower() in PAN | TOTALS)
        cells[row] = next(named, cells[row])
    return cells


def _between(lower: float, upper: float, upper_cell: str) -> Label | None:
    """The class with these edges, where an empty one is open."""
    if np.isnan(upper) or upper_cell.lower() in ("inf", "+", "∞"):
        return parse_label(f"{lower:.14e}+")
    return parse_label(f"<{upper:.14e}" if np.isnan(lower) else f"{lower:.14e} to {upper:.14e}")


def _across(table: Table, columns: Sequence[int], samples: Sequence[Any], unit: str) -> Tally:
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
    return _tally(table, labels, places, counts, unit or table.unit(columns[0]))


def _run_of_classes(names: Sequence[str]) -> int:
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


def _rows_named(table: Table, samples: Sequence[Any], classes: Sequence[int]) -> list[int] | None:
    """The rows that the first column to hold all of these gives them, or else the row labels."""
    others = (table.text(k).tolist() for k in range(len(table.names)) if k not in classes)
    for cells in (*others, list(map(str, table.labels))):
        keys = np.array([_key(cell) for cell in cells], dtype=object)
        found = [np.flatnonzero(keys == _key(str(each))) for each in samples]
        if all(rows.size == 1 for rows in found):
            return [int(rows[0]) for rows in found]
    return None


def _key(cell: str) -> str | float:
    return numerals.value(cell) if numerals.is_numeral(cell) else cell.removesuffix(" 00:00:00")


def _counts(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column, gaps=True, counts=True)
    for row in np.flatnonzero(values < 0).tolist():
        raise DataError(
            f"{table.place(row, column)}: the count is {values[row]:g}. Give 0 or more. If it "
            f"marks a gap, give read_table(path, missing={values[row]:g})."
        )
    return values


def _tally(
    table: Table, labels: list[Label], places: list[str], counts: np.ndarray, unit: str
) -> Tally:
    if not labels:
        raise DataError(f"{table.source} has no classes. Name the column that holds them.")
    units = {each.unit: place for each, place in zip(labels, places, strict=True) if each.unit}
    if len(units) > 1 or "/" in "".join(units):
        raise DataError(
            f"{list(units.values())[-1]} is among classes in {' and '.join(units)}. "
            "Write them all in the axis's unit."
        )
    return Tally(labels, places, counts, next(iter(units), unit))


def _not_a_class(place: str) -> DataError:
    return DataError(
        f"{place} is no class. Write it as in '10', '5-9', '<1', '85+' or 'Pan'; a spreadsheet may "
        "have turned it into a date. A count whose class is unknown has no place on an axis: "
        "share it out among the classes, or pass a DataFrame without it."
    )
