"""A column of times as numbers in the model's unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data import numerals
from fvphase.data.columns import Table
from fvphase.data.dates import DAY, EPOCH, Moments, form_of, read_moments
from fvphase.data.units import SECONDS, symbol
from fvphase.errors import DataError, ModelError, suggest, warn
from fvphase.problem import checks

SPREADSHEET_1970 = 25569  # in days since its own first date
SPREADSHEET_DATES = (29221, 54789)  # 1980 to 2050
GIVE_UNIT = "Give the model's unit as time_unit= (--time-unit): 's', 'min', 'h', 'd' or 'y'."


@dataclass(frozen=True)
class Clock:
    """What turns dates into the model's time."""

    unit: str | None
    origin: Any
    end: float  # of the problem's times: numbers far beyond it may be dates

    def __post_init__(self) -> None:
        if self.unit is not None and symbol(str(self.unit)) not in SECONDS:
            raise ModelError(
                f"time_unit is {checks.brief(self.unit)}. {suggest(self.unit, SECONDS)}"
            )

    @property
    def seconds(self) -> float:
        return SECONDS[symbol(str(self.unit))]


def read_times(table: Table, columns: Sequence[int], clock: Clock) -> np.ndarray:
    """The model's time in each row, from one column, or from a date's and a clock time's."""

    def place(row: int) -> str:
        return table.place(row, columns[0])

    column = columns[0]
    if len(columns) == 1 and not (table.is_text(column) and _are_moments(table.text(column))):
        return _from_numbers(table, column, clock)
    parts = [[cell.removesuffix(" 00:00:00") for cell in table.text(k)] for k in columns[:-1]]
    cells = list(map(" ".join, zip(*parts, table.text(columns[-1]), strict=True)))
    if re.search(r"(?<!h:)\bmm:ss|min:s", f"{table.names[column]} {table.units[column]}".lower()):
        cells = [
            f"{int(m) // 60}:{int(m) % 60:02}:{s}" if m.isdecimal() else m
            for m, _, s in (c.partition(":") for c in cells)
        ]
    return _elapsed(read_moments(cells, place), cells, clock, place)


def time_coordinate(times: list[Any]) -> np.ndarray:
    """Numbers, dates and durations as such. Other text waits for `fit`, which knows the origin."""
    if all(map(checks.is_number, times)):
        return checks.real_array(times, "The times in counts")
    cells = list(map(str, times))
    if all(map(numerals.is_numeral, cells)):
        return np.array(list(map(numerals.value, cells)))
    moments = read_moments(cells, lambda _: "The times in counts")
    if moments.swapped is not None or moments.kind == "clock":
        return np.array(cells)
    elapsed = pd.to_timedelta(moments.seconds.round(6), unit="s")
    return np.asarray(EPOCH + elapsed if moments.kind == "date" else elapsed)


def _are_moments(cells: np.ndarray) -> bool:
    written = [cell.strip() for cell in cells[:100] if not numerals.is_gap(cell)]
    return not numerals.mostly_numbers(written) and any(map(form_of, written))


def _elapsed(
    moments: Moments, cells: Sequence[str], clock: Clock, place: Callable[[int], str]
) -> np.ndarray:
    if clock.unit is None:
        kinds = {"date": "dates", "clock": "clock times", "duration": "durations"}
        raise DataError(
            f"{place(0)}: the times are {kinds[moments.kind]}, such as {cells[0]!r}. {GIVE_UNIT}"
        )
    seconds = moments.seconds
    if moments.kind == "clock" and seconds.max() < DAY:
        midnights = np.diff(seconds, prepend=seconds[0]) < -DAY / 2
        seconds = seconds + DAY * np.cumsum(midnights)
        for row in np.flatnonzero(midnights)[:1].tolist():
            warn(
                f"{place(row)}: {cells[row]!r} follows {cells[row - 1]!r}, and was taken to be on "
                "the next day. To be sure, add a column 'date', or sort the rows of one day."
            )
    readings = [seconds] if moments.swapped is None else [seconds, moments.swapped]
    if clock.origin is None:
        options = [each - (0 if moments.kind == "duration" else each.min()) for each in readings]
    else:
        origins = _origins(clock.origin, moments)
        options = [each - origins[k % len(origins)] for k, each in enumerate(readings)]
        options = [each for each in options if abs(each.min()) < DAY] or options
    for row in np.flatnonzero(options[0] != options[-1])[-1:].tolist():
        dates = (f"{EPOCH + pd.Timedelta(seconds=each[row]):%d %B %Y}" for each in readings)
        raise DataError(
            f"{place(row)}: day and month could be swapped, and {cells[row]!r} may be "
            f"{' or '.join(dates)}. Write the dates as in 2024-03-31, or give the earliest in "
            "that form as origin= (--origin)."
        )
    return options[0].round(6) / clock.seconds


