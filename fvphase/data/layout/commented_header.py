"""A header that follows a #, as NumPy writes it, and whether a plain row is the header instead."""

import re
from collections.abc import Collection

from fvphase.data.formats.delimited import COMMENT, ONE_COLUMN, REMARK, SPACES, Row, split
from fvphase.data.layout.header import TopRows
from fvphase.data.notation import numerals
from fvphase.data.notation.names import matches
from fvphase.data.notation.units import unit_in
from fvphase.errors import warn

USUAL_NAME = re.compile(
    r"#?([b-z]\d?|\w+_\w+|id|time|date|day|age|size|length|height|mass|weight|count)", re.IGNORECASE
)


def plain_row_is_title(
    plain: Row, comment: Row, lines: tuple[str, str, str], wanted: Collection[str], place: str
) -> bool:
    """Whether the comment is the header, and the plain row above it only a title.

    Both have as many cells as the data. The header is the row with more of the `wanted` names.
    Failing that, a title has spaces, few typical column names, and the punctuation of prose.
    `lines` are the plain row, the comment and the first row of data, as they are written.
    """
    plain_line, comment_line, data_line = lines
    wanted_in_plain = sum(bool(matches(name, plain)) for name in wanted)
    wanted_in_comment = sum(bool(matches(name, comment)) for name in wanted)
    if wanted_in_plain != wanted_in_comment:
        return wanted_in_comment > wanted_in_plain
    usual_in_plain = _count_usual_names(plain)
    usual_in_comment = _count_usual_names(comment)
    has_spaces = " " in plain_line.strip()
    if not has_spaces or usual_in_plain >= max(usual_in_comment, 1):
        return False
    if _is_prose(plain_line) != _is_prose(comment_line) and not _is_prose(data_line):
        return _is_prose(plain_line)
    is_title = usual_in_comment > usual_in_plain
    header_line = comment_line if is_title else plain_line
    warn(
        f"{place}: either could name the columns, and {header_line.strip()!r} was used. "
        "Give the header's row with read_table(path, header=) (--header)."
    )
    return is_title


def _count_usual_names(row: Row) -> int:
    return sum(bool(USUAL_NAME.fullmatch(cell.strip()) or unit_in(cell.strip())) for cell in row)


def _is_prose(line: str) -> bool:
    return bool(re.search(r"[,;] ", line))


def comment_is_header(
    comment: int, header: int, top: TopRows, lines: list[str], separator: str
) -> bool:
    """Whether row `comment` names the columns, rather than the plain row `header`."""
    is_tight = not REMARK.match(lines[comment])  # no space follows the #
    if separator not in lines[comment] + "\t " + ONE_COLUMN:
        return False
    if comment > header:
        below_a_title = is_tight and not lines[comment - 1].strip()
        return below_a_title or top.filled(header) < len(top.used)
    if not top.numeric:
        return is_tight and comment == min(top.rows) - 1
    # The comment is the header if the plain row below it holds units, or data with gaps.
    values = [top.rows[header][k] for k in top.numeric]
    return top.is_units(header) or all(numerals.is_numeral(c) or numerals.is_gap(c) for c in values)


def names_in(row: Row, line: str, separator: str, width: int) -> Row:
    """The column names in a row or a comment, split into `width` cells if that is possible."""
    if not row and COMMENT.match(line):
        whole = split(line, separator)
        has_separators = separator != SPACES and len(whole) >= min(width, 2)
        if has_separators and re.match(r"\s*#[^\s#]", line):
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
