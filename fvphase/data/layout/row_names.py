"""Whether each row begins with a name that the header has no cell for, as R writes tables."""

import re
from collections.abc import Sequence

from fvphase.data.formats.delimited import SPACES, Row
from fvphase.data.notation.numerals import is_numeral, mostly_numbers
from fvphase.errors import warn

# Rising whole numbers may be the row numbers of a subset, if the first of them is below this.
FIRST_ROW_NUMBER_LIMIT = 100
# Names of a last column that is often empty, and of a first column that often counts 1, 2, 3.
NOTES = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)
COUNTERS = re.compile(
    r"(t|time|day|hour|week|year|age|step|i|n|no|nr|num|number|index|row|obs|tag|tree|plant|fish"
    r"|plot|sample|run|bin|class|channel|\w*id)(?![a-z]).*|#|",
    re.IGNORECASE,
)


def has_row_names(
    names: Sequence[str], rows: Sequence[Row], first_line: str, separator: str, source: str
) -> bool:
    """Whether every row has one cell more than the header, and its first cell is a row name.

    The extra cell could also come from a mistake, or from a separator at the end of the row.
    """
    if any(len(row) != len(names) + 1 for row in rows):
        return False
    firsts = [row[0].strip() for row in rows]
    if len(set(firsts)) < len(firsts):
        return False
    quoted = first_line.lstrip().startswith('"')
    counting = firsts == [str(k + 1) for k in range(len(rows))]
    if not any(row[-1].strip() for row in rows):
        by_quotes = quoted and first_line.count('"') == 2 and len(names) > 1
        return counting and (by_quotes or _last_is_empty_column(names, rows, separator, source))
    if separator == ",":  # an unquoted decimal comma also makes a cell too many
        has_points = any("." in cell and is_numeral(cell) for row in rows for cell in row[1:])
        return (quoted and counting) or (has_points and (quoted or counting))
    words = separator != SPACES and not any(map(is_numeral, firsts))
    numbers = [int(first) for first in firsts if first.isdecimal() and separator in "\t "]
    is_rising = len(numbers) == len(rows) and numbers == sorted(numbers)
    selected = is_rising and 0 < numbers[0] < FIRST_ROW_NUMBER_LIMIT
    return quoted or words or counting or selected


def _last_is_empty_column(
    names: Sequence[str], rows: Sequence[Row], separator: str, source: str
) -> bool:
    """Whether rows that count from 1 and end with a separator have an empty last column.

    Their first cell is then a row name. Only the column names can show that.
    """
    if separator != "\t":  # with commas and semicolons, R leaves a cell for its row names
        return False
    if NOTES.fullmatch(names[-1]) and mostly_numbers(row[-2] for row in rows):
        return True
    if not COUNTERS.fullmatch(names[0]):
        warn(
            f"{source}: every row ends with a tab, and {names[0]!r} was read as 1, 2, 3 and so on. "
            "If those are R's row names, begin the header with a tab."
        )
    return False
