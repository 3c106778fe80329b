"""A column of times as numbers in the model's unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fvphase.data.columns import DataTable
from fvphase.data.notation import numerals
from fvphase.data.notation.dates import DAY, EPOCH, ParsedTimes, parse_times, time_format_of
from fvphase.data.notation.units import SECONDS, symbol
from fvphase.errors import DataError, ModelError, suggest, warn
from fvphase.problem import checks

# A spreadsheet holds a date as a serial number of days.
SPREADSHEET_1970 = 25569
SPREADSHEET_DATES = (29221, 54789)  # 1980 to 2050
FIRST_COMPACT_DATE = 19_000_000  # yyyymmdd is above this
# Numbers are refused as probable dates only if they are this many times the problem's last time.
FAR_BEYOND_END = 10
ROWS_TO_JUDGE = 100  # these first rows decide whether a column holds numbers or dates
# Seconds are rounded to this many decimals, to remove the round-off from counting since 1970.
SECOND_DECIMALS = 6
ROUND_OFF = 1e-9  # of a number with two decimals
GIVE_UNIT = "Give the model's unit as time_unit= (--time-unit): 's', 'min', 'h', 'd' or 'y'."


@dataclass(frozen=True)
class TimeConversion:
    """How to turn dates, clock times and durations into the model's time."""

    unit: str | None
    origin: Any
    end: float  # the problem's last time. Numbers far beyond it may be dates.

    def __post_init__(self) -> None:
        if self.unit is not None and symbol(str(self.unit)) not in SECONDS:
            raise ModelError(
                f"time_unit is {checks.brief(self.unit)}. {suggest(self.unit, SECONDS)}"
            )

    @property
    def seconds(self) -> float:
        return SECONDS[symbol(str(self.unit))]


Clock = TimeConversion  # its name in the last release


def read_times(table: DataTable, columns: Sequence[int], conversion: TimeConversion) -> np.ndarray:
    """The model's time in each row, from one column, or from a date's and a clock time's."""

    def place(row: int) -> str:
        return table.place(row, columns[0])

    column = columns[0]
    if len(columns) == 1 and not (
        table.is_text(column) and _are_dates_or_times(table.text(column))
    ):
        return _from_numbers(table, column, conversion)
    parts = [[cell.removesuffix(" 00:00:00") for cell in table.text(k)] for k in columns[:-1]]
    cells = list(map(" ".join, zip(*parts, table.text(columns[-1]), strict=True)))
    if re.search(r"(?<!h:)\bmm:ss|min:s", f"{table.names[column]} {table.units[column]}".lower()):
        cells = list(map(_with_hours, cells))
    return _elapsed(parse_times(cells, place), cells, conversion, place)


def _with_hours(cell: str) -> str:
    """Minutes and seconds, such as 75:30, as 1:15:30."""
    minutes, _, seconds = cell.partition(":")
    if not minutes.isdecimal():
        return minutes
    return f"{int(minutes) // 60}:{int(minutes) % 60:02}:{seconds}"


def time_coordinate(times: list[Any]) -> np.ndarray:
    """The times as numbers, dates or durations.

    Clock times and ambiguous dates stay text, for `fit` to interpret once it knows the origin.
    """
    if all(map(checks.is_number, times)):
        return checks.real_array(times, "The times in counts")
    cells = list(map(str, times))
    if all(map(numerals.is_numeral, cells)):
        return np.array(list(map(numerals.value, cells)))
    parsed = parse_times(cells, lambda _: "The times in counts")
    if parsed.swapped is not None or parsed.kind == "clock":
        return np.array(cells)
    elapsed = pd.to_timedelta(parsed.seconds.round(SECOND_DECIMALS), unit="s")
    return np.asarray(EPOCH + elapsed if parsed.kind == "date" else elapsed)


def _are_dates_or_times(cells: np.ndarray) -> bool:
    written = [cell.strip() for cell in cells[:ROWS_TO_JUDGE] if not numerals.is_gap(cell)]
    return not numerals.mostly_numbers(written) and any(map(time_format_of, written))


def _elapsed(
    parsed: ParsedTimes,
    cells: Sequence[str],
    conversion: TimeConversion,
    place: Callable[[int], str],
) -> np.ndarray:
    """The time since the origin, in the model's unit."""
    if conversion.unit is None:
        kinds = {"date": "dates", "clock": "clock times", "duration": "durations"}
        raise DataError(
            f"{place(0)}: the times are {kinds[parsed.kind]}, such as {cells[0]!r}. {GIVE_UNIT}"
        )
    seconds = parsed.seconds
    if parsed.kind == "clock" and seconds.max() < DAY:
        midnights = np.diff(seconds, prepend=seconds[0]) < -DAY / 2
        seconds = seconds + DAY * np.cumsum(midnights)
        if midnights.any():
            row = int(np.argmax(midnights))
            warn(
                f"{place(row)}: {cells[row]!r} follows {cells[row - 1]!r}, and was taken to be on "
                "the next day. To be sure, add a column 'date', or sort the rows of one day."
            )
    readings = [seconds] if parsed.swapped is None else [seconds, parsed.swapped]
    if conversion.origin is None:
        options = [each - (0 if parsed.kind == "duration" else each.min()) for each in readings]
    else:
        origins = _origins(conversion.origin, parsed)
        options = [each - origins[k % len(origins)] for k, each in enumerate(readings)]
        # If day and month could be swapped, prefer the reading that starts at the origin.
        options = [each for each in options if abs(each.min()) < DAY] or options
    disagreements = np.flatnonzero(options[0] != options[-1])
    if disagreements.size:
        row = int(disagreements[-1])
        dates = (f"{EPOCH + pd.Timedelta(seconds=each[row]):%d %B %Y}" for each in readings)
        raise DataError(
            f"{place(row)}: day and month could be swapped, and {cells[row]!r} may be "
            f"{' or '.join(dates)}. Write the dates as in 2024-03-31, or give the earliest in "
            "that form as origin= (--origin)."
        )
    return options[0].round(SECOND_DECIMALS) / conversion.seconds


