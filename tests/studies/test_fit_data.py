"""Dates, named columns and samples on their way into a fit."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import fvphase as fv
from fvphase.data.times import Clock
from fvphase.studies.fitting.observations import read_observations

GRID = fv.Grid(x=fv.Axis(0, 20, 200))
DRIFT = fv.Problem(
    fv.Model({"x": lambda v: v}, odes={"c": lambda v: v}, parameters={"v": 1.5}),
    GRID,
    initial={"u": lambda x: np.exp(-((x - 6) ** 2) / 2), "c": 0},
    times=[0, 3],
)
FREE = {"v": (0, 3)}


def times(observed, unit, origin=None, columns=None):
    (curve,), _ = read_observations(observed, DRIFT, columns, Clock(unit, origin, 3), False)
    return curve.data["t"].values.tolist()


def table(t):
    return {"t": t, "c": np.ones(len(t))}


DATES = pd.to_datetime(["2024-02-28", "2024-03-01", "2024-04-02"])


@pytest.mark.parametrize(
    "t",
    [
        ["2024-02-28", "2024-03-01", "2024-04-02"],
        ["2024-02-28T00:00Z", "2024-03-01T01:00+01:00", "2024-04-02T02:00+02:00"],
        ["2024/2/28", "2024/3/1", "2024/4/2"],
        ["28/02/2024", "01/03/2024", "02/04/2024"],
        ["2/28/24 12:00 AM", "3/1/24 12:00 AM", "4/2/24 12:00 AM"],
        ["28.2.2024", "1.3.2024", "2.4.2024"],
        ["28-Feb-24", "1 March 2024", "April 2, 2024"],
        [20240228, 20240301, 20240402],
        [45350, 45352, 45384],
        DATES,
        DATES.date,
        DATES.to_period("D"),
        DATES.tz_localize("UTC"),
        DATES - DATES[0],
    ],
)
def test_dates_become_days_since_the_first(t):
    assert times(table(t), "d") == [0, 2, 34]
    with pytest.raises(fv.DataError, match="time_unit"):
        times(table(t), None)


def test_dates_in_an_index_a_dataset_and_a_workbook(tmp_path):
    assert times(pd.DataFrame({"c": 1.0}, DATES), "d") == [0, 2, 34]
    dataset = xr.Dataset({"O2": ("day", [1, 1, 1])}, {"day": DATES})
    assert times(dataset, "d", "2024-02-27", {"t": "day", "c": "O2"}) == [1, 3, 35]
    book = openpyxl.Workbook()
    for row in [
        ["Date", "Time", "c"],
        *([day, datetime.time(6 * k), 1] for k, day in enumerate(DATES)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert times(tmp_path / "a.xlsx", "d") == [0, 2.25, 34.5]


def test_clock_times():
    assert times(table(["0:00:00", "0:30:00", "26:00:00"]), "h") == [0, 0.5, 26]
    assert times(table(["11:30 AM", "12:00 PM", "1:15 PM"]), "min", "11:00") == [30, 60, 135]
    assert times({"t (mm:ss)": ["00:30", "61:00"], "c": 1}, "s") == [0, 3630]
    with pytest.warns(UserWarning, match="next day"):
        assert times(table(["23:30", "00:30"]), "h") == [0, 1]


def test_numbers_follow_their_stated_unit_and_origin():
    assert times({"Time (s)": [0, 1800], "c": 1}, "h") == [0, 0.5]
    assert times(table([2019, 2021]), "y", 2018) == [1, 3]


def test_day_and_month_are_never_guessed():
    swappable = table(["03/04/2024", "05/04/2024"])
    with pytest.raises(fv.DataError, match=r"could be swapped.*05 April 2024 or 04 May 2024"):
        times(swappable, "d")
    assert times(swappable, "d", "2024-04-03") == [0, 2]
    assert times(swappable, "d", datetime.date(2024, 3, 4)) == [0, 61]
    assert times(table(["03/04/2024 9:00", "03/04/2024 9:30"]), "h") == [0, 0.5]
    for t in ([28.03, 31.03, 3.04], [28032024, 3042024], [240328, 240403], ["28/03", "03/04"]):
        with pytest.raises(fv.DataError, match=r"looks? like (a )?date"):
            times(table(t), "d")


def test_named_columns_and_dates_reach_the_fit():
    observed = {"Day": ["2024-03-01", "2024-03-02", "2024-03-04"], "O2": [0, 2, 6], "c": 9}
    fit = fv.fit(DRIFT, observed, FREE, columns={"t": "Day", "c": "O2"}, time_unit="d")
    assert fit.parameters["v"] == pytest.approx(2, rel=1e-6)
    with pytest.raises(fv.ModelError, match="columns has 'O2'"):
        fv.fit(DRIFT, observed, FREE, columns={"O2": "c"})


def test_a_usual_code_for_a_gap_warns():
    with pytest.warns(UserWarning, match="missing=-9999"):
        times({"t": [0, 1, 2], "c": [1, -9999, 3]}, None)


EDGES = np.arange(4.0, 14)  # the gear misses the largest


def shares(v, t):
    below = stats.norm(6 + v * t).cdf(EDGES)
    return np.diff(below) / np.ptp(below)


def catches(counts):
    frame = pd.DataFrame({"x": EDGES[:-1], "May": counts[0], "June": counts[1]})
    dates = {"2024-05-02": "May", "2024-05-04": "June"}
    return fv.from_counts(frame, GRID, classes="x", counts=dates, at="lower")


def fit_shape(observed):
    options = {"time_unit": "d", "origin": "2024-05-01", "scheme": "remap"}
    return fv.fit(DRIFT, observed, FREE, shape_only=True, **options)


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(2)
    return np.array([random.multinomial(400, shares(2, 1)), random.multinomial(60, shares(2, 3))])


def test_samples_give_the_multinomial_estimate_and_its_error(counts):
    def cost(v):
        return -np.sum(counts * np.log([shares(v, 1), shares(v, 3)]))

    best = optimize.minimize_scalar(cost, bounds=(1, 3), options={"xatol": 1e-9}).x
    error = ((cost(best + 1e-3) - 2 * cost(best) + cost(best - 1e-3)) / 1e-6) ** -0.5
    for observed in (catches(counts), catches(counts)["u"]):
        fit = fit_shape(observed)
        assert fit.parameters["v"] == pytest.approx(best, abs=0.03 * error)
        assert fit.stderr["v"] == pytest.approx(error, rel=0.01)


def test_counts_in_another_unit_take_their_error_from_their_scatter(counts):
    small, large = fit_shape(catches(counts) / 777), fit_shape(catches(1000 * counts))
    assert small.parameters == pytest.approx(large.parameters, rel=1e-5)
    assert small.stderr == pytest.approx(large.stderr, rel=1e-3)
    assert "times the variance of counts" in large.message


def test_a_smoothed_sample_has_the_error_of_its_mean():
    sample = {"x": np.random.default_rng(0).normal(8, 1, 400)}
    fit = fit_shape(fv.from_samples(sample, GRID).assign_coords(t=np.datetime64("2024-05-02")))
    assert fit.parameters["v"] == pytest.approx(sample["x"].mean() - 6, abs=1e-3)
    assert fit.stderr["v"] == pytest.approx(400**-0.5, rel=0.01)


def test_shape_only_needs_a_distribution():
    with pytest.raises(fv.DataError, match="only curves"):
        fit_shape(table(["2024-05-02", "2024-05-03"]))
