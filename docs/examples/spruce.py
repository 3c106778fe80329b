"""Spruce trees: forecast the distribution of sizes on the last date from the dates before it.

    dn/dt = r (k − n)

n is a tree's log size and k its own ceiling; the rate r is common to all. The table has a row for
each tree and date, with the columns tree, time (a number of days) and size (the log size).

    python spruce.py trees.csv [--plot spruce.png]
"""

import argparse
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import fvphase as fv

QUANTILES = [0.1, 0.5, 0.9]


def read_sizes(path):
    """One row for each tree, and one column for each date."""
    table = fv.read_table(path, types={"tree": str, "time": float, "size": float})
    faulty = table.isna().any(axis=1) | table.duplicated(["tree", "time"])
    if faulty.any():
        row = table[faulty].iloc[0].to_dict()
        raise fv.DataError(f"{path}: the row {row} has a gap or repeats a date. Correct it.")
    sizes = table.pivot(index="tree", columns="time", values="size")
    if sizes.isna().any(axis=None):
        tree, time = sizes.isna().stack().idxmax()
        raise fv.DataError(f"{path}: tree {tree} has no size on day {time:g}. Add it.")
    if sizes.shape[1] < 4:
        raise fv.DataError(f"{path} has {sizes.shape[1]} dates. Give at least four.")
    return sizes


def estimate(sizes):
    """The common r and each tree's k, by least squares on n = k + (n0 − k) exp(−r t)."""
    days = sizes.columns.to_numpy() - sizes.columns[0]

    def given(r):  # for a fixed r the rest is linear
        terms = np.column_stack([np.ones_like(days), np.exp(-r * days)])
        (ceilings, _), squares, *_ = np.linalg.lstsq(terms, sizes.to_numpy().T)
        return ceilings, squares.sum()

    bounds = np.array([0.01, 10]) / days[-1]
    r = minimize_scalar(lambda r: given(r)[1], bounds=bounds, options={"xatol": 1e-6 * bounds[0]}).x
    return r, given(r)[0]


def forecast(sizes, day):
    """The run from the last date in `sizes` to `day`."""
    r, ceilings = estimate(sizes)
    trees = pd.DataFrame({"n": sizes.iloc[:, -1], "k": ceilings})
    lowest, highest = trees.min(axis=None), trees.max(axis=None)
    margin = (highest - lowest) / 3
    axis = fv.Axis(lowest - margin, highest + margin, 200, long_name="log size")
    grid = fv.Grid(n=axis, k=axis)
    model = fv.Model({"n": lambda n, k, r: r * (k - n)}, parameters={"r": r})
    start = fv.from_samples(trees, grid)
    return fv.solve(fv.Problem(model, grid, initial=start, times=[sizes.columns[-1], day]))


def compare(result, sizes):
    """The forecast beside the last date's measurements, and beside assuming no growth."""
    last = result.isel(t=-1)
    statistics = [last.fv.mean("n"), last.fv.std("n"), *last.fv.quantile("n", QUANTILES)]
    columns = {"forecast": [float(each) for each in statistics]}
    for name, sample in (("measured", sizes.iloc[:, -1]), ("date before", sizes.iloc[:, -2])):
        columns[name] = [sample.mean(), sample.std(ddof=0), *sample.quantile(QUANTILES)]
    return pd.DataFrame(columns, ["mean", "std", *(f"{q:.0%} quantile" for q in QUANTILES)])


def picture(result, sizes):
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot()
    before, day = sizes.columns[-2:]
    density = result.fv.marginal("n")
    axes.hist(sizes[day], bins="auto", density=True, color="0.8", label=f"measured, day {day:g}")
    axes.plot(result.n, density[0] / len(sizes), ":", label=f"start, day {before:g}")
    axes.plot(result.n, density[1] / len(sizes), label=f"forecast, day {day:g}")
    limits = sizes[before].min() - sizes[day].std(), sizes[day].max() + 2 * sizes[day].std()
    axes.set(xlim=limits, xlabel="log size", ylabel="share of trees per unit of log size")
    axes.legend()
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Forecast the sizes of trees on the last date.")
    parser.add_argument("table", help="a CSV, TSV or xlsx file with tree, time and size")
    parser.add_argument("--plot", help="save the forecast and the measurements as this picture")
    options = parser.parse_args(arguments)
    try:
        sizes = read_sizes(options.table)
    except fv.DataError as error:
        sys.exit(str(error))

    day = sizes.columns[-1]
    result = forecast(sizes.iloc[:, :-1], day)  # the last date is held back
    print(f"{len(sizes)} trees, r = {result.attrs['parameter_r']:.5f} a day. On day {day:g}:")
    print(compare(result, sizes).round(3))
    if options.plot:
        picture(result, sizes).savefig(options.plot)


if __name__ == "__main__":
    main()
