"""A header that follows a #, as NumPy writes it, and whether a plain row is the header instead."""

import re
from collections.abc import Collection

from fvphase.data import numerals
from fvphase.data.header import Top
from fvphase.data.names import matches
from fvphase.data.rows import COMMENT, ONE_COLUMN, REMARK, SPACES, Row, split
from fvphase.data.units import unit_in
from fvphase.errors import warn

USUAL_NAME = re.compile(
    r"#?([b-z]\d?|\w+_\w+|id|time|date|day|age|size|length|height|mass|weight|count)", re.IGNORECASE
)


def is_title_above(
    plain: Row, comment: Row, lines: tuple[str, str, str], wanted: Collection[str], place: str
) -> bool:
    """Whether the plain row is a title, or the comment below it a remark. Both fit the columns.

    `lines` are those two as they are written, and the first row of data.
    """
    asked = [sum(bool(matches(name, row)) for name in wanted) for row in (plain, comment)]
    if asked[0] != asked[1]:
        return asked[1] > asked[0]
    usual = [
        sum(bool(USUAL_NAME.fullmatch(cell.strip()) or unit_in(cell.strip())) for cell in row)
        for row in (plain, comment)
    ]
    has_words = " " in lines[0].strip()
    if not has_words or usual[0] >= max(usual[1], 1):
        return False
    prose = [bool(re.search(r"[,;] ", line)) for line in lines]
    if prose[0] != prose[1] and not prose[2]:
        return prose[0]
    is_title = usual[1] > usual[0]
    warn(
        f"{place}: either could name the columns, and {lines[is_title].strip()!r} was used. "
        "Give the header's row with read_table(path, header=) (--header)."
    )
    return is_title


def outranks(comment: int, header: int, top: Top, lines: list[str], separator: str) -> bool:
    """Whether a comment names the columns, although a plain row might."""
    is_tight = not REMARK.match(lines[comment])
    if separator not in lines[comment] + "\t " + ONE_COLUMN:
        return False
    if comment > header:
        below_a_title = is_tight and not lines[comment - 1].strip()
        return below_a_title or top.filled(header) < len(top.used)
    if not top.numeric:
        return is_tight and comment == min(top.rows) - 1
    # The plain row is then one of units, or a first one of data with gaps.
    values = [top.rows[header][k] for k in top.numeric]
    return top.is_units(header) or all(numerals.is_numeral(c) or numerals.is_gap(c) for c in values)


def names_in(row: Row, line: str, separator: str, width: int) -> Row:
    """The cells of a row of names, which should be as many as `width`."""
    if not row and COMMENT.match(line):
        whole = split(line, separator)
        is_parted = separator != SPACES and len(whole) >= min(width, 2)
        if is_parted and re.match(r"\s*#[^\s#]", line):
            return whole  # as in #trees, the sign is part of the name
        line = re.sub(r"^\s*#+ *", "", line)
        if line.startswith("\t") and len(split(line, separator)) == width:
            line = "#" + line  # the first column's name
        row = split(line.lstrip("\t"), separator)
        if len(row) == 1 < width:
            separator = SPACES
    if separator == SPACES and len(row) != width:
        with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
        aligned = re.split(r"\s{2,}|\t", line.strip())
        return next((tuple(each) for each in (with_units, aligned) if len(each) == width), row)
    return row
