"""Detecting a file's separator, header and units from its first lines."""

import re
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass

from fvphase.data.formats.delimited import (
    COMMENT,
    ONE_COLUMN,
    REMARK,
    SPACES,
    TOP_ROWS,
    Row,
    UnclosedQuote,
    find_separator,
    is_blank,
    next_row,
)
from fvphase.data.layout.commented_header import comment_is_header, names_in, plain_row_is_title
from fvphase.data.layout.header import TopRows, find_header, joined_names
from fvphase.data.layout.row_names import has_row_names
from fvphase.data.notation import numerals
from fvphase.data.sources import TextSource
from fvphase.errors import DataError

# Values that begin with #, such as #12, #A2 or a colour.
TAG = re.compile(r"[ \t]*#(\w*\d|[0-9a-fA-F]{6}\b)")
# A word after # may be a value too, but it is a commented setting if plain rows follow it.
WORD_TAG = re.compile(r"#\w[\w ]*[,;|\t\x1e](?! )")
# Where rows are long, fewer than TOP_ROWS are examined: HEAD_SIZE characters, or LEAST_ROWS rows.
HEAD_SIZE = 2**17
LEAST_ROWS = 12
MOST_UNIT_ROWS = 2  # data loggers write a row of units, and one of statistics such as "Avg"


@dataclass(frozen=True)
class ReadOptions:
    """What the user has stated about a file."""

    decimal: str | None = None
    header: Sequence[int] | None = None  # the indices of its rows
    missing: Collection[str] = ()
    as_text: Collection[str] = ()

    @property
    def gap_words(self) -> set[str]:
        return {code for code in self.missing if not numerals.is_numeral(code)}


@dataclass(frozen=True)
class FileLayout:
    separator: str
    names: list[str]  # empty where the file gives none
    units: list[str]
    start: int  # the rows above the body
    first_line: int  # the lines above it, which are more if a quoted cell spans lines
    has_comments: bool  # False if the values in the first column begin with #
    sample: list[Row]  # the first rows of the body


@dataclass(frozen=True)
class _Head:
    """The first rows of a file."""

    rows: list[Row]  # a comment is empty here
    lines: list[str]  # each row's first line
    ends: list[int]  # the number of lines up to the end of each row


def find_layout(text: TextSource, wanted: Collection[str], options: ReadOptions) -> FileLayout:
    header = options.header
    gaps = options.gap_words
    skipped = max(header or [0])
    lines, is_whole = _first_lines(text, skipped)
    if stated := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE):  # Excel's convention
        lines[0] = "\n"
    has_comments = not _hash_begins_values(lines)
    if text.separator:
        separator = text.separator
    elif stated:
        separator = stated[1]
    else:
        separator = _separator(lines[skipped:], has_comments, options, text.source)
    head = _read_head(lines, is_whole, separator, has_comments, text.source)
    if all(map(is_blank, head.rows)):
        raise DataError(f"{text.source} is empty. Give a row of column names, then rows of values.")
    rows = head.rows
    if gaps:
        rows = [tuple("NA" if cell.strip() in gaps else cell for cell in row) for row in rows]
    top = TopRows(rows if header is None else _from_row(rows, skipped, text.source))
    if header is None:
        header = [_header_index(top, head, wanted, separator, text.source)]

    start = max(header, default=-1) + 1
    below = [k for k in top.rows if k >= start]
    unit_rows: list[Row] = []
    while header and len(below) > 1 and len(unit_rows) < MOST_UNIT_ROWS and top.is_units(below[0]):
        unit_rows.append(head.rows[below[0]])
        start = below.pop(0) + 1
    if not below:
        raise DataError(f"{text.source} has no rows below its header, row {start}. Add the values.")
    sample = [rows[k] for k in below]
    named = [_names_in(head, k, separator, len(sample[-1])) for k in header]
    if len(named) > 1 and skipped in top.rows and top.is_units(skipped):
        unit_rows.insert(0, named.pop())
    names = joined_names(named) if named else [""] * max(map(len, sample))
    units = [cell.strip(" ()[]") for cell in unit_rows[0]] if unit_rows else []
    units = ["" if numerals.is_gap(unit) else unit for unit in units]
    if has_row_names(names, sample, head.lines[below[0]], separator, text.source):
        names, units = ["", *names], ["", *units]
    units = (units + [""] * len(names))[: len(names)]
    first_line = head.ends[start - 1] if start else 0
    return FileLayout(separator, names, units, start, first_line, has_comments, sample)


