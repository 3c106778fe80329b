"""A file of any kind as text that can be read, a block at a time, more than once."""

import csv
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

from fvphase.data.formats.delimited import WORKBOOK_SEPARATOR
from fvphase.data.formats.encodings import Encoding, find_encoding
from fvphase.data.formats.workbooks import read_sheet
from fvphase.errors import DataError

LARGEST_FILE = 200_000_000  # bytes, once unpacked. The whole table is held in memory.
BLOCK = 2**18  # bytes or characters that are read at a time
ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx workbook is a zip archive
GZIP_SIGNATURE = b"\x1f\x8b"


@dataclass(frozen=True)
class TextSource:
    source: str  # as messages name it
    open: Callable[[], Any]  # a context manager for the bytes
    encoding: Encoding
    separator: str | None = None  # if it is known beforehand

    def blocks(self) -> Generator[str, None, None]:
        """Whole lines, each of which ends with a newline."""
        encoding = self.encoding
        with self.open() as file, io.TextIOWrapper(file, encoding.name, encoding.errors) as text:
            block = text.read(BLOCK).removeprefix("\ufeff")
            while block := block + text.readline():
                yield block.replace("\0", "") + ("" if block.endswith("\n") else "\n")
                block = text.read(BLOCK)


def open_text(path: str | os.PathLike[str], sheet: str | None, encoding: str | None) -> TextSource:
    source = os.fsdecode(path)
    opened = _opener(source)
    with opened() as file:
        is_workbook = file.read(len(ZIP_SIGNATURE)) == ZIP_SIGNATURE
        file.seek(0)
        if is_workbook:
            return _from_workbook(file, source, sheet)
        if sheet is not None:
            raise DataError(
                f"{source} is not a workbook, so it has no sheet {sheet!r}. Leave it out."
            )
        return TextSource(source, opened, find_encoding(_pieces(file, source), source, encoding))


def _opener(source: str) -> Callable[[], Any]:
    """A function that opens the file's bytes again at each call, and unpacks gzip."""
    path = os.path.abspath(os.path.expanduser(source))
    piped = None
    with _explaining_errors(source), open(path, "rb") as file:
        _check_size(os.fstat(file.fileno()).st_size, source)
        if not os.path.isfile(path):  # a pipe can be read only once, and states no size
            piped = b"".join(_pieces(file, source))

    @contextmanager
    def opened() -> Iterator[Any]:
        with (
            _explaining_errors(source),
            open(path, "rb") if piped is None else io.BytesIO(piped) as file,
        ):
            is_packed = file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
            file.seek(0)
            yield gzip.GzipFile(fileobj=file) if is_packed else file

    return opened


@contextmanager
def _explaining_errors(source: str) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"{source} cannot be unpacked ({error}). Copy or pack it again.") from None
    except OSError as error:
        raise DataError(
            f"{source} cannot be read: {error.strerror}. Give the path of a CSV, TSV or xlsx file."
        ) from None


def _pieces(file: IO[bytes], source: str) -> Iterator[bytes]:
    size = 0
    while piece := file.read(BLOCK):
        size += len(piece)
        _check_size(size, f"{source}, unpacked,")
        yield piece


def _check_size(size: int, source: str) -> None:
    if size > LARGEST_FILE:
        raise DataError(
            f"{source} holds {size / 1e6:,.0f} MB, over the limit of {LARGEST_FILE / 1e6:.0f} MB "
            "for a table. Read the columns that you need with pandas, and pass the DataFrame."
        )


def _from_workbook(file: IO[bytes], source: str, sheet: str | None) -> TextSource:
    try:
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(part.file_size for part in archive.infolist()), f"{source}, unpacked,")
        title, rows = read_sheet(file, source, sheet)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise DataError(
            f"{source} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    text = io.StringIO()
    csv.writer(text, delimiter=WORKBOOK_SEPARATOR).writerows(rows)
    content = text.getvalue().encode()
    source = f"{source}, sheet {title!r}"
    return TextSource(source, lambda: io.BytesIO(content), Encoding("utf-8"), WORKBOOK_SEPARATOR)
