"""The rows below the header.

pandas parses them, but it silently misreads some lines: comments, rows that are too short or too
long, and stray quotation marks. So each block of text is screened with NumPy first, and only the
suspicious lines are examined one by one.
"""

import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fvphase.data.formats.delimited import (
    COMMENT,
    REMARK,
    SPACES,
    Row,
    UnclosedQuote,
    is_blank,
    next_row,
    split,
)
from fvphase.data.layout.detection import FileLayout
from fvphase.data.notation import numerals
from fvphase.data.notation.dates import time_format_of
from fvphase.data.notation.labels import parse_label
from fvphase.data.sources import TextSource
from fvphase.errors import DataError
from fvphase.problem.checks import brief

# With more numeric columns than this, pandas is given one short list of the spellings of a gap.
# It checks every spelling for every column many times, which is slow in a wide table.
MOST_COLUMNS_FOR_ALL_GAPS = 300
NEWLINE, QUOTE, SPACE = b'\n" '


class AmbiguousRow(NamedTuple):
    """A row that begins with #, and could be either a comment or data with a tag such as #A2."""

    number: int
    first_cell: str
    was_kept: bool


class BodyStream(io.TextIOBase):
    """The checked rows of data, as a file that pandas can read once."""

    def __init__(self, text: TextSource, layout: FileLayout) -> None:
        self._text = text
        self._layout = layout
        self._width = len(layout.names)
        self._separator = layout.separator
        self._least_length = _least_row_length(layout)
        self._first_column_is_text = not numerals.mostly_numbers(row[0] for row in layout.sample)
        self._rows_read = layout.start
        self._left_out: list[int] = []
        self.ambiguous_rows: list[AmbiguousRow] = []
        self._blocks = self._checked_blocks()
        self._unread = ""

    def read(self, size: int | None = None) -> str:
        text = self._unread or next(filter(None, self._blocks), "")
        taken = text[:size]  # pandas would copy any surplus again at every call
        self._unread = text[len(taken) :]
        return taken

    def columns(
        self, chosen: Sequence[int], as_text: Collection[int], decimal: str, gaps: Collection[str]
    ) -> dict[int, np.ndarray]:
        """The chosen columns, as pandas parses them. Those in `as_text` are left as text."""
        numeric = [str(k) for k in chosen if k not in as_text]
        spellings: Any = numerals.GAP_SPELLINGS | set(gaps)
        if len(numeric) <= MOST_COLUMNS_FOR_ALL_GAPS:
            spellings = dict.fromkeys(numeric, spellings)  # in text, NA may be a word
        else:
            spellings &= {"", "NA", *gaps}.union(*self._layout.sample)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                self,
                sep=r"\s+" if self._separator == SPACES else self._separator,
                usecols=chosen if len(chosen) < self._width else None,
                dtype=dict.fromkeys(map(str, as_text), object) or None,
                decimal=decimal,
                na_values=spellings,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                index_col=False,
                **numerals.EXACT,
            )
        arrays = (each.values for _, each in frame.items())
        return dict(zip(chosen, map(np.asarray, arrays), strict=True))

    def labels(self) -> Sequence[int] | np.ndarray:
        """The file's number for each row that has been read."""
        first = self._layout.start + 1
        end = self._rows_read + 1
        if not self._left_out:
            return range(first, end)
        return np.delete(np.arange(first, end, dtype=np.int32), np.array(self._left_out) - first)

    def _checked_blocks(self) -> Iterator[str]:
        """A header that numbers the columns, and then the rows of data, a block at a time."""
        yield self._separator.join(map(str, range(self._width))) + "\n"
        lines_to_skip = self._layout.first_line
        unfinished = ""
        for block in self._text.blocks():
            if lines_to_skip:
                *skipped, block = block.split("\n", lines_to_skip)
                lines_to_skip -= len(skipped)
            checked, unfinished = self._checked(unfinished + block, is_last=False)
            yield checked
        yield self._checked(unfinished, is_last=True)[0]

    def _checked(self, block: str, is_last: bool) -> tuple[str, str]:
        """The block's rows of data, and the text of a last row that goes on in the next block."""
        if not block:
            return "", ""
        content = b"\n" + block.encode()
        ends, suspicious = _suspicious_lines(
            content, self._separator, self._least_length, self._width
        )
        count = ends.size - 1

        def between(first: int, last: int) -> str:
            return content[ends[first] + 1 : ends[last] + 1].decode()

        if not suspicious:
            self._rows_read += count
            return block, ""
        kept = []
        done = 0  # lines
        for k in suspicious:
            if k < done:  # within a quoted cell of the row before
                continue
            kept.append(between(done, k))
            self._rows_read += k - done
            lines = (between(j, j + 1) for j in range(k, count))
            try:
                done = k + self._take_row(lines, kept)
            except UnclosedQuote:
                if is_last:
                    raise
                return "".join(kept), between(k, count)
        self._rows_read += count - done
        kept.append(between(done, count))
        return "".join(kept), ""

    def _take_row(self, lines: Iterator[str], kept: list[str]) -> int:
        """Append the next row to `kept` if it is data. Return the number of lines that it spans."""
        line = next(lines)
        number = self._rows_read + 1
        row = Row()
        place = f"{self._text.source}, row {number}"
        if line != "\n" and not self._is_comment(line, number):
            row = next_row(itertools.chain([line], lines), self._separator, place)
        if is_blank(row):
            self._left_out.append(number)
        else:
            self._check_length(row, place)
            quoted = ('"' + cell.replace('"', '""') + '"' for cell in row[: self._width])
            kept.append(self._separator.join(quoted) + "\n")
        self._rows_read = number
        return 1 + "".join(row).count("\n")

    def _is_comment(self, line: str, number: int) -> bool:
        """Whether the line is a comment.

        If the first column holds tags such as A1, a complete row that begins with #A2 is data.
        If a date or a class label follows the #, the row is taken to be commented out.
        """
        if not (self._layout.has_comments and COMMENT.match(line)):
            return False
        if not self._first_column_is_text or REMARK.match(line):
            return True
        row = split(line, self._separator)
        if len(row) < self._least_length or not is_blank(row[self._width :]):
            return True
        last_number = row[self._least_length - 1] if self._least_length else ""
        if last_number:
            looks_like_data = numerals.is_numeral(last_number) or numerals.is_gap(last_number)
        else:
            looks_like_data = len(row) > 1
        if not looks_like_data:
            return True
        cell = row[0].strip()
        label = parse_label(cell.lstrip("#"))
        is_dated = time_format_of(cell.lstrip("#")) and time_format_of(
            self._layout.sample[0][0].strip()
        )
        is_tag = not is_dated and (label is None or label.is_number)
        self.ambiguous_rows.append(AmbiguousRow(number, cell, was_kept=is_tag))
        return not is_tag

    def _check_length(self, row: Row, place: str) -> None:
        width = self._width
        ends_in_remark = self._separator == SPACES and row[width : width + 1] == ("#",)
        if not is_blank(row[width:]) and not ends_in_remark:
            raise DataError(
                f"{place}, column {width + 1}: the row has {len(row)} cells, but the header has "
                f"{width}. Name every column, and quote values that hold the separator."
            )
        if len(row) < self._least_length:
            gap = "NA" if self._separator == SPACES else "empty"
            raise DataError(
                f"{place}, column {self._layout.names[len(row)]!r}: the row {brief(row)} ends "
                f"early. Give it {width} cells, which may be {gap}, or begin it with '# ' if it "
                "is a remark."
            )


