"""A DataTable from a file, a DataFrame or a dict of columns."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data.columns import DataTable, DecimalMarks
from fvphase.data.layout.body import BodyStream
from fvphase.data.layout.detection import FileLayout, ReadOptions, find_layout
from fvphase.data.layout.header import TOP_COLUMNS
from fvphase.data.notation import numerals
from fvphase.data.notation.names import clean, matches
from fvphase.data.sources import TextSource, open_text
from fvphase.errors import DataError, warn
from fvphase.problem.checks import brief

SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
SUMMARY_ROWS = 3  # only this many last rows are searched for those words
ROWS_TO_GUESS_TEXT = 20  # a wrong guess that a column is numeric costs only a second pass


@dataclass(frozen=True)
class DescribedFile(os.PathLike):
    """A path that carries how its file is to be read, so that messages still name its rows."""

    path: str
    options: ReadOptions
    sheet: str | None = None

    def __fspath__(self) -> str:
        return self.path


def as_table(table: Any, wanted: Collection[str], *, summaries: bool = False) -> DataTable:
    """A path, a DataFrame or a dict of columns. The `wanted` names help to find a file's header."""
    if isinstance(table, str | os.PathLike):
        file = table
        if not isinstance(file, DescribedFile):
            file = DescribedFile(os.fspath(table), ReadOptions())
        read = from_text(open_text(file.path, file.sheet, None), wanted, file.options)
        if not summaries:
            refuse_summaries(read)
        return read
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
    index_holds_times = frame.index.dtype.kind in "mM" or hasattr(frame.index, "freq")
    if frame.index.name is None and index_holds_times:
        series.append(frame.index.rename("timestamp"))
    names = [clean(str(each.name)) for each in series]
    stated = getattr(table, "attrs", {}).get("units")
    units = [stated.get(name, "") if isinstance(stated, Mapping) else "" for name in names]
    return DataTable("The table", names, [_column_of(each) for each in series], frame.index, units)


def _column_of(series: Any) -> np.ndarray:
    series = series.infer_objects()
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    cells = ["" if gap else str(cell) for cell, gap in zip(series, series.isna(), strict=True)]
    return np.array(cells, dtype=object)


def from_text(text: TextSource, wanted: Collection[str], options: ReadOptions) -> DataTable:
    try:
        return _read(text, wanted, options)
    except (MemoryError, pd.errors.ParserError) as error:
        if not isinstance(error, MemoryError) and "out of memory" not in str(error):
            raise DataError(f"{text.source} cannot be read ({error}). Save it as CSV.") from None
        raise DataError(
            f"{text.source} does not fit in the memory that is left. Split the file, or read the "
            "columns that you need with pandas, and pass the DataFrame."
        ) from None


def _read(text: TextSource, wanted: Collection[str], options: ReadOptions) -> DataTable:
    codes = [numerals.value(code) for code in options.missing if numerals.is_numeral(code)]
    layout = find_layout(text, wanted, options)
    marks = _decimal_marks(layout, options.decimal)
    decimal = "." if layout.separator == "," else marks.likely

    def as_text(chosen: Sequence[int]) -> dict[int, np.ndarray]:
        columns = BodyStream(text, layout).columns(chosen, set(chosen), ".", ())
        return {k: _cleaned(cells) for k, cells in columns.items()}

    body = BodyStream(text, layout)
    every = range(len(layout.names))
    if decimal == marks.likely:
        textual = _text_columns(layout, decimal, options.as_text)
    else:  # pandas cannot parse decimal commas in a file that commas separate
        textual = set(every)
    columns = body.columns(every, textual, decimal, options.gap_words)
    as_written = set()
    for k in textual:
        with suppress(TypeError):  # if pandas has put NaN among the words, they are read again
            columns[k] = _cleaned(columns[k])
            as_written.add(k)
    if mixed := [k for k in every if k not in as_written and columns[k].dtype.kind not in "if"]:
        columns |= dict.fromkeys(mixed, np.empty(0))  # frees the memory first
        columns |= as_text(mixed)
    if body.ambiguous_rows:
        number, cell, was_kept = body.ambiguous_rows[0]
        outcome = "read as data" if was_kept else "left out as a comment"
        remedy = "To leave it out, put a space after" if was_kept else "To keep it, remove"
        warn(
            f"{text.source}, row {number}: the row begins with {cell!r}, and was {outcome} "
            f"({len(body.ambiguous_rows):,} in all). {remedy} the #."
        )
    if options.missing:
        columns = {k: _with_gaps(each, options.missing, codes) for k, each in columns.items()}
    kept = [k for k in every if layout.names[k] or _has_values(columns[k])]
    return DataTable(
        text.source,
        [layout.names[k] or f"column {k + 1}" for k in kept],
        [columns[k] for k in kept],
        body.labels(),
        [layout.units[k] for k in kept],
        marks,
        lambda k: _with_gaps(as_text([kept[k]])[kept[k]], options.missing, codes),
    )


