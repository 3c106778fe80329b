import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import fvphase as fv

AXIS = fv.Axis(0, 100, 2000)


def density(labels, counts, axis=AXIS, **options):
    table = {"class": labels, "n": counts}
    return fv.from_counts(table, fv.Grid(x=axis), classes="class", counts="n", **options)


def between(u, edges, axis=AXIS):
    below = np.append(0, np.cumsum(u.values * axis.widths))
    return np.diff(np.interp(edges, axis.edges, below))


@pytest.mark.parametrize(
    ("labels", "at", "edges"),
    [
        (["0-4", "5–9", "10 — 14", "15+"], None, [0, 5, 10, 15, 100]),
        (["<1", "1 to 4", "5 to 14", "15 and over"], None, [0, 1, 5, 15, 100]),
        (["Under 5 years", "5 to 9 years", "10 years and over"], None, [0, 5, 10, 100]),
        (["≤4", "5-9", ">9"], None, [0, 5, 10, 100]),
        (["10-", "12-", "15-"], None, [10, 12, 15, 100]),
        (["Y_LT5", "Y5-9", "Y_GE10"], None, [0, 5, 10, 100]),
        ([".Under 5 years", ".5 to 9 years", ".10 years and over"], None, [0, 5, 10, 100]),
        (["0", "1-4", "5-9"], None, [0, 1, 5, 10]),
        (["0", "1", "2", "3+"], None, [0, 1, 2, 3, 100]),
        (["0", "1", "2", ">2"], None, [0, 1, 2, 3, 100]),
        (["10-20 cm", "20-30 cm", "30-50 cm"], None, [10, 20, 30, 50]),
        (["10.0-14.9", "15.0-19.9"], None, [10, 15, 20]),
        (["0,5-1,0", "1,0-2,5"], None, [0.5, 1, 2.5]),
        (["[0,5)", "[5,10)", "[10,Inf)"], None, [0, 5, 10, 100]),
        (list(pd.interval_range(2.0, 8.0, 3)), None, [2, 4, 6, 8]),
        (["Pan", "0.25", "1", "4"], None, [0, 0.25, 1, 4, 16]),
        (["<10", "12.5", "17.5", ">20"], None, [0, 10, 15, 20, 100]),
        ([10, 15, 20], None, [7.5, 12.5, 17.5, 22.5]),
        ([10, 15, 20], "lower", [10, 15, 20, 25]),
        ([10, 15, 20], "upper", [5, 10, 15, 20]),
        ([2, 8, 32], None, [1, 4, 16, 64]),
        ([0.5, 3, 7.5, 12.5, 17.5], None, [0, 1, 5, 10, 15, 20]),
        ([2.5, 7.5, 15, 25, 40], None, [0, 5, 10, 20, 30, 50]),
    ],
)
@pytest.mark.parametrize("way", [1, -1])
def test_every_class_keeps_its_count(labels, at, edges, way):
    counts = [30, 45, 7, 12, 2][: len(labels)]
    u = density(labels[::way], counts[::way], at=at)
    np.testing.assert_allclose(between(u, edges), counts, rtol=1e-11)
    assert u.values @ AXIS.widths == pytest.approx(sum(counts), rel=1e-13)
    assert u.min() >= 0


@pytest.mark.parametrize("labels", [[11, 13, 15, 21], ["10-11", "12-13", "14-15", "20-21"]])
def test_empty_cells_and_classes_that_are_left_out_hold_nothing(labels):
    u = density(labels, [4, None, 3, 2])
    np.testing.assert_allclose(between(u, [10, 12, 14, 16, 20, 22]), [4, 0, 3, 0, 2], atol=1e-12)


def test_negative_classes():
    axis = fv.Axis(-10, 10, 20)
    u = density(["-10--5", "−5 to 0", "0-5"], [1, 2, 3], axis)
    np.testing.assert_allclose(between(u, [-10, -5, 0, 5], axis), [1, 2, 3])


def test_a_smooth_law_is_recovered_at_third_order_or_better():
    law = stats.norm(50, 15)

    def error(width):
        edges = np.arange(0, 101, width)
        u = density(edges[:-1], np.diff(law.cdf(edges)), at="lower")
        return np.abs(u.values * AXIS.widths - np.diff(law.cdf(AXIS.edges))).sum()

    assert error(5) < 5e-4
    assert np.log2(error(10) / error(5)) > 2.9