def _first_lines(text: TextSource, skipped: int) -> tuple[list[str], bool]:
    """The head's lines, and whether they are the whole file."""
    lines: list[str] = []
    size = counted = 0
    with closing(text.blocks()) as blocks:
        for block in blocks:
            for line in block.split("\n")[:-1]:
                if counted >= TOP_ROWS or (counted >= LEAST_ROWS and size > HEAD_SIZE):
                    return lines, False
                if len(lines) >= skipped and not line.startswith("# "):
                    size += len(line)
                    counted += 1
                lines.append(line + "\n")
    return lines or ["\n"], True


def _hash_begins_values(lines: list[str]) -> bool:
    """Whether the rows begin with tags such as #12, and are not commented out."""
    written = [line for line in lines if line.strip() and not REMARK.match(line)]
    later = written[len(written) // 2 :]
    tags = (TAG, WORD_TAG) if later and WORD_TAG.match(later[-1]) else (TAG,)
    return 2 * sum(any(tag.match(line) for tag in tags) for line in later) > len(later)


def _separator(lines: list[str], has_comments: bool, options: ReadOptions, source: str) -> str:
    plain = [line for line in lines if not (has_comments and COMMENT.match(line))]
    separator = find_separator(plain or ["\n"])
    written = [line for line in plain if line.strip()]
    if separator in (ONE_COLUMN, SPACES) and len(plain) < len(lines) and options.header is None:
        # If the header is a comment, a title of one word looks like the name of a single column.
        # So look again, with the comments included and prose left out.
        with_comments = find_separator([line for line in lines if ", " not in line] or lines)
        if with_comments not in (ONE_COLUMN, SPACES) and with_comments in "".join(written[-1:]):
            return with_comments
    if separator != ONE_COLUMN or not all(map(numerals.is_numeral, written)):
        return separator
    # Every plain row is a numeral, so 31,44 could be one number or two.
    if options.header is None:
        return find_separator(lines)
    if options.decimal != "," and written and all("," in line for line in written):
        if not options.header and not options.decimal:
            raise DataError(
                f"{source}: {written[0].strip()!r} may be one number or two. Give decimal=',' "
                "for one, or decimal='.' for two."
            )
        return ","
    return ONE_COLUMN


def _read_head(
    lines: list[str], is_whole: bool, separator: str, has_comments: bool, source: str
) -> _Head:
    head = _Head(rows=[], lines=[], ends=[])
    done = 0
    while done < len(lines):
        rest = iter(lines[done:])
        head.lines.append(lines[done])
        if has_comments and COMMENT.match(lines[done]):
            head.rows.append(())
            next(rest)
        else:
            try:
                head.rows.append(next_row(rest, separator, f"{source}, row {len(head.rows) + 1}"))
            except UnclosedQuote:
                if is_whole or not head.rows:
                    raise
                break
        done = len(lines) - len(list(rest))
        head.ends.append(done)
    return head


def _from_row(rows: list[Row], first: int, source: str) -> list[Row]:
    """The rows, with those above `first` made blank so that the others keep their indices."""
    if all(map(is_blank, rows[first:])):
        raise DataError(
            f"header is {first + 1}, but {source} has nothing from that row on. "
            "Count the rows from 1, with the empty ones."
        )
    return [()] * first + rows[first:]


def _header_index(
    top: TopRows, head: _Head, wanted: Collection[str], separator: str, source: str
) -> int:
    header = find_header(top, wanted, separator == SPACES)
    # The header may itself be a comment, as NumPy writes it.
    first_data = min(top.first_data, max(top.rows))
    width = len(top.whole[first_data])
    widths = {width}
    if not top.whole[first_data][-1]:  # the rows end with a separator
        widths.add(width - 1)
    commented = {
        k: names
        for k in range(first_data)
        if not head.rows[k] and len(names := _names_in(head, k, separator, width)) in widths
    }
    for k in sorted(commented, reverse=True):
        # The table as it would be with this comment as its header.
        trial = TopRows([commented[k], *(top.whole[j] for j in top.whole if j >= first_data)])
        if 0 not in trial.rows or trial.first_data == 0 or not re.search(r"\w", head.lines[k]):
            continue
        if k - 1 in commented and trial.is_units(0):
            continue
        if header is None or comment_is_header(k, header, top, head.lines, separator):
            return k
        if k == header + 1 and top.numeric and not trial.is_units(0):
            lines = head.lines[header], head.lines[k], head.lines[first_data]
            place = f"{source}, rows {k} and {k + 1}"
            if plain_row_is_title(top.whole[header], commented[k], lines, wanted, place):
                return k
    if header is None:
        raise DataError(
            f"{source}, row {min(top.rows) + 1}: the values begin with no header above them. "
            f"Add a row of column names within the first {TOP_ROWS} rows. If the names are "
            "numbers, give read_table(path, header=) (--header) their row; if there are none, "
            "header=False (--header none)."
        )
    return header


def _names_in(head: _Head, k: int, separator: str, width: int) -> Row:
    return names_in(head.rows[k], head.lines[k], separator, width)
