"""Tables as people save them."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data.cells import read_cells
from fvphase.data.columns import Table, from_cells
from fvphase.data.header import TOP_ROWS, clean, mostly_numbers
from fvphase.data.numerals import is_gap
from fvphase.errors import DataError, warn
from fvphase.problem.checks import brief

LARGEST_EXACT_INTEGER = 2**53


def read_table(
    path: str | os.PathLike[str],
    *,
    types: Mapping[str, type] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A DataFrame from a CSV, TSV or xlsx file of up to 200 MB.

    The encoding, separator, decimal mark and header row are found from the content. A column that
    is mostly numbers must be all numbers or gaps (NaN); other columns are text.

    `types`, such as `{"size": float, "tree": str}`, reads just those columns, under those names
    however the file capitalises them. `sheet`, `decimal` and `encoding` settle what a file leaves
    ambiguous.
    """
    _check_arguments(path, types, decimal)
    cells = read_cells(path, sheet, encoding)
    table = from_cells(cells, types or (), decimal)
    if types is None:
        columns = {name: _inferred(table, table.find(name)) for name in table.names}
    else:
        columns = {name: _typed(table, table.find(name), kind) for name, kind in types.items()}
    texts = (values.dropna() for values in columns.values() if isinstance(values, pd.Series))
    if cells.guessed_encoding and not all("".join(text).isascii() for text in (columns, *texts)):
        warn(
            f"{cells.source} does not state its code page, and was read as "
            f"{cells.guessed_encoding}. The numbers are not affected. If the words look wrong, "
            "give read_table(path, encoding=...), or save the file as UTF-8."
        )
    return pd.DataFrame(columns)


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


def _typed(table: Table, column: int, kind: type) -> np.ndarray | pd.Series:
    if kind is float:
        return table.numbers(column, gaps=True)
    return pd.Series([clean(cell) or None for cell in table.columns[column]])


def _inferred(table: Table, column: int) -> np.ndarray | pd.Series:
    cells = table.columns[column]
    written = [cell for cell in cells if not is_gap(cell)]
    sample = written[:: len(written) // TOP_ROWS + 1]
    if written and not mostly_numbers(sample) and not all(cell[0] == "=" for cell in sample):
        return _typed(table, column, str)
    remedy = f"To keep the column as text, give types={{{table.names[column]!r}: str, ...}}."
    values = table.numbers(column, gaps=True, remedy=remedy)
    if len(written) < len(cells) or re.search(r"[^\d\s+-]", "".join(cells)):
        return values
    if np.abs(values).max() < LARGEST_EXACT_INTEGER:
        return values.astype(np.int64)
    return values