def test_ragged_counts_give_a_density_without_jumps():
    counts = np.random.default_rng(0).poisson(1.5, 20) ** 2

    def largest_step(cells):
        u = density(np.arange(20) * 5, counts, fv.Axis(0, 100, cells), at="lower")
        return np.abs(np.diff(u)).max()

    assert largest_step(2000) / largest_step(20000) == pytest.approx(10, rel=0.1)


def test_a_wide_open_class_falls_away_from_its_neighbour():
    u = density(["0-9", "10-19", "20-29", "30+"], [800, 400, 200, 200])
    assert np.all(np.diff(u) < 0)


@pytest.mark.parametrize(
    "axis", [fv.Axis(0, 30, 1), fv.Axis(-5, 40, 7), fv.Axis.geometric(1, 99, 9)]
)
def test_coarse_cells_hold_what_fine_ones_do(axis):
    coarse, fine = (density([10, 15, 20], [5, 9, 2], each) for each in (axis, AXIS))
    np.testing.assert_allclose(coarse * axis.widths, between(fine, axis.edges), atol=2e-4)


def test_cumulative_counts_from_either_end():
    passing = density([1, 2, 4, 8], [10, 30, 90, 100], kind="cumulative")
    np.testing.assert_allclose(between(passing, [0, 1, 2, 4, 8]), [10, 20, 60, 10])
    retained = density(["8", "4", "2", "Pan"], [5, None, 70, 100], kind="cumulative")
    np.testing.assert_allclose(between(retained, [0, 2, 4, 8, 100]), [30, 65, 0, 5], atol=1e-11)


def test_a_sizers_rounded_channels():
    axis, law = fv.Axis.geometric(1, 1000, 300), stats.norm(1.5, 0.2)
    middles = np.arange(8, 41) / 16
    rounded = [float(f"{10**each:.3g}") for each in middles]
    u = density(rounded, 500 * law.pdf(middles), axis, kind="per_log10")
    assert u.values @ axis.widths == pytest.approx(500, rel=1e-6)
    exact = 500 * np.diff(law.cdf(np.log10(axis.edges)))
    assert np.abs(u.values * axis.widths - exact).sum() < 0.02 * 500


def test_volumes_become_numbers_of_spheres():
    # By Hatch and Choate, the volume of lognormal spheres is lognormal too.
    axis, edges, sigma = fv.Axis.geometric(0.5, 512, 1000), 2 ** np.arange(-1, 9.1, 0.5), 0.5
    by_volume = stats.lognorm(sigma, scale=10 * np.exp(3 * sigma**2))
    volumes = np.pi / 6 * 10**3 * np.exp(4.5 * sigma**2) * np.diff(by_volume.cdf(edges))
    u = density(edges[:-1], volumes, axis, kind="volume", at="lower")
    exact = np.diff(stats.lognorm(sigma, scale=10).cdf(axis.edges))
    assert np.abs(u.values * axis.widths - exact).sum() < 5e-3
    held = between(u * np.pi / 6 * u.x**3, edges, axis)
    np.testing.assert_allclose(held, volumes, rtol=2e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "classes", "rows"),
    [
        ("site,10,12,14\nA,1,2,3\nB,4,,6\n", "site", ["A", "B"]),
        ("year,13-15,11-13,9-11,Total\n2019,3,2,1,6\n2020,6,0,4,10\n", "year", [2019, 2020]),
        ("Run 7\nno,Size (mm),10.0,12.0,14.0,mean\n1,,1,2,3,2\n2,,4,0,6,3\n", "size", [1, 2]),
        ("X10,X12,X14,site\n1,2,3,A\n4,0,6,B\n", ["X10", "X12", "X14"], ["A", "B"]),
    ],
)
def test_classes_across_the_header(saved, text, classes, rows):
    counts = {0: rows[0], 7: rows[1]}
    seen = fv.from_counts(saved(text), fv.Grid(x=AXIS), classes=classes, counts=counts)
    found = [between(seen.u.sel(t=t), [9, 11, 13, 15]) for t in (0, 7)]
    np.testing.assert_allclose(found, [[1, 2, 3], [4, 0, 6]], atol=1e-12)


def test_classes_in_the_second_row_of_a_header(read):
    table = read("Sample,Share in class,,\n,10,12,14\nA,1,2,3\n", header=[1, 2])
    u = fv.from_counts(table, fv.Grid(x=AXIS), classes="Share in class", counts="A", at="upper")
    np.testing.assert_allclose(between(u, [8, 10, 12, 14]), [1, 2, 3])


