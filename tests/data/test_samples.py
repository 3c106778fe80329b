import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fvphase as fv

LINE = fv.Grid(x=fv.Axis(0, 10, 200))
PLANE = fv.Grid(x=fv.Axis(0, 10, 100), y=fv.Axis(0, 10, 80))


def counts(u):
    for axis in u.dims:
        u = u * u[f"{axis}_width"]
    return u.values


def moments(u):
    centers = np.meshgrid(*(u[axis].values for axis in u.dims), indexing="ij")
    points, weights = np.reshape(centers, (u.ndim, -1)), counts(u).ravel()
    return np.average(points, 1, weights), np.cov(points, aweights=weights, ddof=0)


def distance(u, cumulative, edges):
    """The L1 distance from a true distribution."""
    return np.abs(counts(u) / counts(u).sum() - np.diff(cumulative(edges))).sum()


def rng():
    return np.random.default_rng(1)


def test_the_histogram_counts_rows_with_both_ends_included():
    grid = fv.Grid(x=fv.Axis.from_edges([0, 1, 3, 7]))
    u = fv.from_samples(pd.DataFrame({"x": [0, 0.5, 1, 7, 7]}), grid, method="histogram")
    np.testing.assert_allclose(u, [2, 1 / 2, 2 / 4], rtol=1e-15)


@pytest.mark.parametrize("rows", [5, 80, 5000])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e24])
def test_count_means_and_covariances_are_the_samples(rows, scale):
    x = rng().uniform(0, 10, (rows, 2))
    x[:, 1] = 0.6 * x[:, 0] + 0.3 * x[:, 1]
    grid = fv.Grid(x=fv.Axis(0, 10 * scale, 100), y=fv.Axis(0, 10 * scale, 80))
    u = fv.from_samples(pd.DataFrame(x * scale, columns=["x", "y"]), grid)
    mean, covariance = moments(u)
    assert counts(u).sum() == pytest.approx(rows, rel=1e-14)
    assert u.min() >= 0
    np.testing.assert_allclose(mean / scale, x.mean(axis=0), rtol=1e-8)
    np.testing.assert_allclose(covariance / scale**2, np.cov(x.T, ddof=0), rtol=1e-8)


def test_a_gaussian_is_recovered_better_on_average_than_by_scipys_estimate():
    axis, truth = LINE["x"], stats.norm(5, 1).cdf
    ours, theirs = [], []
    for x in rng().normal(5, 1, (20, 1000)):
        u = fv.from_samples({"x": x}, LINE)
        ours.append(distance(u, truth, axis.edges))
        theirs.append(distance(u.copy(data=stats.gaussian_kde(x)(axis.centers)), truth, axis.edges))
    assert np.mean(ours) < np.mean(theirs)


def test_narrow_peaks_stay_apart():
    x = rng().normal(np.repeat([2, 8], 1000), 0.2)

    def truth(x):
        return (stats.norm(2, 0.2).cdf(x) + stats.norm(8, 0.2).cdf(x)) / 2

    # Scott's rule would have a bandwidth of 0.66, and a distance over 1.
    assert distance(fv.from_samples({"x": x}, LINE), truth, LINE["x"].edges) < 0.25


def test_the_density_does_not_sag_at_the_ends():
    u = fv.from_samples({"x": rng().uniform(0, 10, 20000)}, LINE)
    np.testing.assert_allclose(u, 2000, rtol=0.06)


@pytest.mark.parametrize(
    ("axis", "truth"),
    [
        (fv.Axis.geometric(1e-4, 1e4, 160), stats.lognorm(1.5)),
        (fv.Axis.from_edges([*np.arange(0, 5, 0.02), *np.arange(5, 10.1, 0.25)]), stats.norm(5, 1)),
    ],
)
def test_stretched_axes(axis, truth):
    x = truth.rvs(5000, random_state=rng())
    u = fv.from_samples({"x": x}, fv.Grid(x=axis))
    assert counts(u).sum() == pytest.approx(5000, rel=1e-14)
    assert moments(u) == pytest.approx((x.mean(), x.var()), rel=1e-8)
    assert distance(u, truth.cdf, axis.edges) < 0.04