def _origins(origin: Any, moments: Moments) -> list[float]:
    """The origin in seconds, for each reading of day and month that the table allows."""
    text = f"{origin:.15g}" if checks.is_number(origin) else str(origin)
    stated = read_moments([text], lambda _: "origin") if form_of(text) else None
    if stated is None or (stated.kind == "date") != (moments.kind == "date"):
        example = "2024-03-31" if moments.kind == "date" else "09:30"
        raise ModelError(f"origin is {checks.brief(origin)}. Give one like the times: {example!r}.")
    if stated.swapped is not None and moments.swapped is None:
        raise ModelError(f"origin is {text!r}: day and month could be swapped. Write 2024-03-31.")
    origins = [each[0] for each in (stated.seconds, stated.swapped) if each is not None]
    if moments.zone and not stated.zone:  # it is meant in the table's zone
        local = (EPOCH + pd.Timedelta(seconds=each) for each in origins)
        return [each.tz_localize(moments.zone).timestamp() for each in local]
    return origins


def _from_numbers(table: Table, column: int, clock: Clock) -> np.ndarray:
    def place(row: int) -> str:
        return table.place(row, column)

    remedy = "Times are numbers in the model's unit, dates with their year, or clock times."
    times = table.numbers(column, gaps=False, remedy=remedy)
    is_far = times.min() > clock.end and not checks.is_number(clock.origin)
    unit = symbol(table.unit(column))
    if is_far and times.min() > 19e6:
        cells = [f"{time:.15g}" for time in times]
        if all(map(form_of, cells)) and pd.notna(pd.to_datetime(cells, errors="coerce")).all():
            if clock.unit is None:
                raise DataError(
                    f"{place(0)}: numbers such as {cells[0]} look like dates. {GIVE_UNIT}"
                )
            return _elapsed(read_moments(cells, place), cells, clock, place)
    if is_far and times.min() > 10 * clock.end and _are_other_run_together_dates(times):
        raise DataError(
            f"{place(0)}: numbers such as {times[0]:.0f} look like dates. Write them as in "
            "2024-03-31. If they are times, let the problem's times reach them."
        )
    first, last = SPREADSHEET_DATES
    if is_far and first <= times.min() and times.max() <= last and unit not in SECONDS:
        cells = [f"{time:.15g}" for time in times]
        if clock.unit is not None:
            seconds = ((times - SPREADSHEET_1970) * DAY).round(3)
            return _elapsed(Moments("date", seconds), cells, clock, place)
        if times.min() > 10 * max(clock.end, np.ptp(times)):
            raise DataError(
                f"{place(0)}: numbers such as {cells[0]} look like a spreadsheet's dates. "
                f"{GIVE_UNIT} If they are times, let the problem's times reach them."
            )
    if unit not in SECONDS:
        _check_not_day_and_month(table, column, times)
    if clock.origin is not None:
        if not checks.is_number(clock.origin):
            raise DataError(
                f"{place(0)}: the times are plain numbers, but origin is {clock.origin!r}. "
                "Give a number, or leave it out."
            )
        times = times - clock.origin
    return times * (SECONDS[unit] / clock.seconds) if clock.unit and unit in SECONDS else times


def _are_other_run_together_dates(times: np.ndarray) -> bool:
    """Such as 31032024 and 240331, in which the order of the parts cannot be told."""
    if times.min() < 1e5 or np.any(times != times.round()):
        return False
    forms = ("%d%m%Y", "%m%d%Y") if times.min() > 1e6 else ("%y%m%d", "%d%m%y", "%m%d%y")
    cells = [f"{time:0{8 if times.min() > 1e6 else 6}.0f}" for time in times]
    readings = (pd.to_datetime(cells, format=form, errors="coerce").year for form in forms)
    return any(np.all((years >= 1900) & (years < 2100)) for years in readings)


def _check_not_day_and_month(table: Table, column: int, times: np.ndarray) -> None:
    """28.03, 31.03 and 03.04 read as numbers, but are dates."""
    days, months = np.divmod((100 * times).round(), 100)
    valid = (days >= 1) & (days <= 31) & (months >= 1) & (months <= 12)
    if not (valid.all() and np.allclose(times, days + months / 100, 0, 1e-9)):
        return
    padded = any(re.match(r"0\d", cell) for cell in table.text(column))
    in_order = np.all(np.diff(100 * months + days) >= 0)
    doubt = (
        f"{table.place(0, column)}: numbers such as {times[0]:.2f} look like dates, as day.month. "
        "If they are, write them with their year, as in 28.03.2024."
    )
    if padded or (in_order and np.any(np.diff(times) < -1) and np.ptp(months) > 0):
        raise DataError(f"{doubt} If not, sort them, or state their unit in the name: 't (h)'.")
    if in_order and np.unique(days).size > 2 and np.all(months != 10) and days.max() > 12:
        warn(f"{doubt} They were used as numbers.")