def test_a_row_of_totals_is_a_check(saved):
    options = {"grid": fv.Grid(x=AXIS), "classes": "age", "counts": "n"}
    u = fv.from_counts(saved("age,n\n0-4,3\n5-9,4\nTotal,7\n"), **options)
    assert u.values @ AXIS.widths == pytest.approx(7)
    with pytest.warns(UserWarning, match="the total is 9, but the classes add up to 7"):
        fv.from_counts(saved("age,n\nAll ages,9\n0-4,3\n5-9,4\n"), **options)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["0-4", "05-Sep", "10-14"], {}, "row 1, column 'class': '05-Sep' is no class"),
        (["0-4", "5-9", "0-9"], {}, "overlaps"),
        ([1, 2, 1], {}, "has already"),
        (["80-89", "90-99", "100+"], {}, r"'100\+' is the class from 100 to inf"),
        (["80-89", "90-99", "100-109"], {}, "Widen the axis"),
        (["0-11 months", "1-4 years", "5-9 years"], {}, "in month and y"),
        ([1, 2, 3], {"kind": "cumulative"}, "turns back"),
        (["0-1", "1-2", "2-3"], {"kind": "per_log10"}, "no width in the logarithm"),
        ([1, 2, 3], {"kind": "counts"}, "Did you mean 'count'"),
        ([1, 2, 3], {"at": "mid"}, "Did you mean 'middle'"),
    ],
)
def test_what_cannot_be_right_is_refused(labels, options, message):
    with pytest.raises((fv.DataError, fv.ModelError), match=message):
        density(labels, [3, 5, 4], **options)


def test_doubts_are_spoken():
    with pytest.warns(UserWarning, match="class from -0.5 to 0.5"):
        density([0, 1, 2], [3, 5, 4])
    with pytest.warns(UserWarning, match="is in mm, but the axis 'x' is in cm"):
        density(["1-2 mm", "2-3 mm"], [3, 5], fv.Axis(0, 5, 10, units="cm"))


@pytest.mark.parametrize(
    ("text", "classes", "edges", "expected"),
    [
        ("sieve,mm,n\nNo. 5,4,3\nNo. 10,2,5\nPan,,9\nTotal,,17\n", "mm", [0, 2, 4, 6], [9, 5, 3]),
        ("from,to,n\n0,5,3\n5,20,5\n20,,9\n", ["from", "to"], [0, 5, 20, 100], [3, 5, 9]),
        ("from,to,n\n,4,3\n5,9,5\n10,14,9\nTotal,,17\n", ["from", "to"], [0, 5, 10, 15], [3, 5, 9]),
        ("from;to;n\n0,5;1,25;3\n1,25;2;5\n", ["from", "to"], [0.5, 1.25, 2], [3, 5]),
        ("x,n\n0-4,12.5%\n5-9,\n10-14,87.5 %\n", "x", [0, 5, 10, 15], [12.5, 0, 87.5]),
        ('x,n,share\n0-4,"1,200",57.1\n5-9,900,42.9\n', "x", [0, 5, 10], [1200, 900]),
        ("x;n;share\n0-4;1.200;57,1\n5-9;900;42,9\n", "x", [0, 5, 10], [1200, 900]),
        ("x,n\n0-4,1.200\n5-9,900\n", "x", [0, 5, 10], [1.2, 900]),
    ],
)
def test_tables_as_they_are_published(saved, text, classes, edges, expected):
    u = fv.from_counts(saved(text), fv.Grid(x=AXIS), classes=classes, counts="n")
    np.testing.assert_allclose(between(u, edges), expected, atol=1e-9)


def test_a_comma_in_counts_is_a_thousand_with_a_warning_if_nothing_shows_it():
    with pytest.warns(UserWarning, match="taken to separate thousands"):
        u = density(["0-4", "5-9"], ["1,200", "900"])
    np.testing.assert_allclose(between(u, [0, 5, 10]), [1200, 900])


@pytest.mark.parametrize("at", ["lower", "upper"])
def test_edges_that_may_leave_empty_classes_out(at):
    with pytest.warns(UserWarning, match="from 12 to 15, among classes 1 wide"):
        density([10, 11, 12, 15, 16], [3, 5, 9, 2, 1], at=at)
    density([0, 1, 5, 10, 15], [3, 5, 9, 2, 1], at="lower")  # an abridged life table


def test_a_workbooks_dates_name_its_columns(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", datetime.date(2024, 5, 2)], ["0-4", 3], ["5-9", 5]]:
        book.active.append(row)
    book.save(path := tmp_path / "catch.xlsx")
    u = fv.from_counts(path, fv.Grid(x=AXIS), classes="x", counts=datetime.date(2024, 5, 2))
    np.testing.assert_allclose(between(u, [0, 5, 10]), [3, 5])
