"""Tables as people save them."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data.columns import DataTable
from fvphase.data.formats.delimited import TOP_ROWS
from fvphase.data.layout.detection import ReadOptions
from fvphase.data.notation.labels import MOST_CLASSES, are_ordered_classes
from fvphase.data.notation.numerals import AMBIGUOUS, GAP_SPELLINGS, is_gap, mostly_numbers
from fvphase.data.reading import from_text, refuse_summaries
from fvphase.data.sources import open_text
from fvphase.errors import DataError, warn
from fvphase.problem.checks import brief

LARGEST_EXACT_INTEGER = 2**53
CELLS_TO_SCAN = 20 * TOP_ROWS  # to find TOP_ROWS values in a column that is mostly gaps
NOT_WHOLE = re.compile(r"[^\d\s+-]")


def read_table(
    path: str | os.PathLike[str],
    *,
    types: Mapping[str, type] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | Sequence[int] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
) -> pd.DataFrame:
    """A DataFrame from a table as people save it.

    The encoding, separator, decimal mark and header row are found from the content. The header must
    be in the first 500 rows. A column that is mostly numbers must be all numbers or gaps (NaN).
    Other columns are text, including dates, classes, and ordered ones such as `0, 1, 2, 3+`.

    - Text that is not UTF-8, UTF-16 or UTF-32 is read as Windows-1252 if it looks Western.
      Otherwise the code page is guessed, with a warning.
    - With no other evidence, the decimal mark is a comma between semicolons and a point elsewhere.
    - A row that begins with `#` is a comment, but `# t,c` may be the header. In a first column of
      text, a tag such as `#A2` begins a row of data, with a warning unless most rows have one.
    - Names are trimmed. Repeats become `Ch1`, `Ch1.1`, and a column with none, such as R's row
      names, `column 1`. A row of units is set aside in `attrs["units"]`.
    - A gap is an empty cell, `NA`, `N/A`, `#N/A`, `NaN`, `null`, `None`, `.` or up to four dashes.

    Args:
        path: A text or xlsx file, which may be packed with gzip, of up to 200 MB unpacked.
        types: Such as `{"size": float, "tree": str}`: read just those columns, under those names.
            A name matches exactly, else in any case, else with a unit in brackets after it.
        sheet: The workbook's sheet. By default the one visible sheet that holds numbers. Formulas
            give their saved results.
        decimal: "." or ",". The other mark then separates thousands.
        encoding: The code page, such as "cp1250". Numbers never depend on it, but Central
            European letters can pass for Western ones.
        header: The header's row number from 1, several of them, whose words are joined, or False.
        missing: More codes for a gap, such as -9999.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("plants.csv").write_text("Tag;Height (cm)\\na;4,5\\nb;5,25\\n")
        >>> fv.read_table("plants.csv", types={"height": float})["height"].tolist()
        [4.5, 5.25]
    """
    _check_arguments(path, types, decimal)
    as_text = [name for name, kind in (types or {}).items() if kind is str]
    options = ReadOptions(decimal, _header_rows(header), _missing_codes(missing), as_text)
    text = open_text(path, sheet, encoding)
    table = from_text(text, types or (), options)
    refuse_summaries(table)
    if types is None:
        indices = {name: k for k, name in enumerate(table.distinct_names)}
        columns = {name: _inferred(table, k) for name, k in indices.items()}
        _refuse_one_column_of_text(table, columns)
    else:
        indices = {name: table.find(name, quiet=True) for name in types}
        columns = {name: _typed(table, indices[name], kind) for name, kind in types.items()}
    texts = (values.dropna() for values in columns.values() if isinstance(values, pd.Series))
    if text.encoding.is_guess and not all("".join(each).isascii() for each in (columns, *texts)):
        warn(
            f"{text.source} does not state its code page, and was read as "
            f"{text.encoding.name}. The numbers are not affected. If the words look wrong, "
            "give read_table(path, encoding=...), or save the file as UTF-8."
        )
    frame = pd.DataFrame(columns)
    # With `types`, columns take the requested names, so keep any unit from the original header.
    stated = {name: table.unit(k) if types else table.units[k] for name, k in indices.items()}
    if units := {name: unit for name, unit in stated.items() if unit}:
        frame.attrs["units"] = units
    return frame


def _check_arguments(path: Any, types: Any, decimal: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The path is {brief(path)}. Give the path of a CSV, TSV or xlsx file.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal is {brief(decimal)}. Give '.' or ','.")
    if types is not None and not (
        isinstance(types, Mapping)
        and all(isinstance(name, str) and kind in (float, str) for name, kind in types.items())
    ):
        raise DataError(f"types is {brief(types)}. Give a dict of float or str by column name.")


def _header_rows(header: Any) -> list[int] | None:
    if header is None:
        return None
    if header is False:
        return []
    rows = list(header) if isinstance(header, Iterable) else [header]
    if not rows or not all(
        isinstance(k, int | np.integer) and k is not True and k > 0 for k in rows
    ):
        raise DataError(
            f"header is {brief(header)}. Give its row's number, counted from 1, a list of such "
            "numbers, or False if the file has no header."
        )
    return sorted({int(k) - 1 for k in rows})


def _missing_codes(missing: Any) -> list[str]:
    if missing is None:
        return []
    is_one = isinstance(missing, str) or not isinstance(missing, Iterable)
    codes = [missing] if is_one else list(missing)
    if isinstance(missing, Mapping) or not all(
        isinstance(code, str | numbers.Real) and not isinstance(code, bool) for code in codes
    ):
        raise DataError(
            f"missing is {brief(missing)}. Give the numbers or words that mark a gap, such as "
            "[-9999, 'n.d.']."
        )
    # An exponent leaves no doubt that a point is a decimal point.
    return [
        text + "e0" if isinstance(code, float) and AMBIGUOUS["."].fullmatch(text) else text
        for code in codes
        if (text := str(code).strip())
    ]


def _refuse_one_column_of_text(table: DataTable, columns: Mapping[str, Any]) -> None:
    if len(columns) == 1 and isinstance(cells := next(iter(columns.values())), pd.Series):
        raise DataError(
            f"{table.place(0, 0)}: the table comes out as one column of text, such as "
            f"{brief(cells[0])}. Separate its columns by commas, semicolons, tabs or spaces. "
            f"If it is one column, give types={{{table.names[0]!r}: str}}."
        )


def _typed(table: DataTable, column: int, kind: type) -> np.ndarray | pd.Series:
    if kind is float:
        return table.numbers(column, gaps=True)
    cells = table.text(column)
    return pd.Series(cells if cells.all() else np.where(cells == "", np.array(None), cells))


def _inferred(table: DataTable, column: int) -> np.ndarray | pd.Series:
    """The column as text, integers or floats, judged from a sample of its cells."""
    cells = table.columns[column]
    if table.is_text(column):
        some = cells[:: len(cells) // CELLS_TO_SCAN + 1]
        filled = [cell for cell in some if cell not in GAP_SPELLINGS] or cells[cells != ""].tolist()
        sample = [cell for cell in filled[:: len(filled) // TOP_ROWS + 1] if not is_gap(cell)]
        if sample and not mostly_numbers(sample) and not all(cell[0] == "=" for cell in sample):
            return _typed(table, column, str)
        written = (cell for cell in cells if cell not in GAP_SPELLINGS)
        if len(set(some)) <= MOST_CLASSES + len(GAP_SPELLINGS) and are_ordered_classes(written):
            return _typed(table, column, str)
    elif cells.dtype.kind == "f" and not np.isinf(cells).any():
        return cells
    remedy = f"To keep the column as text, give types={{{table.names[column]!r}: str, ...}}."
    values = table.numbers(column, gaps=True, remedy=remedy)
    is_whole = cells.dtype.kind == "i" or not any(map(NOT_WHOLE.search, cells))
    if is_whole and np.abs(values).max() < LARGEST_EXACT_INTEGER:
        return cells if cells.dtype.kind == "i" else values.astype(np.int64)
    return values
