"""The text of a file, whatever its encoding."""

import codecs
import re

from fvphase.errors import DataError

# UTF-32's marks begin with UTF-16's, so they come first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN = "cp1252"
CODE_PAGES = [WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "big5", "mac_roman"]
NOT_UTF8 = re.compile("[\udc80-\udcff]")
# Western text has its accents and unit signs one or two at a time, and other scripts have runs.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|\w[\xa1\xa3\xa5\xb9\xbf][a-z]")
SAMPLE_BYTES = 2**16


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the name of its code page if that was a guess which may well be wrong."""
    encoding = encoding or _unicode_form(content)
    if encoding:
        return _decode_as(content, source, encoding), None
    if re.search(rb"[\x01-\x08\x0e-\x19]", content[:SAMPLE_BYTES]):
        raise DataError(f"{source} is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    text = content.decode("utf-8-sig", errors="surrogateescape")
    strays = 0 if text.isascii() else len(NOT_UTF8.findall(text))
    in_utf8 = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    if strays <= in_utf8:  # UTF-8, perhaps with a few letters typed in another editor
        return NOT_UTF8.sub(_as_western, text) if strays else text, None
    if not NOT_WESTERN.search(content):
        return content.decode(WESTERN), None
    guess = _code_page(content)
    return content.decode(guess, errors="replace"), guess


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators leave every other byte of UTF-16 zero.
    even, odd = (content[start:SAMPLE_BYTES:2] for start in (0, 1))
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decode_as(content: bytes, source: str, encoding: str) -> str:
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except (LookupError, TypeError):
        raise DataError(f"encoding is {encoding!r}. Give a name such as 'cp1251'.") from None
    except UnicodeDecodeError as error:
        row = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise DataError(
            f"{source}, row {row}: the text is not valid {encoding}. Save the file again as UTF-8."
        ) from None


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode(WESTERN, errors="replace")


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # A table is mostly digits, which would drown the few words that tell code pages apart.
    words = dict.fromkeys(word for word in re.split(rb"[\r\n\t,;]", content) if not word.isascii())
    best = from_bytes(b" ".join(words), cp_isolation=CODE_PAGES).best()
    return WESTERN if best is None else best.encoding
