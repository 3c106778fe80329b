"""Whether a column of clock times belongs with a column of dates."""

import re

from fvphase.data.columns import DataTable
from fvphase.data.notation.dates import time_format_of
from fvphase.data.notation.names import matches
from fvphase.errors import warn

DATE_NAME = r"dat[eoau]|day|fecha"


def with_dates(table: DataTable, column: int) -> list[int]:
    """The columns that give the time: `column`, preceded by a column of dates if it needs one."""

    def holding(*forms: str) -> list[int]:
        texts = filter(table.is_text, range(len(table.names)))
        return [
            k for k in texts if time_format_of(table.text(k)[0].removesuffix(" 00:00:00")) in forms
        ]

    clocks = holding("clock")
    dates = holding("iso", "local", "words")
    dates = [k for k in dates if all(":" not in c.removesuffix(" 00:00:00") for c in table.text(k))]
    of_day = [k for k in clocks if not _are_elapsed(table, k, has_other_clocks=len(clocks) > 1)]
    if column in dates and of_day:
        days = table.text(column)
        name = table.names[of_day[0]]
        if len(set(zip(days, table.text(of_day[0]), strict=True))) > len(set(days)):
            warn(
                f"{table.source}: {table.names[column]!r} holds only days, so the rows of one day "
                f"share one time. To use their clock times too, give columns={{'t': {name!r}}} "
                "(--column)."
            )
    if column not in of_day:
        return [column]
    named = [k for k in dates if re.match(DATE_NAME, table.names[k], re.IGNORECASE)]
    exact = [k for k in matches("date", table.names) if k in holding("iso", "local", "words")]
    candidates = exact or [k for k in named if abs(k - column) == 1]
    return [candidates[0], column] if candidates else [column]


def _are_elapsed(table: DataTable, column: int, has_other_clocks: bool) -> bool:
    """Whether times such as 13:00:00 are elapsed times, rather than times of day."""
    cells = table.text(column)
    return bool(
        re.search(r"elapsed|duration|run.?time|since", table.names[column], re.IGNORECASE)
        or (
            has_other_clocks
            and not cells[0].strip("0:.")
            and not matches("time", [table.names[column]])
        )
        or any(re.match(r"(2[5-9]|[3-9]\d|\d{3,}):|\d+ day", cell) for cell in cells)
    )
