"""The rows below the header. pandas parses them, once those that it would misread are found."""

import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data import numerals
from fvphase.data.dates import form_of
from fvphase.data.labels import parse_label
from fvphase.data.layout import Layout
from fvphase.data.rows import COMMENT, REMARK, SPACES, OpenQuote, Row, is_blank, next_row, split
from fvphase.data.sources import Text
from fvphase.errors import DataError
from fvphase.problem.checks import brief

FEW_COLUMNS = 300
NEWLINE, QUOTE, SPACE = b'\n" '


class Body(io.TextIOBase):
    """One pass over the body, as a file for pandas to read."""

    def __init__(self, text: Text, layout: Layout) -> None:
        self._text, self._layout = text, layout
        self._width, self._separator = len(layout.names), layout.separator
        full = [row for row in layout.sample if len(row) >= self._width]
        # Only notes may be left off a row, or values could change columns.
        lengths = range(self._width, 0, -1)
        self._least = next(
            (n for n in lengths if numerals.mostly_numbers(r[n - 1] for r in full)), 0
        )
        self._is_named = not numerals.mostly_numbers(row[0] for row in layout.sample)
        self._rows = layout.start
        self._left_out: list[int] = []
        self.doubtful: list[tuple[int, str, bool]] = []  # row, first cell with #, whether kept
        self._blocks, self._unread = self._checked_blocks(), ""

    def read(self, size: int | None = None) -> str:
        text = self._unread or next(filter(None, self._blocks), "")
        taken = text[:size]  # pandas would copy any surplus again at every call
        self._unread = text[len(taken) :]
        return taken

    def columns(
        self, chosen: Sequence[int], as_text: Collection[int], decimal: str, gaps: Collection[str]
    ) -> dict[int, np.ndarray]:
        """What pandas makes of each chosen column, where it is told to keep some `as_text`."""
        numeric = [str(k) for k in chosen if k not in as_text]
        spellings: Any = numerals.GAP_SPELLINGS | set(gaps)
        if len(numeric) <= FEW_COLUMNS:
            spellings = dict.fromkeys(numeric, spellings)  # in text, NA may be a word
        else:  # pandas goes over every spelling for every column, many times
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
        first, end = self._layout.start + 1, self._rows + 1
        if not self._left_out:
            return range(first, end)
        return np.delete(np.arange(first, end, dtype=np.int32), np.array(self._left_out) - first)

    def _checked_blocks(self) -> Iterator[str]:
        yield self._separator.join(map(str, range(self._width))) + "\n"
        above, unfinished = self._layout.first_line, ""
        for block in self._text.blocks():
            if above:
                *skipped, block = block.split("\n", above)
                above -= len(skipped)
            checked, unfinished = self._checked(unfinished + block, is_last=False)
            yield checked
        yield self._checked(unfinished, is_last=True)[0]

    def _checked(self, block: str, is_last: bool) -> tuple[str, str]:
        """The block's rows of data, and a last one whose quoted cell goes on in the next block."""
        if not block:
            return "", ""
        content = b"\n" + block.encode()
        ends, unusual = _unusual_lines(content, self._separator, self._least, self._width)
        count = ends.size - 1

        def between(first: int, last: int) -> str:
            return content[ends[first] + 1 : ends[last] + 1].decode()

        kept, done = [], 0
        for k in unusual:
            if k >= done:
                kept.append(between(done, k))
                self._rows += k - done
                try:
                    done = k + self._take_row((between(j, j + 1) for j in range(k, count)), kept)
                except OpenQuote:
                    if is_last:
                        raise
                    return "".join(kept), between(k, count)
        self._rows += count - done
        return "".join([*kept, between(done, count)]) if unusual else block, ""

    def _take_row(self, lines: Iterator[str], kept: list[str]) -> int:
        """Keep the row that begins at the next line, if it is data, and count its lines."""
        line = next(lines)
        number, row = self._rows + 1, Row()
        place = f"{self._text.source}, row {number}"
        if line != "\n" and not self._is_comment(line, number):
            row = next_row(itertools.chain([line], lines), self._separator, place)
        if is_blank(row):
            self._left_out.append(number)
        else:
            self._check_length(row, place)
            quoted = ('"' + cell.replace('"', '""') + '"' for cell in row[: self._width])
            kept.append(self._separator.join(quoted) + "\n")
        self._rows = number
        return 1 + "".join(row).count("\n")

    def _is_comment(self, line: str, number: int) -> bool:
        """Among tags such as A1, #A2 is one more. A number, date or class is commented out."""
        if not (self._layout.has_comments and COMMENT.match(line)):
            return False
        if not self._is_named or REMARK.match(line):
            return True
        row = split(line, self._separator)
        if len(row) < self._least or not is_blank(row[self._width :]):
            return True
        last = row[self._least - 1] if self._least else None  # of the columns of numbers
        fits = numerals.is_numeral(last) or numerals.is_gap(last) if last else len(row) > 1
        if not fits:
            return True
        cell = row[0].strip()
        label = parse_label(cell.lstrip("#"))
        is_dated = form_of(cell.lstrip("#")) and form_of(self._layout.sample[0][0].strip())
        is_tag = not is_dated and (label is None or label.is_number)
        self.doubtful.append((number, cell, is_tag))
        return not is_tag

    def _check_length(self, row: Row, place: str) -> None:
        width = self._width
        ends_in_remark = self._separator == SPACES and row[width : width + 1] == ("#",)
        if not is_blank(row[width:]) and not ends_in_remark:
            raise DataError(
                f"{place}, column {width + 1}: the row has {len(row)} cells, but the header has "
                f"{width}. Name every column, and quote values that hold the separator."
            )
        if len(row) < self._least:
            gap = "NA" if self._separator == SPACES else "empty"
            raise DataError(
                f"{place}, column {self._layout.names[len(row)]!r}: the row {brief(row)} ends "
                f"early. Give it {width} cells, which may be {gap}, or begin it with '# ' if it "
                "is a remark."
            )