@pytest.mark.parametrize(("value", "mean"), [(3.3, 3.3), (5, 5), (0, 0.0625), (10, 9.9375)])
def test_a_column_of_equal_values_stays_within_two_cells(value, mean):
    x = rng().normal(5, 1, 300)
    u = fv.from_samples({"x": x, "y": value}, PLANE)
    assert counts(u).sum() == pytest.approx(300, rel=1e-14)
    assert np.count_nonzero(u.sum("x")) <= 2
    np.testing.assert_allclose(moments(u)[0], [x.mean(), mean], rtol=1e-9)
    assert moments(u)[1][0, 0] == pytest.approx(x.var(), rel=1e-8)


@pytest.mark.parametrize("x", [[4.0], [0, 10], [0] * 50 + [10], [1] * 99 + [9], [5, 5.001]])
def test_degenerate_samples_keep_their_count_and_spread(x):
    u = fv.from_samples({"x": x}, LINE)
    mean, variance = moments(u)
    assert counts(u).sum() == pytest.approx(len(x), rel=1e-14)
    assert (mean[0], variance**0.5) == pytest.approx((np.mean(x), np.std(x)), abs=0.51 * 0.05)


@pytest.mark.parametrize("rows", [2, 500])
def test_samples_on_a_line_keep_their_moments_to_half_a_cell(rows):
    x = rng().uniform(0, 10, rows)
    mean, covariance = moments(fv.from_samples({"x": x, "y": 0.7 * x}, PLANE))
    np.testing.assert_allclose(mean, [x.mean(), 0.7 * x.mean()], atol=0.0625)
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, [x.std(), 0.7 * x.std()], atol=0.0625)
    assert covariance[0, 1] > 0.999 * np.diag(covariance).prod() ** 0.5


def test_four_axes():
    x = rng().normal(5, 1, (500, 4))
    grid = fv.Grid(**{name: fv.Axis(0, 10, 14) for name in "abcd"})
    u = fv.from_samples(pd.DataFrame(x, columns=list("abcd")), grid)
    np.testing.assert_allclose(moments(u)[1], np.cov(x.T, ddof=0), atol=1e-8)


@pytest.mark.parametrize("method", ["kde", "histogram"])
def test_weights_by_name_by_position_and_by_label(method):
    table = pd.DataFrame({"x": [2.025, 4.025, 7.025, 9.0], "plants": [1, 2.5, 4, 0]})
    u = fv.from_samples(table, LINE, weights="plants", method=method)
    assert counts(u).sum() == pytest.approx(7.5, rel=1e-14)
    assert moments(u)[0] == pytest.approx(np.average(table.x, weights=table.plants), rel=1e-8)
    for rows, weights in ((table, [1, 2.5, 4, 0]), (table[::-1], table.plants)):
        same = fv.from_samples(rows, LINE, weights=weights, method=method)
        np.testing.assert_allclose(same, u, rtol=1e-8)


def test_a_file_as_saved_gives_the_frames_density_and_starts_a_problem(tmp_path):
    path = tmp_path / "plants.csv"
    path.write_text("Plot 7\n Height ;Y;tag\n2,5;3;1\n\n4,25;6;2b\n7;5,5;3\n", encoding="utf-16")
    u = fv.from_samples(path, PLANE, columns={"x": "height"})
    assert u.identical(fv.from_samples({"x": [2.5, 4.25, 7], "y": [3, 6, 5.5]}, PLANE))
    problem = fv.Problem(fv.Model({"x": 1.0}), PLANE, initial=u, times=[0, 1])
    np.testing.assert_array_equal(problem.initial["u"], u)