def _cleaned(cells: np.ndarray) -> np.ndarray:
    """The cells, trimmed and normalised. Most columns need neither, which is checked at once."""
    joined = "\0".join(cells.tolist()) + "\0"
    padded = "\t" in joined or "\n" in joined or (" " in joined and _has_padding(joined))
    if joined.isascii() and not padded:
        return cells
    codes, different = pd.factorize(cells)
    return np.array(list(map(clean, different)), dtype=object)[codes]


def _has_padding(joined: str) -> bool:
    """Whether any of these cells, each ended by NUL, begins or ends with a space."""
    codes = np.frombuffer(joined.encode(), np.uint8)
    ends = np.flatnonzero(codes == 0)
    last_bytes = codes[ends - 1]
    first_bytes = codes.take(ends + 1, mode="wrap")
    return bool(np.any(last_bytes == ord(" ")) or np.any(first_bytes == ord(" ")))


def _decimal_marks(layout: FileLayout, stated: str | None) -> DecimalMarks:
    proven = numerals.proven_marks(cell for row in layout.sample for cell in row[:TOP_COLUMNS])
    return DecimalMarks(stated, proven, "," if layout.separator == ";" else ".")


def _text_columns(layout: FileLayout, decimal: str, named: Collection[str]) -> set[int]:
    """The columns that will be wanted as text. One that is overlooked costs a second pass."""
    plain = re.compile(rf"[-+eE\d{decimal}]+\s*")
    some = layout.sample[:: len(layout.sample) // ROWS_TO_GUESS_TEXT + 1]
    return {
        k
        for k, name in enumerate(layout.names[:TOP_COLUMNS])
        if any(matches(each, [name]) for each in named)
        or not all(_is_plain(row[k], plain) for row in some if k < len(row))
    }


def _is_plain(cell: str, plain: re.Pattern[str]) -> bool:
    return numerals.is_gap(cell) or bool(plain.fullmatch(cell) and numerals.is_numeral(cell))


def _has_values(column: np.ndarray) -> bool:
    return bool(column.any() if column.dtype == object else not np.isnan(column).all())


def _with_gaps(column: np.ndarray, missing: Collection[str], codes: list[float]) -> np.ndarray:
    """The column, with gaps in place of the user's codes for a missing value."""
    if column.dtype != object:
        is_coded = np.isin(column, codes)
        return np.where(is_coded, np.nan, column) if is_coded.any() else column
    if not missing:
        return column
    gaps = {
        cell
        for cell in set(column)
        if cell in missing
        or (codes and numerals.is_numeral(cell) and numerals.value(cell) in codes)
    }
    return np.array(["" if cell in gaps else cell for cell in column], dtype=object)


def summary_rows(table: DataTable) -> list[int]:
    """The last rows that hold totals or means, and would otherwise be counted as individuals."""
    if not table.is_text(0):
        return []
    column = table.columns[0]
    return [
        row
        for row in range(max(len(table) - SUMMARY_ROWS, 1), len(table))
        if column[row].strip(" :").lower() in SUMMARIES and np.sum(column == column[row]) == 1
    ]


def refuse_summaries(table: DataTable) -> None:
    if rows := summary_rows(table):
        row = rows[0]
        raise DataError(
            f"{table.place(row, 0)}: {table.columns[0][row]!r} marks a summary of the other rows. "
            "Delete the row, or rename it if it is data. from_counts takes the file as it is."
        )