def _origins(origin: Any, parsed: ParsedTimes) -> list[float]:
    """The origin in seconds, for each reading of day and month that the table allows."""
    text = f"{origin:.15g}" if checks.is_number(origin) else str(origin)
    stated = parse_times([text], lambda _: "origin") if time_format_of(text) else None
    if stated is None or (stated.kind == "date") != (parsed.kind == "date"):
        example = "2024-03-31" if parsed.kind == "date" else "09:30"
        raise ModelError(f"origin is {checks.brief(origin)}. Give one like the times: {example!r}.")
    if stated.swapped is not None and parsed.swapped is None:
        raise ModelError(f"origin is {text!r}: day and month could be swapped. Write 2024-03-31.")
    origins = [each[0] for each in (stated.seconds, stated.swapped) if each is not None]
    if parsed.zone and not stated.zone:  # an origin with no time zone takes the table's
        local = (EPOCH + pd.Timedelta(seconds=each) for each in origins)
        return [each.tz_localize(parsed.zone).timestamp() for each in local]
    return origins


def _from_numbers(table: DataTable, column: int, conversion: TimeConversion) -> np.ndarray:
    """The times in a numeric column, which may also hold dates that are written as numbers."""

    def place(row: int) -> str:
        return table.place(row, column)

    remedy = "Times are numbers in the model's unit, dates with their year, or clock times."
    times = table.numbers(column, gaps=False, remedy=remedy)
    is_beyond_end = times.min() > conversion.end and not checks.is_number(conversion.origin)
    unit = symbol(table.unit(column))
    if is_beyond_end and times.min() > FIRST_COMPACT_DATE:
        cells = [f"{time:.15g}" for time in times]
        if (
            all(map(time_format_of, cells))
            and pd.notna(pd.to_datetime(cells, errors="coerce")).all()
        ):
            if conversion.unit is None:
                raise DataError(
                    f"{place(0)}: numbers such as {cells[0]} look like dates. {GIVE_UNIT}"
                )
            return _elapsed(parse_times(cells, place), cells, conversion, place)
    if (
        is_beyond_end
        and times.min() > FAR_BEYOND_END * conversion.end
        and _are_ambiguous_compact_dates(times)
    ):
        raise DataError(
            f"{place(0)}: numbers such as {times[0]:.0f} look like dates. Write them as in "
            "2024-03-31. If they are times, let the problem's times reach them."
        )
    first, last = SPREADSHEET_DATES
    if is_beyond_end and first <= times.min() and times.max() <= last and unit not in SECONDS:
        cells = [f"{time:.15g}" for time in times]
        if conversion.unit is not None:
            seconds = ((times - SPREADSHEET_1970) * DAY).round(3)  # spreadsheets show milliseconds
            return _elapsed(ParsedTimes("date", seconds), cells, conversion, place)
        if times.min() > FAR_BEYOND_END * max(conversion.end, np.ptp(times)):
            raise DataError(
                f"{place(0)}: numbers such as {cells[0]} look like a spreadsheet's dates. "
                f"{GIVE_UNIT} If they are times, let the problem's times reach them."
            )
    if unit not in SECONDS:
        _check_not_day_and_month(table, column, times)
    if conversion.origin is not None:
        if not checks.is_number(conversion.origin):
            raise DataError(
                f"{place(0)}: the times are plain numbers, but origin is {conversion.origin!r}. "
                "Give a number, or leave it out."
            )
        times = times - conversion.origin
    if conversion.unit and unit in SECONDS:
        return times * (SECONDS[unit] / conversion.seconds)
    return times


def _are_ambiguous_compact_dates(times: np.ndarray) -> bool:
    """Whether these are dates such as 31032024 or 240331, whose order of parts is unknown."""
    if times.min() < 100_000 or np.any(times != times.round()):  # not six digits or more
        return False
    if times.min() > 1_000_000:
        forms = ["%d%m%Y", "%m%d%Y"]
        cells = [f"{time:08.0f}" for time in times]
    else:
        forms = ["%y%m%d", "%d%m%y", "%m%d%y"]
        cells = [f"{time:06.0f}" for time in times]
    readings = (pd.to_datetime(cells, format=form, errors="coerce").year for form in forms)
    return any(np.all((years >= 1900) & (years < 2100)) for years in readings)


def _check_not_day_and_month(table: DataTable, column: int, times: np.ndarray) -> None:
    """28.03, 31.03 and 03.04 read as numbers, but are dates."""
    days, months = np.divmod((100 * times).round(), 100)
    valid = (days >= 1) & (days <= 31) & (months >= 1) & (months <= 12)
    if not (valid.all() and np.allclose(times, days + months / 100, rtol=0, atol=ROUND_OFF)):
        return
    padded = any(re.match(r"0\d", cell) for cell in table.text(column))
    in_order = np.all(np.diff(100 * months + days) >= 0)
    message = (
        f"{table.place(0, column)}: numbers such as {times[0]:.2f} look like dates, as day.month. "
        "If they are, write them with their year, as in 28.03.2024."
    )
    if padded or (in_order and np.any(np.diff(times) < -1) and np.ptp(months) > 0):
        raise DataError(f"{message} If not, sort them, or state their unit in the name: 't (h)'.")
    # Weaker evidence gets a warning, unless a value ends in .1, as ordinary numbers often do.
    if in_order and np.unique(days).size > 2 and np.all(months != 10) and days.max() > 12:
        warn(f"{message} They were used as numbers.")
