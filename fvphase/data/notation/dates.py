"""Dates, clock times and durations as they are written. pandas does the parsing."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fvphase.errors import DataError

DAY = 86400.0
EPOCH = pd.Timestamp("1970-01-01")
# Times of day, such as 14:30:05.2 and 2:30 pm.
CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
# Dates with the year last, such as 31/03/2024, in which the day or the month may come first.
LOCAL = r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b,?(.*)"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# Two-digit years below this are in the 2000s, and the rest in the 1900s, as in POSIX strptime.
CENTURY_PIVOT = 69
FORMATS = {
    "clock": CLOCK,
    "duration": r"-?\d+ days?,? \+?\d+:\d\d:.*",
    "iso": r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[t ].*)?|\d{4}-\d\d|(?:19|20)\d{6}(?:t?\d{4}(?:\d\d)?z?)?",
    "local": LOCAL,
    "words": rf"(?=.*{MONTH})(?=.*\b\d{{4}}\b|.*\d[- ]?{MONTH}\w*[- ]?\d\d|.*\d{{4}}).*",
}


@dataclass(frozen=True)
class ParsedTimes:
    """Seconds since 1970 for dates, since midnight for clock times, and since 0 for durations."""

    kind: str  # "date", "clock" or "duration"
    seconds: np.ndarray
    swapped: np.ndarray | None = None  # with the month first, if that reading is possible too
    zone: object = None  # that of the first date, if the dates state theirs


def time_format_of(cell: str) -> str | None:
    return next((name for name, form in FORMATS.items() if re.fullmatch(form, cell.lower())), None)


def parse_times(cells: Sequence[str], place: Callable[[int], str]) -> ParsedTimes:
    """Parse cells that are all dates, or all times. `place` locates a cell for a message."""
    cells = [" ".join(cell.split()) for cell in cells]
    formats = list(map(time_format_of, cells))
    if set(formats) <= {"clock", "duration"}:
        seconds = np.array(list(map(_seconds, cells)))
        _check_read(seconds, cells, place)
        return ParsedTimes("duration" if "duration" in formats else "clock", seconds)
    # A spreadsheet holds 30 hours as 06:00 on the first day of 1900.
    pairs = list(zip(cells, formats, strict=True))
    if "clock" in formats and all(form == "clock" or cell[:7] == "1900-01" for cell, form in pairs):
        days = np.array([0 if form == "clock" else int(cell[8:10]) for cell, form in pairs])
        times_of_day = np.array([_seconds(cell.split()[-1]) for cell in cells])
        return ParsedTimes("clock", times_of_day + DAY * days)

    seconds, zone = _dates(cells, formats, day_first=True)
    swapped = None
    if "local" in formats:
        month_first, its_zone = _dates(cells, formats, day_first=False)
        failures = np.isnan(month_first).sum()
        if failures < np.isnan(seconds).sum():
            seconds, zone = month_first, its_zone
        elif failures == 0 and np.any(month_first != seconds):
            swapped = month_first
    _check_read(seconds, cells, place)
    return ParsedTimes("date", seconds, swapped, zone)


def _seconds(cell: str) -> float:
    if not (found := re.fullmatch(CLOCK, cell.lower())):
        return float(pd.to_timedelta(cell.replace(",", ""), errors="coerce").total_seconds())
    hours, minutes, seconds, half = found.groups()
    hour = int(hours)
    if half:  # "a" or "p", of a.m. or p.m.
        hour = hour % 12 + (12 if half == "p" else 0)
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))


def _dates(
    cells: Sequence[str], formats: Sequence[str | None], day_first: bool
) -> tuple[np.ndarray, object]:
    """Seconds since 1970, with NaN for what is no date, and the first date's time zone."""

    def year_first(cell: str, form: str | None) -> str:
        if not (found := re.fullmatch(LOCAL, cell)):
            return cell if form in ("iso", "words") else ""
        first, mark, second, year, rest = found.groups()
        day, month = (first, second) if day_first or mark == "." else (second, first)
        if int(month) > 12:
            return ""
        if len(year) == 2:
            year = ("20" if int(year) < CENTURY_PIVOT else "19") + year
        return f"{year}-{month:0>2}-{day:0>2}{rest}"

    texts = pd.Index(list(map(year_first, cells, formats)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
        zone = pd.to_datetime(texts[0], errors="coerce").tzinfo
    return np.asarray((dates.tz_localize(None) - EPOCH) / pd.Timedelta(seconds=1), float), zone


def _check_read(seconds: np.ndarray, cells: Sequence[str], place: Callable[[int], str]) -> None:
    if np.isnan(seconds).any():
        row = int(np.argmax(np.isnan(seconds)))
        fault = "the value is missing"
        if cells[row]:
            fault = f"{cells[row]!r} is no date or time like the others"
        raise DataError(
            f"{place(row)}: {fault}. Write every time as a number, or all as in 2024-03-31, "
            "2024-03-31 14:30 or 14:30:00."
        )
