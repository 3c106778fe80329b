"""Which row of a table names its columns, and which column a name means."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import TypeAlias

from fvphase.data.numerals import is_gap, is_numeral

Row: TypeAlias = tuple[str, ...]

TOP_ROWS = 500  # the header is looked for in these
UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°µμ].*|\w{1,4}/\w{1,4}|units?|[mck]m[23²³]?|[mk]g|ml|min|sec|(day|year|hour)s"
)


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The columns that `name` means: exact ones, else in any case, else with a unit after it."""
    for form in (clean, _folded, _without_unit):
        wanted = clean(name) if form is clean else _folded(name)
        if found := [k for k, each in enumerate(names) if form(each) == wanted]:
            return found
    return []


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    return re.sub(r"^# ?| ?[(\[].*[)\]]$", "", _folded(name))


def mostly_numbers(cells: Sequence[str]) -> bool:
    """Whether at least half of what is written in these cells is numbers."""
    written = [is_numeral(cell) for cell in cells if not is_gap(cell)]
    return any(written) and 2 * sum(written) >= len(written)


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int | None:
    """The index of the header among the rows, which may start with titles.

    In doubt it is the earlier row: the later one is then refused as data, and never lost.
    """
    top = {k: row for k, row in enumerate(rows[:TOP_ROWS]) if "".join(row).strip()}
    width = max(map(len, top.values()))
    top = {k: tuple(map(clean, row)) + ("",) * (width - len(row)) for k, row in top.items()}
    # The later rows show what data looks like, once lines of description are left aside.
    least = min(sum(map(bool, top[max(top)])), 2)
    tabular = [row for row in top.values() if sum(map(bool, row)) >= least]
    body = list(zip(*tabular[len(tabular) // 2 :], strict=True))
    used = [k for k, cells in enumerate(body) if 2 * sum(map(bool, cells)) > len(cells)]
    numeric = [k for k in used if mostly_numbers(body[k])]

    def is_data(row: Row) -> bool:
        values = [is_numeral(row[k]) for k in numeric if not is_gap(row[k])]
        return all(row[k] for k in used) and any(values) and all(values)

    first_data = next((k for k, row in top.items() if is_data(row)), len(rows))
    for k, row in top.items():
        if wanted and k <= first_data and all(matches(name, row) for name in wanted):
            return k
    filled = {k: sum(bool(row[j]) for j in used) for k, row in top.items() if k < first_data}
    if not filled:
        return None
    # pandas and R leave the first column without a name.
    filled = {k: count + (count > 0 and not top[k][0] and 0 in used) for k, count in filled.items()}
    header, *later = (k for k, count in filled.items() if count == max(filled.values()))
    for k in later if numeric else ():
        apart = k - 1 not in top
        if _reads_as_names(top[k]) and (apart or (len(numeric) > 1 and _is_title(top[header]))):
            header = k
    return header


def _reads_as_names(row: Row) -> bool:
    return not any(
        re.match(r"[-+<>~=]? ?\d", cell) or UNIT.fullmatch(cell) or is_gap(cell)
        for cell in filter(None, row)
    )


def _is_title(row: Row) -> bool:
    cells = list(filter(None, row))
    return len(set(cells)) < len(cells) or any(re.search(r"[ :]|^\d", cell) for cell in cells)
