"""Which of a table's first rows name its columns, and which give their units."""

import re
from collections.abc import Collection, Sequence

from fvphase.data.formats.delimited import Row, is_blank
from fvphase.data.notation import units
from fvphase.data.notation.names import clean, matches
from fvphase.data.notation.numerals import is_gap, is_numeral, mostly_numbers

TOP_COLUMNS = 100  # only these first columns are examined to find the layout


class TopRows:
    """The rows at the top of a table that are not blank, by their index.

    Attributes:
        whole: The rows as they are written.
        rows: The same, trimmed, and cut or padded to one width.
        used: The columns that most rows of data fill.
        numeric: Those of `used` that hold mostly numbers.
        first_data: The index of the first row that looks like data.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        self.whole = {k: row for k, row in enumerate(rows) if not is_blank(row)}
        width = min(max(map(len, self.whole.values())), TOP_COLUMNS)
        self.rows = {
            k: (*map(clean, row[:width]), *[""] * (width - len(row)))
            for k, row in self.whole.items()
        }
        # The later half of the rows is taken as typical of the data. Rows with one cell are
        # descriptions, and are left out, unless the last row is one too.
        least = min(sum(map(bool, self.rows[max(self.rows)])), 2)
        tabular = [row for row in self.rows.values() if sum(map(bool, row)) >= least]
        body = list(zip(*tabular[len(tabular) // 2 :], strict=True))
        self.used = [k for k, cells in enumerate(body) if 2 * sum(map(bool, cells)) > len(cells)]
        self.numeric = [k for k in self.used if mostly_numbers(body[k])]
        self.first_data = next((k for k in self.rows if self.is_data(k)), len(rows))

    def is_data(self, k: int) -> bool:
        row = self.rows[k]
        values = [is_numeral(row[j]) for j in self.numeric if not is_gap(row[j])]
        return all(row[j] for j in self.used) and any(values) and all(values)

    def filled(self, k: int) -> int:
        """How many of the used columns would get a name from row `k`."""
        count = sum(bool(self.rows[k][j]) for j in self.used)
        if count > 0 and 0 in self.used and not self.rows[k][0]:
            count += 1  # pandas and R leave the first column without a name
        return count

    def is_units(self, k: int) -> bool:
        """Whether this row, below a header, holds units or dashes in their place."""
        row = self.rows[k]
        written = [cell for cell in row if not is_gap(cell)]
        if not written:
            return not "".join(row).strip("-")
        measured = [row[j] for j in self.numeric if units.is_unit(row[j]) and not is_gap(row[j])]
        known = sum(map(units.is_unit, written))
        # One unit of a single letter is weak evidence, since it could also be a name.
        is_clear = len(measured) > 1 or any(len(cell) > 1 or cell == "%" for cell in measured)
        return (
            bool(measured)
            and (known == len(written) or (is_clear and 2 * known >= len(written)))
            and not any(_starts_with_number(cell) and cell[:2] != "1/" for cell in written)
        )


def find_header(top: TopRows, wanted: Collection[str], spaced: bool) -> int | None:
    """The index of the header among the rows, which may start with titles.

    In doubt the earlier row is chosen. If that is wrong, the true header gives an error as a row
    of data, whereas the opposite mistake would silently lose a row.
    """
    for k, row in top.whole.items():
        if wanted and k <= top.first_data and all(matches(name, row) for name in wanted):
            return k
    header = _above_the_data(top, spaced)
    return _below_a_preamble(top, header) or header


def _above_the_data(top: TopRows, spaced: bool) -> int | None:
    """The first of the fullest rows above the data, unless that is a title above a row of names."""
    filled = {k: top.filled(k) for k in top.rows if k < top.first_data}
    if not filled:
        return None
    needed = len(top.used)
    if spaced:
        needed -= 1  # R writes no name for its column of row names
    needed = min(needed, max(filled.values()))
    header, *later = (k for k, count in filled.items() if count >= needed)
    if not top.numeric:
        return header
    for k in later:
        row = top.rows[k]
        follows_blank = k - 1 not in top.rows
        follows_title = spaced or (len(top.numeric) > 1 and _is_title(top.rows[header]))
        all_units = all(map(units.is_unit, filter(None, row)))
        if _reads_as_names(row) and (follows_blank or (follows_title and not all_units)):
            header = k
    return header


def _below_a_preamble(top: TopRows, first: int | None) -> int | None:
    """A header that follows a blank row, has another width, and has most of the data below it.

    Instruments print their settings as a small table above the readings.
    """

    def width(k: int) -> int:
        return sum(map(bool, top.rows[k]))

    data = [k for k in top.rows if top.is_data(k)]
    for k, row in top.rows.items():
        if (
            k > top.first_data
            and k - 1 not in top.rows
            and top.filled(k) == len(top.used)
            and not any(is_gap(row[j]) or _starts_with_number(row[j]) for j in top.numeric)
            and width(k) != width(top.first_data if first is None else first)
            and 2 * sum(each > k for each in data) > len(data)
        ):
            return k
    return None


def _starts_with_number(cell: str) -> bool:
    return bool(re.match(r"[-+<>~=]? ?\d", cell))


def _reads_as_names(row: Row) -> bool:
    return not any(
        _starts_with_number(cell) or units.UNMISTAKABLE_UNIT.fullmatch(cell) or is_gap(cell)
        for cell in filter(None, row)
    )


def _is_title(row: Row) -> bool:
    cells = list(filter(None, row))
    return len(set(cells)) < len(cells) or any(re.search(r"[ :]|^\d", cell) for cell in cells)


def joined_names(rows: Sequence[Row]) -> list[str]:
    """Join a header of several rows into one name for each column.

    A name in an upper row also applies to the empty cells on its right, as a merged cell does.
    """
    if len(rows) == 1:
        return [" ".join(clean(cell).split()) for cell in rows[0]]
    width = max(map(len, rows))
    names = [""] * width
    for row in reversed(rows):
        group = ""
        for k, cell in enumerate([*row, *[""] * (width - len(row))]):
            cell = " ".join(clean(cell).split())
            group = (cell or group) if names[k] else ""
            names[k] = f"{cell or group} {names[k]}".strip()
    return names
