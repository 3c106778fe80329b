import pytest

from fvphase.data.reading import as_table
from fvphase.data.time_columns import with_dates
from fvphase.data.times import Clock, read_times

DAYS = ["2024-06-13", "2024-06-13", "2024-06-15"]
CLOCKS = ["10:00", "20:00", "11:00"]


def hours(columns, name):
    table = as_table(columns, ())
    return read_times(table, with_dates(table, table.find(name)), Clock("h", None, 1)).tolist()


@pytest.mark.parametrize("name", ["Date", "Datum", "Date of reading"])
def test_clock_times_take_the_date_beside_them(name):
    assert hours({name: DAYS, "Zeit": CLOCKS}, "Zeit") == [0, 10, 49]


@pytest.mark.parametrize(
    ("name", "last", "expected"),
    [("Elapsed", "15:00:00", 15), ("t", "15:00:00", 15), ("t", "2 days, 1:00:00", 49)],
)
def test_a_stopwatch_takes_no_date(name, last, expected):
    columns = {"Date": DAYS, "Time": CLOCKS, name: ["0:00:00", "10:00:00", last]}
    assert hours(columns, name) == [0, 10, expected]


def test_days_without_their_clock_times_warn():
    with pytest.warns(UserWarning, match="only days.*'Time'"):
        assert hours({"Date": DAYS, "Time": CLOCKS}, "Date") == [0, 0, 48]
