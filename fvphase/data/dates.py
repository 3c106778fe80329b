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
CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
LOCAL = r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b,?(.*)"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
FORMS = {
    "clock": CLOCK,
    "duration": r"-?\d+ days?,? \+?\d+:\d\d:.*",
    "iso": r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[t ].*)?|\d{4}-\d\d|(?:19|20)\d{6}(?:t?\d{4}(?:\d\d)?z?)?",
    "local": LOCAL,
    "words": rf"(?=.*{MONTH})(?=.*\b\d{{4}}\b|.*\d[- ]?{MONTH}\w*[- ]?\d\d|.*\d{{4}}).*",
}


@dataclass(frozen=True)
class Moments:
    """Seconds since 1970 for dates, since midnight for clock times, and since 0 for durations."""

    kind: str  # "date", "clock" or "duration"
    seconds: np.ndarray
    swapped: np.ndarray | None = None  # with the month first, if that reading is possible too
    zone: object = None  # that of the first date, if the dates state theirs


def form_of(cell: str) -> str | None:
    return next((name for name, form in FORMS.items() if re.fullmatch(form, cell.lower())), None)


def read_moments(cells: Sequence[str], place: Callable[[int], str]) -> Moments:
    """`place` says where a cell stands."""
    cells = [" ".join(cell.split()) for cell in cells]
    forms = list(map(form_of, cells))
    if set(forms) <= {"clock", "duration"}:
        seconds = np.array(list(map(_seconds, cells)))
        _check_read(seconds, cells, place)
        return Moments("duration" if "duration" in forms else "clock", seconds)
    # A spreadsheet holds 30 hours as 06:00 on the first day of 1900.
    if "clock" in forms and all(
        f == "clock" or c[:7] == "1900-01" for c, f in zip(cells, forms, strict=True)
    ):
        days = [
            0 if form == "clock" else int(cell[8:10])
            for cell, form in zip(cells, forms, strict=True)
        ]
        return Moments(
            "clock", np.array([_seconds(c.split()[-1]) for c in cells]) + DAY * np.array(days)
        )
    readings = [
        _dates(cells, forms, day_first) for day_first in (True, False)[: 1 + ("local" in forms)]
    ]
    readings.sort(key=lambda reading: np.isnan(reading[0]).sum())
    (seconds, zone), *others = readings
    _check_read(seconds, cells, place)
    possible = (each for each, _ in others if not np.isnan(each).any() and np.any(each != seconds))
    return Moments("date", seconds, next(possible, None), zone)


def _seconds(cell: str) -> float:
    if not (found := re.fullmatch(CLOCK, cell.lower())):
        return float(pd.to_timedelta(cell.replace(",", ""), errors="coerce").total_seconds())
    hours, minutes, seconds, half = found.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))


def _dates(
    cells: Sequence[str], forms: Sequence[str | None], day_first: bool
) -> tuple[np.ndarray, object]:
    def unmistakable(cell: str, form: str | None) -> str:
        if not (found := re.fullmatch(LOCAL, cell)):
            return cell if form in ("iso", "words") else ""
        first, mark, second, year, rest = found.groups()
        day, month = (first, second) if day_first or mark == "." else (second, first)
        century = "" if len(year) == 4 else "20" if int(year) < 69 else "19"
        return f"{century}{year}-{month:0>2}-{day:0>2}{rest}" if int(month) <= 12 else ""

    texts = pd.Index(list(map(unmistakable, cells, forms)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
        zone = pd.to_datetime(texts[0], errors="coerce").tzinfo
    return np.asarray((dates.tz_localize(None) - EPOCH) / pd.Timedelta(seconds=1), float), zone


def _check_read(seconds: np.ndarray, cells: Sequence[str], place: Callable[[int], str]) -> None:
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        fault = (
            f"{cells[row]!r} is no date or time like the others"
            if cells[row]
            else "the value is missing"
        )
        raise DataError(
            f"{place(row)}: {fault}. Write every time as a number, or all as in 2024-03-31, "
            "2024-03-31 14:30 or 14:30:00."
        )