def test_axes_that_differ_by_case_keep_their_own_columns():
    grid = fv.Grid(k=fv.Axis(0, 10, 10), K=fv.Axis(0, 10, 10))
    assert fv.from_samples({"K": [7.5], "k": [2.5]}, grid)[2, 7] == 1
    with pytest.raises(fv.DataError, match="has the column 'k', but no 'K'"):
        fv.from_samples({"k": [2.5]}, grid)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n,3\n", "row 3, column 'x': the value is missing"),
        ("x,y\nbig,2\n1,3\n", "row 2, column 'x': 'big' is not"),
        (
            "x,y\n1,2\n\n3,12\n4,-1.5\n",
            "row 4, column 'y': 12 lies outside.* -1.5 to 12, with 2 of",
        ),
        ("x,yy\n1,2\n", "no column 'y'. Did you mean 'yy'"),
        ("x,Y,Y\n1,2,3\n", "'y' could be column 2"),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_place(tmp_path, text, message):
    (tmp_path / "plants.csv").write_text(text)
    with pytest.raises(fv.DataError, match=f"plants.csv.*{message}"):
        fv.from_samples(tmp_path / "plants.csv", PLANE)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.DataFrame({"x": [1, None]}, ["a", "b"]), {}, "row b, column 'x': the value is missing"),
        ({"x": [1, "two"]}, {}, "row 1, column 'x': 'two' is not"),
        ({"x": []}, {}, "no rows"),
        (np.ones(3), {}, "Give a DataFrame"),
        ({"x": [1, 2]}, {"method": "hist"}, "Did you mean 'histogram'"),
        ({"x": [1, 2]}, {"columns": {"size": "x"}}, "maps axis to column"),
        ({"x": [1, 2]}, {"weights": [1, -1]}, "row 1: the weight is -1"),
        ({"x": [1, 2]}, {"weights": [0, 0]}, "not all 0"),
        ({"x": [1, 2]}, {"weights": [1]}, "one weight for each row"),
    ],
)
def test_wrong_arguments(table, options, message):
    with pytest.raises((fv.DataError, fv.ModelError), match=message):
        fv.from_samples(table, LINE, **options)


@pytest.mark.parametrize("seed", range(4))
def test_whole_weights_are_repeated_rows(seed):
    random = np.random.default_rng(seed)
    x, weights = random.uniform(1, 9, (12, 2)), random.integers(0, 9, 12)
    weighted = fv.from_samples(pd.DataFrame(x, columns=["x", "y"]), PLANE, weights=weights)
    repeated = fv.from_samples(pd.DataFrame(x.repeat(weights, 0), columns=["x", "y"]), PLANE)
    np.testing.assert_allclose(weighted, repeated, atol=1e-9 * repeated.max().item())


@pytest.mark.parametrize("weights", [None, "n"])
@pytest.mark.parametrize("x", [[1, 3, 5, 7, 9], [8, 4, 2, 1, 0.5]])
def test_counts_by_class_are_sent_to_from_counts(x, weights):
    with pytest.warns(UserWarning, match="from_counts"):
        fv.from_samples({"x": x, "n": [40, 25, 9, 3, 1]}, LINE, weights=weights)


def test_labels_are_sent_to_from_counts():
    with pytest.raises(fv.DataError, match="from_counts"):
        fv.from_samples({"x": ["0-4", "5-9"], "n": [3, 4]}, LINE, weights="n")


def test_rows_with_a_gap_are_dropped_on_request(saved):
    path = saved("x,w,note\n2.1,1,\nNA,1,dead\n4.4,,\n7.3,2,\n")
    with pytest.warns(UserWarning, match="2 of 4 rows were left out.* row 3"):
        u = fv.from_samples(path, LINE, weights="w", missing="drop")
    assert u.identical(fv.from_samples({"x": [2.1, 7.3]}, LINE, weights=[1, 2]))


@pytest.mark.parametrize("head", ["x (mm),tag", "x [mm],tag", "x,tag\nmm,"])
def test_another_unit_in_the_header_warns(saved, head):
    path = saved(f"{head}\n2.1,1\n4.4,2\n7.3,3\n")
    for table in (path, fv.read_table(path), fv.read_table(path, types={"x": float})):
        fv.from_samples(table, fv.Grid(x=fv.Axis(0, 10, 20, units="millimetres")))
        with pytest.warns(UserWarning, match="is in mm, but the axis 'x' is in cm"):
            fv.from_samples(table, fv.Grid(x=fv.Axis(0, 10, 20, units="cm")))