def _least_row_length(layout: FileLayout) -> int:
    """A row must reach the last numeric column, or its values could be in the wrong columns."""
    width = len(layout.names)
    full_rows = [row for row in layout.sample if len(row) >= width]
    for length in range(width, 0, -1):
        if numerals.mostly_numbers(row[length - 1] for row in full_rows):
            return length
    return 0


def _suspicious_lines(
    content: bytes, separator: str, least: int, most: int
) -> tuple[np.ndarray, list[int]]:
    """The offsets of the newlines, and the lines that may be blank, comments or misquoted.

    Lines with fewer than `least` cells, or more than `most`, are listed too.
    """
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(codes == NEWLINE)
    if separator == SPACES:
        blank = codes <= SPACE
        cell_ends = np.flatnonzero(blank[1:] & ~blank[:-1])
    else:
        cell_ends = np.flatnonzero(codes == ord(separator))
    suspicious = np.zeros(ends.size - 1, bool)
    if b'"' in content:
        quotes = np.flatnonzero(codes == QUOTE)
        beside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
        paired = not np.any(np.searchsorted(quotes, ends) & 1)
        if paired and np.isin(beside, [NEWLINE, QUOTE, ord(separator)], kind="table").all():
            # Every quotation mark opens or closes a cell. Ignore the separators inside those cells.
            is_outside = np.searchsorted(quotes, cell_ends, "right") & 1 == 0
            cell_ends = cell_ends[is_outside]
        else:
            suspicious[np.searchsorted(ends, quotes) - 1] = True
    cells = np.diff(np.searchsorted(cell_ends, ends))
    if separator != SPACES:
        cells += 1  # no separator follows the last cell
    suspicious |= (cells < least) | (cells > most)
    # The first two bytes of most lines rule out a blank or a comment, which saves the search.
    first = codes[ends[:-1] + 1]
    second = codes.take(ends[:-1] + 2, mode="clip")
    suspicious |= (first == ord("#")) | (first == NEWLINE)
    if np.any(_may_be_blank(first, separator) & _may_be_blank(second, separator)):
        blank_or_comment = rb'\n(?=[ \t]*+#|[\t "\x80-\xff%s]*+\n)' % re.escape(separator.encode())
        starts = [found.start() for found in re.finditer(blank_or_comment, content)]
        suspicious[np.searchsorted(ends, starts)] = True
    return ends, np.flatnonzero(suspicious).tolist()


def _may_be_blank(codes: np.ndarray, separator: str) -> np.ndarray:
    """Which bytes are white space, quotation marks, #, separators, or not ASCII."""
    return (codes <= ord("#")) | (codes >= 128) | (codes == ord(separator))
