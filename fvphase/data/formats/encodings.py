"""Detecting the encoding of a text file."""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fvphase.errors import DataError

# UTF-32's marks begin with UTF-16's, so they come first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = "cp1252"
CODE_PAGES = [WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "big5", "mac_roman"]
NOT_UTF8 = re.compile("[\udc80-\udcff]")
# Signs of another code page: three bytes in a row that are not ASCII, a byte that Windows-1252
# does not define, or one of its symbols inside a word.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|\w[\xa1\xa3\xa5\xb9\xbf][a-z]")
SAMPLE_BYTES = 2**16  # the start of the file, which shows whether it is UTF-16 or binary
EVIDENCE_BYTES = 2**20  # at most about this much text that is not ASCII is examined
MOST_ZERO_LOW_BYTES = 0.1  # as a share. They are rare in UTF-16, but common in binary files.
INVALID_AS_WESTERN = "fvphase.western"  # the name of an error handler for `codecs`


@dataclass(frozen=True)
class Encoding:
    name: str
    errors: str = "strict"
    is_guess: bool = False  # the code page was chosen by statistics, and may be wrong


def find_encoding(pieces: Iterator[bytes], source: str, stated: str | None) -> Encoding:
    """How to decode a file, from all of its bytes."""
    start = next(pieces, b"")
    pieces = itertools.chain([start], pieces)
    if name := stated or _utf_16_or_32(start):
        _check_valid(pieces, source, name)
        return Encoding(name)
    if re.search(rb"[\x01-\x08\x0e-\x19]", start[:SAMPLE_BYTES]):
        raise DataError(f"{source} is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    content = b""
    for piece in pieces:
        if len(content) < EVIDENCE_BYTES and not piece.isascii():
            content += piece
    text = content.decode("utf-8-sig", errors="surrogateescape")
    invalid = len(NOT_UTF8.findall(text))
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    if invalid <= valid:  # UTF-8, perhaps with a few letters typed in another editor
        codecs.register_error(INVALID_AS_WESTERN, _as_western)
        return Encoding("utf-8", INVALID_AS_WESTERN)
    if not NOT_WESTERN.search(content):
        return Encoding(WESTERN, "replace")
    return Encoding(_code_page(content), "replace", is_guess=True)


def _utf_16_or_32(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a byte order mark: in UTF-16, the high byte of a digit or a separator is zero.
    even, odd = (content[start:SAMPLE_BYTES:2] for start in (0, 1))
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        is_mostly_zero = high.count(0) > len(high) / 2
        if is_mostly_zero and low.count(0) < MOST_ZERO_LOW_BYTES * len(low):
            return encoding
    return None


def _check_valid(pieces: Iterator[bytes], source: str, encoding: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except (LookupError, TypeError):
        raise DataError(f"encoding is {encoding!r}. Give a name such as 'cp1251'.") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    row = 1
    try:
        for piece in itertools.chain(pieces, [b""]):
            row += decoder.decode(piece, final=not piece).count("\n")
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            row += error.object[: error.start].decode(encoding, errors="replace").count("\n")
        raise DataError(
            f"{source}, row {row}: the text is not valid {encoding}. Save the file again as UTF-8."
        ) from None


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode(WESTERN, errors="replace"), error.end


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits are the same in every code page, so the detector is given only the words that differ.
    words = dict.fromkeys(word for word in re.split(rb"[\r\n\t,;]", content) if not word.isascii())
    best = from_bytes(b" ".join(words), cp_isolation=CODE_PAGES).best()
    return WESTERN if best is None else best.encoding
