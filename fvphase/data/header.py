"""Which of a table's first rows name its columns, and which give their units."""

import re
from collections.abc import Collection, Sequence

from fvphase.data import units
from fvphase.data.names import clean, matches
from fvphase.data.numerals import is_gap, is_numeral, mostly_numbers
from fvphase.data.rows import Row, is_blank

TOP_COLUMNS = 100  # these show what a wider table is like


class Top:
    """The written rows at the top of a table, by their index, and what its data look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.whole = {k: row for k, row in enumerate(rows) if not is_blank(row)}
        width = min(max(map(len, self.whole.values())), TOP_COLUMNS)
        self.rows = {
            k: (*map(clean, row[:width]), *[""] * (width - len(row)))
            for k, row in self.whole.items()
        }
        # The later rows show what data looks like, once lines of description are left aside.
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
        count = sum(bool(self.rows[k][j]) for j in self.used)
        # pandas and R leave the first column without a name.
        return count + (count > 0 and not self.rows[k][0] and 0 in self.used)

    def is_units(self, k: int) -> bool:
        """Whether this row, below a header, holds units or dashes in their place."""
        row = self.rows[k]
        written = [cell for cell in row if not is_gap(cell)]
        if not written:
            return not "".join(row).strip("-")
        measured = [row[j] for j in self.numeric if units.is_unit(row[j]) and not is_gap(row[j])]
        known = sum(map(units.is_unit, written))
        # A single letter may as well be a name.
        is_plain = len(measured) > 1 or any(len(cell) > 1 or cell == "%" for cell in measured)
        return (
            bool(measured)
            and (known == len(written) or (is_plain and 2 * known >= len(written)))
            and not any(_starts_with_number(cell) and cell[:2] != "1/" for cell in written)
        )


def find_header(top: Top, wanted: Collection[str], spaced: bool) -> int | None:
    """The index of the header among the rows, which may start with titles.

    In doubt it is the earlier row: the later one is then refused as data, and never lost.
    """
    for k, row in top.whole.items():
        if wanted and k <= top.first_data and all(matches(name, row) for name in wanted):
            return k
    header = _above_the_data(top, spaced)
    return _below_a_preamble(top, header) or header


def _above_the_data(top: Top, spaced: bool) -> int | None:
    filled = {k: top.filled(k) for k in top.rows if k < top.first_data}
    if not filled:
        return None
    most = min(max(filled.values()), len(top.used) - spaced)  # R gives its row names no name
    header, *later = (k for k, count in filled.items() if count >= most)
    for k in later if top.numeric else ():
        row, apart = top.rows[k], k - 1 not in top.rows
        titled = spaced or (len(top.numeric) > 1 and _is_title(top.rows[header]))
        all_units = all(map(units.is_unit, filter(None, row)))
        if _reads_as_names(row) and (apart or (titled and not all_units)):
            header = k
    return header


def _below_a_preamble(top: Top, first: int | None) -> int | None:
    """Instruments print their settings as a small table of another width, above the readings."""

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
        _starts_with_number(cell) or units.EVIDENT.fullmatch(cell) or is_gap(cell)
        for cell in filter(None, row)
    )


def _is_title(row: Row) -> bool:
    cells = list(filter(None, row))
    return len(set(cells)) < len(cells) or any(re.search(r"[ :]|^\d", cell) for cell in cells)


def joined_names(rows: Sequence[Row]) -> list[str]:
    """One name from each column of several rows. A group's name reaches over the empty cells."""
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