def _unusual_lines(
    content: bytes, separator: str, least: int, most: int
) -> tuple[np.ndarray, list[int]]:
    """Where the newlines are, and which lines may be empty, comments, misquoted, short or long."""
    codes = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(codes == NEWLINE)
    if separator == SPACES:
        blank = codes <= SPACE
        marks = np.flatnonzero(blank[1:] > blank[:-1])  # the end of each cell
    else:
        marks = np.flatnonzero(codes == ord(separator))
    unusual = np.zeros(ends.size - 1, bool)
    if b'"' in content:
        quotes = np.flatnonzero(codes == QUOTE)
        beside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
        paired = not np.any(np.searchsorted(quotes, ends) & 1)
        if paired and np.isin(beside, [NEWLINE, QUOTE, ord(separator)], kind="table").all():
            marks = marks[np.searchsorted(quotes, marks, "right") & 1 == 0]
        else:
            unusual[np.searchsorted(ends, quotes) - 1] = True
    cells = np.diff(np.searchsorted(marks, ends)) + (separator != SPACES)
    unusual |= (cells < least) | (cells > most)
    # A line that holds nothing, or a comment, shows it in its first two characters.
    first, second = codes[ends[:-1] + 1], codes.take(ends[:-1] + 2, mode="clip")
    unusual |= (first == ord("#")) | (first == NEWLINE)
    if np.any(_may_be_nothing(first, separator) & _may_be_nothing(second, separator)):
        nothing = rb'\n(?=[ \t]*+#|[\t "\x80-\xff%s]*+\n)' % re.escape(separator.encode())
        starts = [found.start() for found in re.finditer(nothing, content)]
        unusual[np.searchsorted(ends, starts)] = True
    return ends, np.flatnonzero(unusual).tolist()


def _may_be_nothing(codes: np.ndarray, separator: str) -> np.ndarray:
    return (codes <= ord("#")) | (codes >= 128) | (codes == ord(separator))
